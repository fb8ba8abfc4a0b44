"""The goal of `pareto`: the points that no other one beats in every objective."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ppso_mpi.errors import InputError, NotKept
from ppso_mpi.goals.answer import Answer
from ppso_mpi.goals.fit.validation import validation_statistics
from ppso_mpi.goals.front.archive import FrontArchive
from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.misfits import check_misfit, misfit_of
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.constraints import Constraint
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.objectives import names_of, parse_objectives, signs_of
from ppso_mpi.problem.outputs import HELD_BACK, OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.returns import objective_rows
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats, Ints

if TYPE_CHECKING:
    from ppso_mpi.algorithms.algorithm import Algorithm
    from ppso_mpi.algorithms.part import Motion


class FrontGoal(Goal):
    """Seeks the Pareto front. Each objective is the output of its name.

    The search gets all objectives as responses. A score needs one value, for the history and to say how near
    to feasible a run has come, so the first objective serves as that.
    """

    name = "front"

    def __init__(self, settings: Settings, model: Model, constraints: Sequence[Constraint] = ()) -> None:
        super().__init__(settings, model, constraints)
        self.value_names = names_of(settings.objectives)
        self.value_signs = signs_of(settings.objectives)
        self._misfits = {
            objective: self._misfit_and_places(groups)
            for objective, groups in model.observed_objectives.items()
        }

    def _misfit_and_places(self, group_names: Sequence[str]) -> tuple[Misfit, Ints]:
        """Return the misfit of some groups of observations, and the places of their values in the series."""
        everyone = self.model.observations
        chosen = [group for group in everyone if group.name in group_names]
        is_chosen = [group.name in group_names for group in everyone]
        lengths = [len(group.measured) for group in everyone]
        return misfit_of(self.settings, chosen), np.flatnonzero(np.repeat(is_chosen, lengths))

    def new_answer(self, space: Space, team: Team) -> Answer:
        return FrontArchive(self.settings.objectives, space, team)

    def check(self) -> None:
        settings = self.settings
        if self.model.identity["kind"] == "function":
            name = self.model.identity["name"]
            raise InputError(f"the built-in function {name!r} has one value, so leave out objectives.")
        if settings.target is not None:
            raise InputError(
                "target is one value, so it cannot be used with several objectives. Leave it out."
            )
        if settings.noisy:
            raise InputError(
                "noisy cannot be used with several objectives, as the front would hold lucky draws. "
                "Average a few runs inside the objective."
            )
        if settings.absolute_sigma:
            raise InputError("absolute_sigma is for a fit's errors, which a front has none of. Leave it out.")
        shared_names = {constraint.name for constraint in self.constraints}.intersection(self.value_names)
        if shared_names and not isinstance(settings.fun, Model):  # a config file may mean it
            raise InputError(f"{shared_names.pop()} names both an objective and a constraint. Rename one.")
        for misfit, _ in self._misfits.values():
            check_misfit(misfit)
        if not self._misfits:
            super().check()

    def traits(self) -> Traits:
        return super().traits()._replace(objectives=len(self.value_names))

    def algorithm(self) -> "Algorithm":
        from ppso_mpi.algorithms.catalogue import build  # loads numba

        return build(self.settings.algorithm, self.settings.options, is_for_front=True)

    def default_swarms(self, motion: "Motion", dimensions: int, workers: int, starts: int) -> int:
        """Return one swarm for each rank in lockstep. A front is split only so that ranks can share it."""
        return 1 if self.settings.asynchronous else workers

    def default_particles(
        self, motion: "Motion", swarms: int, dimensions: int, budget: int | None, workers: int
    ) -> int:
        return max(motion.default_particles(swarms, dimensions, budget), workers // swarms)

    def particles_for_starts(self, starts: int, swarms: int) -> int:
        """Return 1, since the search of a front takes as many steps over the user's points as they need."""
        return 1

    def read_returned(self, returned: list[Any], points: int, is_vectorized: bool) -> Outputs:
        table = objective_rows(returned, points, is_vectorized, self.value_names)
        return dict(zip(self.value_names, table.T))

    def derive(self, outputs: Outputs, points: Floats) -> Outputs:
        derived = {}
        for objective, (misfit, places) in self._misfits.items():
            derived[objective] = np.array([misfit.value(series[places]) for series in outputs[SERIES]])
        values = self.values(outputs | derived)
        is_usable = np.isfinite(values).all(axis=1)
        derived[OBJECTIVE] = np.where(is_usable, values[:, 0], np.nan)
        if HELD_BACK in outputs:
            derived |= self._validation_scores(outputs[HELD_BACK])
        return derived

    def _validation_scores(self, held_back: Floats) -> Outputs:
        """Return each held-back group's RMSE and NSE as outputs, since every point of a front has its own."""
        of_each_point = [validation_statistics(self.model.held_back, series) for series in held_back]
        return {
            f"{group.name}.validation_{score}": np.array([each[group.name][score] for each in of_each_point])
            for group in self.model.held_back
            for score in ("rmse", "nse")
        }

    def returned(self, evaluation: Evaluation, value_names: Sequence[str]) -> Any:
        """Return a list if the objectives were only counted.

        If they had names, the function may have returned a list, or a dict with more names in any order. So
        its values serve only a front with the same objectives in the same order, or with fewer of them.
        """
        values = self.value_for_ranking(evaluation)
        if self.value_names == names_of(parse_objectives(len(values))):
            return values
        are_fewer = bool(value_names) and set(value_names) < set(self.value_names)
        if list(value_names) != self.value_names and not are_fewer:
            raise NotKept(
                f"all that the function returned, but only {', '.join(self.value_names)} in that order"
            )
        return dict(zip(self.value_names, values))

    def report(self, outputs: Outputs) -> dict[str, str]:
        lines = [f"{way}imise {name} = {outputs[name][0].item()!r}" for name, way in self.settings.objectives]
        return {"objectives": "\n".join(lines)}

    @property
    def has_responses(self) -> bool:
        return True

    def response_values(self, outputs: Outputs) -> Floats:
        return self.values(outputs)
