"""What every character of `auto` has in common. All work in the unit cube of the free variables."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm import streams
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key, ranking, unusable


@dataclass
class SearchContext:
    """What a character may know of the run."""

    dimensions: int
    grain: Floats  # the gap between a discrete variable's values; 0 for a real one
    start_low: Floats
    start_high: Floats
    boundary: str
    width: int  # evaluations per step, over all swarms
    budget: float  # evaluations in all, infinite if unknown
    spent: int
    best: Floats
    best_score: tuple[float, float]
    stream: streams.Counters  # of the swarm that is being asked

    @property
    def walls(self) -> tuple[float, float]:
        return (-1e50, 1e50) if self.boundary == "none" else (0.0, 1.0)

    @property
    def left(self) -> float:
        """Evaluations to go. Past its budget, an extended run goes on as if it had none."""
        return self.budget - self.spent if self.spent < self.budget else math.inf

    def uniform(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape)[0]

    def normal(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape, gaussian=True)[0]

    def anywhere(self, *shape: int) -> Floats:
        return self.start_low + (self.start_high - self.start_low) * self.uniform(*shape, self.dimensions)

    def confine(self, points: Floats) -> Floats:
        inside = points.clip(*self.walls)
        if self.boundary == "reflect":
            return np.where(inside == points, points, 1 - abs(1 - points % 2))
        if self.boundary in ("wrap", "random"):
            elsewhere = points % 1 if self.boundary == "wrap" else self.uniform(*points.shape)
            return np.where(inside == points, points, elsewhere)
        return inside


def lead(ahead: tuple[float, float], behind: tuple[float, float]) -> float:
    """How far one key is ahead of another: in value if both are feasible, else in violation."""
    if ahead >= behind:
        return 0.0
    if behind[0] > 0:
        return math.inf if ahead[0] == 0 else behind[0] - ahead[0]
    return behind[1] - ahead[1]


class Method:
    """One way of searching, run in episodes. Each generation is evaluated over as many steps as it takes.

    Every attribute is a number or an array, and together they are the character's checkpoint.
    """

    share: ClassVar[float]  # of the budget, before success and failure move it
    fading: ClassVar[float] = 1.0  # what an episode that finds no new best does to the share
    least_faded: ClassVar[float] = 0.01
    with_constraints: ClassVar[float] = 0.25  # what constraints do to the share

    def __init__(self) -> None:
        self.episode = 0
        self.is_over = True
        self.points: Floats = np.zeros((0, 0))
        self.scores = unusable(0)
        self.scored = 0
        self.record = unusable()  # the episode's best
        self.stale = 0  # generations since it improved
        self.is_constrained = False
        self.slack = -1.0  # negative until the episode has set it
        self.has_led = True
        self.faded = 1.0
        self.success = 0.0  # recent improvement of the global best
        self.effort = 0.0  # recent evaluations
        self.turn = 0.0  # whoever has the lowest is served first

    @staticmethod
    def suits(context: SearchContext) -> bool:
        return True

    def present_share(self) -> float:
        return self.share * self.faded * (self.with_constraints if self.is_constrained else 1.0)

    def begin(self, context: SearchContext) -> None:
        """Start an episode."""

    def generate(self, context: SearchContext) -> Floats:
        raise NotImplementedError

    def update(self, context: SearchContext) -> None:
        """Learn from `points` and `scores`, and set `is_over` when the episode has no more to give."""

    def wanted(self, context: SearchContext) -> int:
        """How many points it could evaluate now."""
        if self.scored == len(self.points):
            if self.is_over:
                self.faded = 1.0 if self.has_led else max(self.faded * self.fading, self.least_faded)
                self.is_over, self.has_led, self.record, self.stale = False, False, unusable(), 0
                self.slack = -1.0
                self.begin(context)
                self.episode += 1
            self._open(self.generate(context))
        return len(self.points) - self.scored

    def _open(self, points: Floats) -> None:
        self.points, self.scores, self.scored = points, np.zeros((len(points), 2)), 0

    def take(self, context: SearchContext, count: int) -> Floats:
        return self.points[self.scored : self.scored + count]

    def receive(self, context: SearchContext, scores: Floats, best: Floats) -> None:
        """Take the scores of the points from `take`, of which `best` is the best."""
        self.scores[self.scored : self.scored + len(scores)] = scores
        self.scored += len(scores)
        if not self.is_constrained and (violations := scores[:, VIOLATION]).any():
            self.is_constrained = bool(((violations > 0) & (violations < math.inf)).any())
        if key(best) < key(self.record):
            self.record, self.stale = best.copy(), -1
        if gain := lead(key(best), context.best_score):
            self.success += gain if gain < math.inf else 0.0  # a first feasible point has no measure
            self.has_led = True
        if self.scored == len(self.points):
            self.stale += 1
            self.update(context)

    def relaxed(self, scores: Floats) -> Floats:
        """Scores in which a violation within the present slack counts as none."""
        if not self.is_constrained:
            return scores
        violations = scores[:, VIOLATION]
        return np.column_stack((np.where(violations <= self.slack, 0.0, violations), scores[:, VALUE]))

    def tighten(self, scores: Floats, within: float) -> None:
        """Shrink the slack whenever a share of these points is `within` it.

        Without slack, a thin feasible set such as an equality's could be reached but not travelled along.
        """
        if self.is_constrained:
            violations = np.sort(scores[:, VIOLATION])
            if self.slack < 0:
                self.slack = float(np.nan_to_num(violations[int(len(scores) * 0.2)], posinf=0.0))
            elif violations[int(len(scores) * within)] <= self.slack:
                self.slack *= 0.85

    def is_outclassed(self, context: SearchContext, scores: Floats, margin: float) -> bool:
        """Whether these scores have drawn together far more than they trail the global best."""
        order = ranking(scores)
        spread = lead(key(scores[order[0]]), key(scores[order[len(order) // 2]]))
        return spread < margin * lead(context.best_score, key(self.record)) < math.inf

    def export(self) -> dict[str, NDArray[Any]]:
        """The arrays by name, and the plain numbers together as one record."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        numbers = {name: value for name, value in vars(self).items() if name not in arrays}
        fields = [(name, type(value)) for name, value in numbers.items()]
        return {**arrays, "numbers": np.array([tuple(numbers.values())], dtype=fields)}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        for name, array in arrays.items():
            vars(self).update(
                zip(array.dtype.names, array.item()) if array.dtype.names else {name: array.copy()}
            )
