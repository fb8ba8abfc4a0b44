"""The goals, by the names that the setting `goal` and run files know them by."""

from collections.abc import Sequence

from ppso_mpi.errors import unknown
from ppso_mpi.goals.any_values import AnyValuesGoal
from ppso_mpi.goals.best_point import BestPointGoal
from ppso_mpi.goals.fit.fit_goal import FitGoal
from ppso_mpi.goals.front.front_goal import FrontGoal
from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.posterior.posterior_goal import LikelihoodGoal, PosteriorGoal
from ppso_mpi.models.model import Model
from ppso_mpi.problem.constraints import Constraint
from ppso_mpi.settings import Settings

_GOALS: list[type[Goal]] = [BestPointGoal, FitGoal, FrontGoal, PosteriorGoal, LikelihoodGoal, AnyValuesGoal]
KINDS = {goal.name: goal for goal in _GOALS}


def goal_of(settings: Settings, model: Model, constraints: Sequence[Constraint] = ()) -> Goal:
    """Return the goal that the settings name."""
    if settings.goal not in KINDS:
        raise unknown("goal", settings.goal, KINDS)
    return KINDS[settings.goal](settings, model, constraints)
