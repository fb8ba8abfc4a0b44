"""What every method of `auto` has in common. All work in the unit cube of the free variables."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm import streams
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking, unusable


@dataclass
class SearchContext:
    """What a method may know of the run."""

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
    is_wide: bool = False  # whether one step has room for a generation of several methods
    planned: float = math.inf  # evaluations up to the step at which the run is expected to end
    is_costly: bool = False  # whether any time spent on choosing points is small beside an evaluation
    workers: int = 0  # in an asynchronous run
    # For a fit:
    has_start: bool = False  # whether the user gave x0
    room: int = 1  # the evaluations at a time that a local method can count on
    is_first_copy: bool = True  # of its kind, for the method that is being asked
    snapped: Callable[[Floats], Floats] = np.asarray  # gives points as they will be evaluated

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


def array(*shape: int, dtype: type = float) -> Any:
    """A method's field that is an array."""
    return dataclasses.field(default_factory=lambda: np.zeros(shape, dtype))


def score() -> Any:
    """A method's field that is a score."""
    return dataclasses.field(default_factory=unusable)


@dataclass
class Method:
    """One way of searching, which restarts when it has no more to give.

    A method is asked for numbered points, and told their scores by number. It makes a generation at a time,
    which is evaluated over as many steps as it takes. Its fields are numbers or arrays, and are its
    checkpoint.
    """

    sees_all: ClassVar[bool] = False  # whether it observes the other methods' evaluations
    needs_responses: ClassVar[bool] = False  # whether it is a method for fits
    never_waits: ClassVar[bool] = False  # whether it has more points for any free worker
    works_in_cube: ClassVar[bool] = True  # or else in the search's own coordinates
    # Beside a guided search it gets this much of its share, and less on a budget too small for it to pay off.
    beside_guided: ClassVar[float] = 0.5
    needs_per_dimension: ClassVar[int] = 1500
    share: ClassVar[float]  # of the budget, before success and failure move it
    fading: ClassVar[float] = 1.0  # what a start that finds no new best does to the share
    least_faded: ClassVar[float] = 0.01
    with_constraints: ClassVar[float] = 0.25  # what constraints do to the share

    restarts: int = 0
    is_over: bool = True  # whether to restart before the next generation
    points: Floats = array(0, 0)  # the generation
    scores: Floats = array(0, 2)
    first_number: int = 0  # of its points
    asked: int = 0  # how many of them have been handed out
    told: int = 0
    waited: int = 0  # in an asynchronous run, others' results since the last of its points went out
    own_best: Floats = score()  # since the restart
    stale: int = 0  # generations since it improved
    is_constrained: bool = False
    slack: float = -1.0  # the violation that is overlooked; negative until it has been set
    has_led: bool = True  # whether it has improved the global best since the restart
    faded: float = 1.0
    success: float = 0.0  # recent improvement of the global best
    effort: float = 0.0  # recent evaluations
    turn: float = 0.0  # whoever has the lowest is served first

    @staticmethod
    def suits(context: SearchContext) -> bool:
        return True

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        """About how many its arrays hold, for steps of this width."""
        return 8 * dimensions * max(width, 100)

    def present_share(self, context: SearchContext, is_guided: bool) -> float:
        share = self.share * self.faded * (self.with_constraints if self.is_constrained else 1.0)
        if not is_guided or self.sees_all or self.is_constrained:
            return share
        affordable = min(context.budget / (self.needs_per_dimension * context.dimensions), 1.0)
        return share * self.beside_guided * affordable**1.5

    @property
    def opens_with_answer(self) -> bool:
        """Whether the next point asked for is the answer of a noisy run."""
        return False

    @property
    def is_waiting(self) -> bool:
        return self.told < self.asked == len(self.points)

    @property
    def is_differencing(self) -> bool:
        """Whether its present points lie too close together to tell a model anything."""
        return False

    def restart(self, context: SearchContext) -> None:
        """Start afresh."""

    def generate(self, context: SearchContext) -> Floats:
        raise NotImplementedError

    def update(self, context: SearchContext) -> None:
        """Learn from `points` and `scores`, and set `is_over` when there is no more to gain."""

    def wanted(self, context: SearchContext) -> int:
        """How many points it could be asked for now."""
        if self.told == len(self.points):
            self.restart_if_over(context)
            self._open(self.generate(context))
        return len(self.points) - self.asked

    def restart_if_over(self, context: SearchContext) -> None:
        if self.is_over:
            self.faded = 1.0 if self.has_led else max(self.faded * self.fading, self.least_faded)
            self.is_over, self.has_led, self.own_best, self.stale = False, False, unusable(), 0
            self.slack = -1.0
            self.restart(context)
            self.restarts += 1

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Floats) -> None:
        """If it `sees_all`, take note of a step's evaluations, whichever method asked for them."""

    def take_responses(self, numbers: Ints, responses: Floats) -> None:
        """Just before those trials' scores are told."""

    def _open(self, points: Floats) -> None:
        self.first_number += len(self.points)
        self.points, self.scores, self.asked, self.told = points, np.full((len(points), 2), math.nan), 0, 0

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """The numbers and the points of `count` trials, which may be no more than `wanted`."""
        start, self.asked = self.asked, self.asked + count
        return np.arange(self.first_number + start, self.first_number + self.asked), self.points[
            start : self.asked
        ]

    def tell(self, context: SearchContext, numbers: Ints, scores: Floats, best: Floats) -> None:
        """Take the scores of any trials that were asked for, in any order. `best` is the best among them."""
        self.scores[numbers - self.first_number] = scores
        self.told += len(scores)
        if not self.is_constrained and (violations := scores[:, VIOLATION]).any():
            self.is_constrained = bool(((violations > 0) & (violations < math.inf)).any())
        if key(best) < key(self.own_best):
            self.own_best, self.stale = best.copy(), -1
        self._credit(context, best)
        if self.told >= self.quorum(context):
            self.close(context)

    def tell_late(self, context: SearchContext, point: Floats, score: Floats) -> None:
        """Take the score of a point whose generation has closed."""
        self._credit(context, score)

    def _credit(self, context: SearchContext, score: Floats) -> None:
        if gain := lead(key(score), context.best_score):
            self.success += gain if gain < math.inf else 0.0  # a first feasible point has no measure
            self.has_led = True

    def quorum(self, context: SearchContext) -> int:
        """How many results close the generation."""
        return len(self.points)

    def close(self, context: SearchContext) -> None:
        """Learn from the generation. Any result that is still missing counts as a failure."""
        if self.told < len(self.points):
            self.scores[np.isnan(self.scores[:, VIOLATION])] = unusable()
        self.told = self.asked = len(self.points)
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
        return spread < margin * lead(context.best_score, key(self.own_best)) < math.inf

    def export(self) -> dict[str, NDArray[Any]]:
        """The arrays by name, and the plain numbers together as one record."""
        fields = dataclasses.fields(self)
        plain = [(each.name, each.type) for each in fields if each.type in (bool, int, float)]
        arrays = {
            each.name: getattr(self, each.name) for each in fields if each.type not in (bool, int, float)
        }
        return {**arrays, "numbers": np.array([tuple(getattr(self, name) for name, _ in plain)], dtype=plain)}

    @classmethod
    def restored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """A field that the arrays lack has its default, and a name that is no field is an error."""
        fields = {name: each.copy() for name, each in arrays.items() if name != "numbers"}
        if "numbers" in arrays:
            fields |= zip(arrays["numbers"].dtype.names or (), arrays["numbers"].item())
        return cls(**fields)  # type: ignore[arg-type]
