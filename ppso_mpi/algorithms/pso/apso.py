"""Adaptive PSO (Zhan, Zhang, Li and Chung, 2009), with the equation numbers of Begum and Sugumar.

After each step, a swarm's *evolutionary factor* says how far its best particle lies from the others. That
puts the swarm in one of four states, which steer its coefficients.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, option
from ppso_mpi.algorithms.swarms import Batch, Swarms
from ppso_mpi.swarm.measures import evolutionary_factors, factor_workspace
from ppso_mpi.swarm.scores import Floats, key, ranking

# The papers' states S1 to S4.
EXPLORATION = 1
EXPLOITATION = 2
CONVERGENCE = 3
JUMPING_OUT = 4

# The fuzzy sets' supports, as (largest factor, the next state after S1, S2, S3 and S4). Where two sets
# overlap the rule base decides by the previous state, so the degrees of membership never matter.
_RULE_BASE = (
    (0.2, (3, 3, 3, 3)),
    (math.nextafter(0.3, 0), (2, 2, 3, 3)),
    (0.4, (2, 2, 2, 2)),
    (math.nextafter(0.6, 0), (1, 2, 2, 1)),
    (0.7, (1, 1, 1, 1)),
    (math.nextafter(0.8, 0), (1, 1, 4, 4)),
    (math.inf, (4, 4, 4, 4)),
)
# Each state's change to (c1, c2), in units of delta.
_PULL_CHANGES = {
    EXPLORATION: (1, -1),
    EXPLOITATION: (0.5, -0.5),
    CONVERGENCE: (0.5, 0.5),
    JUMPING_OUT: (-1, 1),
}
# c1 and c2 are each kept within these limits, and then scaled down to this sum.
_LEAST_PULL = 1.5
_GREATEST_PULL = 2.5
_GREATEST_PULL_SUM = 4
# The papers' inertia runs from 0.4 to 0.9. The option `inertia` replaces that range.
_PAPERS_LEAST_INERTIA = 0.4
_PAPERS_INERTIA_RANGE = 0.5


def next_state(factor: float, previous: int) -> int:
    """Return the state of a swarm that has this evolutionary factor, and was in state `previous`."""
    successors = next(states for largest, states in _RULE_BASE if factor <= largest)
    return successors[previous - EXPLORATION]


def _clamped_pull(pull: float) -> float:
    return min(max(pull, _LEAST_PULL), _GREATEST_PULL)


class _StateEstimation(Part):
    """Tracks each swarm's evolutionary state, and does the elitist learning of a converged swarm."""

    sigma: Any
    sigma_schedule: str

    def start(self, swarms: Swarms) -> None:
        swarms.gauge("state")[...] = EXPLORATION
        self._workspace = factor_workspace(swarms.dimensions, swarms.particles)

    def _adapt(self, swarms: Swarms) -> None:
        """Respond to the latest step. `Adaptive` also changes the coefficients here."""
        self._update_states(swarms)

    def _update_states(self, swarms: Swarms) -> list[float]:
        """Move each swarm to its next state, and return the swarms' evolutionary factors."""
        best_particles = ranking(swarms.state.personal_score)[:, 0].copy()
        factors = np.empty(len(swarms))
        evolutionary_factors(swarms.state.position, best_particles, self._workspace, factors)
        states = swarms.gauge("state")
        states[...] = [
            next_state(factor, int(state)) for factor, state in zip(factors.tolist(), states.tolist())
        ]
        return factors.tolist()

    def _learning_rate(self, progress: float) -> float:
        """Return the present sigma."""
        first, last = self.sigma
        if self.sigma_schedule == "geometric":
            return first * (last / first) ** progress
        return first - (first - last) * progress  # Eq. 6

    def probe(self, swarms: Swarms) -> Batch:
        """Return the leader of each converged swarm, with one coordinate disturbed (Eq. 5)."""
        self._adapt(swarms)
        coordinates = swarms.choose_coordinates()
        deviations = (swarms.high - swarms.low)[coordinates] * self._learning_rate(swarms.progress)
        points = swarms.state.leader.copy()
        points[np.arange(len(swarms)), coordinates] += deviations * swarms.normal()
        is_converged = swarms.gauge("state") == CONVERGENCE
        return Batch(swarms.confine(points[is_converged]), swarms.numbers[is_converged])

    def learn(self, swarms: Swarms, batch: Batch, scores: Floats) -> None:
        """Move the best particle to a point that beats its leader, and the worst particle to any other."""
        state = swarms.state
        for number, point, score in zip(batch.owners.tolist(), batch.points, scores):
            local = number - swarms.numbers[0]
            if key(score) < key(state.leader_score[local]):
                state.leader[local] = point
                state.leader_score[local] = score
                particle = ranking(state.personal_score[local])[0]
            else:
                particle = ranking(state.score[local])[-1]
            state.position[local, particle] = point
            state.score[local, particle] = score
            if key(score) < key(state.personal_score[local, particle]):
                state.personal_best[local, particle] = point
                state.personal_score[local, particle] = score


@dataclass
class Elitist(_StateEstimation):
    """APSO's elitist learning by itself, for swarms whose coefficients other parts set.

    After each step, a converged swarm spends one more evaluation on its leader with one coordinate moved.

    Args:
        sigma: The deviation of that move as a share of the variable's range, at the run's start and end.
        sigma_schedule: How sigma changes in between: "linear" or "geometric".
    """

    sigma: Any = option((1.0, 0.1), checks.pair_of(checks.positive))
    sigma_schedule: str = option("linear", checks.one_of("linear", "geometric"))

    def most_probes(self) -> int:
        return 1


@dataclass
class Adaptive(_StateEstimation):
    """Adapts each swarm's coefficients to its evolutionary state, and does elitist learning.

    Args:
        inertia: The range of the inertia or, if it is not adapted, its values at the run's start and end.
        c1: The first value of the pull to a particle's own best.
        c2: The first value of the pull to its swarm's leader.
        adapt_inertia: True to set the inertia from the evolutionary factor.
        adapt_coefficients: True to change c1 and c2 at each step, as the state says.
        delta: The range from which the size of that change is drawn.
        elitist: True to do what `Elitist` does.
        sigma: As in `Elitist`.
        sigma_schedule: As in `Elitist`.
    """

    inertia: Any = option((0.9, 0.4), checks.pair_of(checks.number))
    c1: float = option(2.0, checks.non_negative)
    c2: float = option(2.0, checks.non_negative)
    adapt_inertia: bool = option(True, checks.switch)
    adapt_coefficients: bool = option(True, checks.switch)
    delta: Any = option((0.05, 0.1), checks.pair_of(checks.non_negative))
    elitist: bool = option(True, checks.switch)
    sigma: Any = option((1.0, 0.1), checks.pair_of(checks.positive))
    sigma_schedule: str = option("linear", checks.one_of("linear", "geometric"))

    def start(self, swarms: Swarms) -> None:
        swarms.ramp("inertia")[...] = self.inertia
        swarms.set_coefficient("c1", self.c1)
        swarms.set_coefficient("c2", self.c2)
        super().start(swarms)

    def most_probes(self) -> int:
        return 1 if self.elitist else 0

    def act(self, swarms: Swarms) -> None:
        if not self.elitist:  # otherwise `probe` has done it, since it needs the state
            self._adapt(swarms)

    def _adapt(self, swarms: Swarms) -> None:
        least, most = self.delta
        deltas = least + (most - least) * swarms.uniform()
        factors = self._update_states(swarms)
        if self.adapt_inertia:
            self._adapt_inertia(swarms, factors)
        if self.adapt_coefficients:
            self._adapt_pulls(swarms, deltas)

    def _adapt_inertia(self, swarms: Swarms, factors: list[float]) -> None:
        low, high = sorted(self.inertia)
        inertia = swarms.ramp("inertia")
        for local, factor in enumerate(factors):
            weight = 1 / (1 + 1.5 * math.exp(-2.6 * factor))  # Chai's Eq. 5
            inertia[local] = low + (high - low) * (weight - _PAPERS_LEAST_INERTIA) / _PAPERS_INERTIA_RANGE

    def _adapt_pulls(self, swarms: Swarms, deltas: Floats) -> None:
        # Both are constant schedules, so a row's start is its present value.
        c1 = swarms.ramp("c1")
        c2 = swarms.ramp("c2")
        for local, state in enumerate(swarms.gauge("state").tolist()):
            c1_change, c2_change = _PULL_CHANGES[int(state)]
            cognitive = _clamped_pull(c1[local, 0] + c1_change * deltas[local])
            social = _clamped_pull(c2[local, 0] + c2_change * deltas[local])
            shrink = min(_GREATEST_PULL_SUM / (cognitive + social), 1.0)
            c1[local] = cognitive * shrink
            c2[local] = social * shrink
