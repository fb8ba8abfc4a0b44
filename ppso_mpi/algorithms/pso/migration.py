"""The migration strategies of Chang, Chu, Roddick and Pan (2005)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, fixed, option
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints

# A leader travels as one row: its score, and then its position.
_SCORE = slice(0, 2)
_POSITION = slice(2, None)


@dataclass
class Broadcast(Part):
    """Makes the global best every swarm's leader, and puts mutants of it in place of the worst particles.

    This is Chang's strategy 1.

    Args:
        half: True if only the first half of the swarms take part, as in strategy 3.
        broadcast_every: The steps between migrations.
        replace_fraction: The share of a swarm's particles that mutants replace.
        mutation: Whether Gaussian noise is added to one "coordinate" of a mutant, or to "all".
        mutation_scale: The least and the greatest deviation of that noise, as shares of the variable's
            range. Each mutant's is drawn log-uniformly between them.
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
        participants = (swarms.count + 1) // 2 if self.half else swarms.count
        point, score = swarms.best(participants)
        if score[VIOLATION] == np.inf:
            return
        members = np.flatnonzero(swarms.numbers < participants)
        swarms.state.leader[members] = point
        swarms.state.leader_score[members] = score
        copies = int(self.replace_fraction * swarms.particles + 0.5)  # `round` would take a half to even
        mutants = swarms.confine(point + self._noise(swarms, copies)[members])
        swarms.place(members[:, None], swarms.worst(copies)[members], mutants)
        swarms.gauge("migrations")[members] += copies

    def _noise(self, swarms: Swarms, copies: int) -> Floats:
        """Draw the mutations, as (swarms, copies, dimensions)."""
        least, most = self.mutation_scale
        scale = least * (most / least) ** swarms.uniform(copies)
        width = swarms.high - swarms.low
        if self.mutation == "all":
            return scale[..., None] * width * swarms.normal(copies, swarms.dimensions)
        coordinates = swarms.choose_coordinates(copies)
        steps = scale * width[coordinates] * swarms.normal(copies)
        noise = np.zeros((len(swarms), copies, swarms.dimensions))
        np.put_along_axis(noise, coordinates[..., None], steps[..., None], axis=2)
        return noise


def _swap_leaders(swarms: Swarms, copies: int) -> tuple[Ints, Floats]:
    """Swap leaders with each swarm whose number differs in one bit, skipping numbers that do not exist.

    Returns:
        The local receiver and the row of each usable arrival, `copies` times over. They are in order of
        receiver, and then best first.
    """
    receivers, neighbours = swarms.hypercube_links()
    leaders = np.hstack((swarms.state.leader_score, swarms.state.leader))
    arrivals = swarms.swap(receivers, neighbours, leaders[receivers])
    order = np.lexsort((arrivals[:, VALUE], arrivals[:, VIOLATION], receivers))
    is_usable = arrivals[order, VIOLATION] < np.inf
    order = order[is_usable].repeat(copies)
    return receivers[order], arrivals[order]


@dataclass
class Hypercube(Part):
    """Puts each swarm's leader in place of the worst particles of its neighbours on the hypercube.

    This is Chang's strategy 2.

    Args:
        neighbour_every: The steps between migrations.
        copies: How many particles each arriving leader replaces.
    """

    needs_whole_steps = False

    neighbour_every: int = option(100, checks.count)
    copies: int = option(1, checks.count)

    def period(self) -> int:
        return self.neighbour_every

    def act(self, swarms: Swarms) -> None:
        receivers, arrivals = _swap_leaders(swarms, min(self.copies, swarms.particles))
        points = arrivals[:, _POSITION]
        scores = arrivals[:, _SCORE]
        # Each arrival's place among those at its receiver. The best replaces the worst particle, and so on.
        places = np.arange(len(receivers)) - np.searchsorted(receivers, receivers)
        has_room = places < swarms.particles
        replaced = swarms.worst(swarms.particles)[receivers[has_room], places[has_room]]
        swarms.place(receivers[has_room], replaced, points[has_room], scores[has_room])
        is_best = places == 0
        swarms.offer(receivers[is_best], points[is_best], scores[is_best])
        swarms.gauge("migrations")[...] += np.bincount(receivers[has_room], minlength=len(swarms))
