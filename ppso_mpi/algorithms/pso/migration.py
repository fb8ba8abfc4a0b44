"""The migration strategies of Chang, Chu, Roddick and Pan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, fixed, option
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints


@dataclass
class Broadcast(Part):
    """Strategy 1: the global best leads every swarm, and mutated copies of it replace the worst particles.

    With `half`, only the first half of the swarms take part, as in strategy 3.
    """

    needs_whole_steps = False

    half: bool = fixed(False)
    broadcast_every: int = option(20, checks.count)
    replace_fraction: float = option(0.5, checks.fraction)
    mutation: str = option("coordinate", checks.one_of("coordinate", "all"))
    mutation_scale: Any = option((0.001, 0.5), checks.pair_of(checks.positive))

    def period(self) -> int:
        return self.broadcast_every

    def act(self, swarms: Swarms) -> None:
        among = (swarms.count + 1) // 2 if self.half else swarms.count
        point, score = swarms.best(among)
        if score[VIOLATION] == np.inf:
            return
        members = np.flatnonzero(swarms.numbers < among)
        swarms.state.leader[members], swarms.state.leader_score[members] = point, score
        copies = int(self.replace_fraction * swarms.particles + 0.5)
        mutants = swarms.confine(point + self._noise(swarms, copies)[members])
        swarms.place(members[:, None], swarms.worst(copies)[members], mutants)
        swarms.gauge("migrations")[members] += copies

    def _noise(self, swarms: Swarms, copies: int) -> Floats:
        """Gaussian, with a deviation that is a log-uniform share of the variable's range."""
        least, most = self.mutation_scale
        scale = least * (most / least) ** swarms.uniform(copies)
        width = swarms.high - swarms.low
        if self.mutation == "all":
            return scale[..., None] * width * swarms.normal(copies, swarms.dimensions)
        noise = np.zeros((len(swarms), copies, swarms.dimensions))
        chosen = swarms.choose_coordinates(copies)
        steps = scale * width[chosen] * swarms.normal(copies)
        np.put_along_axis(noise, chosen[..., None], steps[..., None], axis=2)
        return noise


def _arrivals(swarms: Swarms, copies: int) -> tuple[Ints, Floats, Floats]:
    """Swap leaders with each swarm whose number differs in one bit, skipping numbers that do not exist.

    Returns the local receiver, point and score of each usable arrival, by receiver and then best first.
    """
    receiver, others = swarms.hypercube_links()
    leaders = np.hstack((swarms.state.leader_score, swarms.state.leader))
    arrivals = swarms.swap(receiver, others, leaders[receiver])
    order = np.lexsort((arrivals[:, VALUE], arrivals[:, VIOLATION], receiver))
    order = order[arrivals[order, VIOLATION] < np.inf].repeat(copies)
    return receiver[order], arrivals[order, 2:], arrivals[order, :2]


@dataclass
class Hypercube(Part):
    """Strategy 2: each swarm's best replaces the worst particles of its hypercube neighbours."""

    needs_whole_steps = False

    neighbour_every: int = option(100, checks.count)
    copies: int = option(1, checks.count)

    def period(self) -> int:
        return self.neighbour_every

    def act(self, swarms: Swarms) -> None:
        copies = min(self.copies, swarms.particles)
        receiver, points, scores = _arrivals(swarms, copies)
        place = np.arange(len(receiver)) - np.searchsorted(receiver, receiver)
        fits = place < swarms.particles  # a small swarm takes the best arrivals
        worst = swarms.worst(swarms.particles)
        swarms.place(receiver[fits], worst[receiver[fits], place[fits]], points[fits], scores[fits])
        swarms.offer(receiver[place == 0], points[place == 0], scores[place == 0])
        swarms.gauge("migrations")[...] += np.bincount(receiver[fits], minlength=len(swarms))
