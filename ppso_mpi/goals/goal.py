"""The contract of a goal: all that the engine needs to know about a kind of run.

A subclass must give its `name` and `new_answer`. The other methods, as they are here, rank points by one
number under constraints. docs/architecture.md shows how to add a goal.
"""

import abc
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.goals.answer import Answer
from ppso_mpi.goals.last_stage import Rounds
from ppso_mpi.goals.neighbourhood import Neighbourhood
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.constraints import Constraint
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.outputs import HELD_BACK, MERIT, OBJECTIVE, SERIES, Outputs, as_outputs, model_value
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.returns import batch_values, one_value
from ppso_mpi.problem.search_space.priors import Priors
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import VALUE, Floats, scored

if TYPE_CHECKING:  # the algorithms load numba, which reading a run file does not need
    from ppso_mpi.algorithms.algorithm import Algorithm
    from ppso_mpi.algorithms.part import Motion

SINGLE_PROCESS_SWARMS = 8
MOST_KEPT_VALUES = 50_000_000  # of long series in one run's log, where each takes 11 bytes
_SETTINGS_OF_A_MISFIT = ("loss", "loss_scale", "metric", "absolute_sigma")


class Goal(abc.ABC):
    """What a run seeks. It turns a model's outputs into scores, and gives the `Answer` that collects them.

    A run that is only read back has a goal too, with a bare `Model` and no constraints.

    Attributes:
        sign: 1 to minimise the objective, and -1 to maximise it.
        limits: The constraints, each as the name of an output and its `Limits`.
        value_names: If a point has several values, the outputs that hold them. Otherwise empty.
        value_signs: For each of a point's values, what turns it into one to minimise.
    """

    name: ClassVar[str]  # as the setting `goal` has it
    # Whether the answer needs to be shown evaluations. If not, kernels may evaluate and keep no record.
    needs_records: ClassVar[bool] = True
    uses_priors: ClassVar[bool] = False  # if not, a variable with a prior is refused

    def __init__(self, settings: Settings, model: Model, constraints: Sequence[Constraint] = ()) -> None:
        self.settings = settings
        self.model = model
        self.constraints = constraints
        self.sign = -1.0 if settings.maximize else 1.0
        self.limits = [*model.limits, *((constraint.name, constraint.limits) for constraint in constraints)]
        self.value_names: list[str] = []
        self.value_signs = np.array([self.sign])

    @abc.abstractmethod
    def new_answer(self, space: Space, team: Team) -> Answer:
        """Return an empty answer for one rank of the team."""

    # Setting up a run

    def take_space(self, space: Space) -> None:
        """Learn the run's variables, before `check`. The goal of a run that is only read back never does."""
        # A survey describes the model, so it may be given the bounds of any kind of run.
        if self.uses_priors or self.settings.survey:
            return
        if priors := Priors(space):
            name = space.names[min(priors.by_index)]
            raise InputError(
                f"{name} has a prior, which only `fit` and `sample` can use. Leave it out, or add "
                "a penalty to the objective."
            )

    def preconditions(self, space: Space) -> Preconditions:
        """Return the constraints that a point must meet before the model is given it."""
        users = [constraint for constraint in self.constraints if constraint.is_precondition]
        return self.as_conditions([*users, *self.model.preconditions(space)], space)

    def as_conditions(self, constraints: Sequence[Constraint], space: Space) -> Preconditions:
        """Return what checks these constraints with no run of the model."""
        return Preconditions(constraints, space, self.model.vectorized, self.settings.on_error == "skip")

    def check(self) -> None:
        """Refuse the settings that do not go with this goal, each by its name."""
        for name in _SETTINGS_OF_A_MISFIT:
            if getattr(self.settings, name):
                raise InputError(f"{name} is for a fit. Add [observations] or `residuals`, or leave it out.")

    def traits(self) -> Traits:
        """Return what the algorithm is told about the objective."""
        return Traits(is_expensive=self.model.is_expensive, is_noisy=bool(self.settings.noisy))

    def algorithm(self) -> "Algorithm":
        """Return a fresh algorithm, as the settings name it."""
        from ppso_mpi.algorithms.catalogue import build

        return build(self.settings.algorithm, self.settings.options)

    def default_budget(self, motion: "Motion", dimensions: int) -> dict[str, Any]:
        """Return the stop rule of a run that was given no budget."""
        return motion.default_budget(dimensions)

    def default_swarms(self, motion: "Motion", dimensions: int, workers: int, starts: int) -> int:
        """Return the number of swarms, for this many evaluations at once and `starts` from an earlier run."""
        return workers if workers > 1 else SINGLE_PROCESS_SWARMS

    def default_particles(
        self, motion: "Motion", swarms: int, dimensions: int, budget: int | None, workers: int
    ) -> int:
        """Return the number of particles in each swarm."""
        return motion.default_particles(swarms, dimensions, budget)

    def particles_for_starts(self, starts: int, swarms: int) -> int:
        """Return the fewest particles that each swarm needs, for the user's `starts` to be evaluated."""
        return math.ceil(starts / swarms)

    def neighbourhood(self, space: Space, max_evals: int | None) -> Neighbourhood | None:
        """Return the points around the answer that must be no better than it, if there are any."""
        return None

    def tries_neighbours(self, motion: "Motion") -> bool:
        """Return whether a search with this motion ends by evaluating the answer's `neighbourhood`."""
        return False

    def last_rounds(self, space: Space, motion: "Motion", max_evals: int | None) -> Rounds:
        """Return the rounds of the answer's last stage, for which steps are kept back."""
        return Rounds()

    # From the model's outputs to scores

    def read_returned(self, returned: list[Any], points: int, is_vectorized: bool) -> Outputs:
        """Check what a Python function returned, for each point or once for all, and give it names."""
        if is_vectorized:
            return {OBJECTIVE: batch_values(returned[0], points)}
        return {OBJECTIVE: np.array([one_value(value) for value in returned])}

    def derive(self, outputs: Outputs, points: Floats) -> Outputs:
        """Return the outputs that this goal works out from the others at these points, such as a misfit."""
        return {}

    def scores(self, outputs: Outputs) -> Floats:
        """Return the (violation, value) of each point."""
        values = self.sign * outputs.get(MERIT, outputs[OBJECTIVE])
        violations: Floats | float = 0.0
        for name, limits in self.limits:
            violations = violations + limits.violations(outputs[name].reshape(len(values), -1))
        scores = scored(values, violations)
        scores[values == -np.inf, VALUE] = np.nan  # else it would lead the unusable scores
        return scores

    def score_of(self, evaluation: Evaluation) -> Floats:
        """Return the score of a recorded evaluation."""
        value = self.sign * evaluation.ranked_value if evaluation.violation < np.inf else np.nan
        return np.array((evaluation.violation, value))

    def values(self, outputs: Outputs) -> Floats:
        """Return each point's values as a row, all to be minimised."""
        columns = [outputs[name] for name in self.value_names or [OBJECTIVE]]
        return np.column_stack(columns) * self.value_signs

    def arrays_to_keep(self, outputs: Outputs, row: int, is_whole: bool) -> dict[str, Floats]:
        """Return the arrays for one point's record. Unless it `is_whole`, only what a resume needs."""
        return {name: outputs[name][row] for name in (SERIES, HELD_BACK) if is_whole and name in outputs}

    def has_room_for_whole(self, outputs: Outputs, number: int) -> bool:
        """Return whether the record of the trial with this number is to have all that a reuse needs."""
        length = sum(outputs[name].shape[1] for name in (SERIES, HELD_BACK) if name in outputs)
        return number * length < MOST_KEPT_VALUES

    def group_errors(self, outputs: Outputs) -> Outputs:
        """Return the RMSE of each group of observations, as GROUP.rmse and GROUP.validation_rmse."""
        errors = {}
        for name, groups, score in (
            (SERIES, self.model.observations, "rmse"),
            (HELD_BACK, self.model.held_back, "validation_rmse"),
        ):
            for group, simulated in Misfit(groups).split(outputs[name].T) if groups else ():
                errors[f"{group.name}.{score}"] = np.sqrt(((simulated.T - group.measured) ** 2).mean(axis=1))
        return errors

    # Recorded evaluations

    def returned(self, evaluation: Evaluation, value_names: Sequence[str]) -> Any:
        """Return what a Python function returned at a recorded evaluation, or raise `NotKept`.

        `value_names` are those of the goal that is to read it.
        """
        return model_value(evaluation)

    def check_recalled(self, returned: Any) -> None:  # noqa: B027
        """Raise `NotKept` if what another goal has `returned` would be read as something that it is not."""

    def value_for_ranking(self, evaluation: Evaluation) -> list[float]:
        """Return a recorded evaluation's values, with the user's signs."""
        if not self.value_names:
            return [evaluation.ranked_value]
        return [evaluation.outputs.get(name, math.nan) for name in self.value_names]

    def value_for_user(self, evaluation: Evaluation) -> Any:
        """Return a recorded evaluation's `fun` as the user gets it: a number, or an array of several."""
        return np.array(self.value_for_ranking(evaluation)) if self.value_names else evaluation.fun

    def report(self, outputs: Outputs) -> dict[str, str]:
        """Return what `check` prints of one point's value, by label, unless it is the model's own number."""
        return {}

    # What a search can model

    @property
    def has_responses(self) -> bool:
        """Whether `responses` has any columns."""
        return bool(self.limits)

    def responses(self, outputs: Outputs) -> Responses:
        """Return the numbers behind the points' scores."""
        points = len(outputs[OBJECTIVE])
        margins = [limits.margins(outputs[name].reshape(points, -1)) for name, limits in self.limits]
        return Responses(
            self.response_values(outputs), np.hstack(margins) if margins else np.zeros((points, 0))
        )

    def responses_of(self, evaluation: Evaluation) -> Responses | None:
        """Return those of a recorded evaluation, unless it has failed or has only a value."""
        if evaluation.violation == math.inf or not (evaluation.outputs or evaluation.arrays):
            return None
        return self.responses(as_outputs(evaluation))

    def response_values(self, outputs: Outputs) -> Floats:
        """Return `Responses.values`."""
        return np.zeros((len(outputs[OBJECTIVE]), 0))

    def check_response_columns(self, columns: tuple[int, int], usual: tuple[int, int]) -> None:  # noqa: B027
        """Refuse a point whose `Responses.columns` differ from the others', if the search needs them equal.

        The points may have been evaluated on different ranks, so the model cannot see this for itself.
        """
