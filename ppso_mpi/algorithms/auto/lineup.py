"""Choosing the methods of a run, and how many copies of each."""

from collections.abc import Sequence
from typing import NamedTuple

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt
from ppso_mpi.algorithms.auto.fitting.regularised import RegularisedLevenbergMarquardt
from ppso_mpi.algorithms.auto.methods.bfgs import Bfgs
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs
from ppso_mpi.algorithms.auto.methods.coordinate_mutation import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.guided_cma_es import HUGE_BUDGET, GuidedCmaEs
from ppso_mpi.algorithms.auto.methods.method import LARGEST_ROTATED, Method
from ppso_mpi.algorithms.auto.methods.resampling import Resampling
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.problem.traits import Traits

_MOST_METHODS = 48  # with their copies, in a run that is not guided
_MOST_FIT_SEARCHES = 64
_FIT_SEARCHES_SHARE = 0.9  # of a step, that the copies of Levenberg-Marquardt may fill
_COPY_PENALTY_POWER = 6  # the n-th copy of a kind has its share divided by n to this power
# A function that is given more steps is most likely cheap, and a model would take longer than it saves.
_MOST_GUIDED_STEPS = 1400
_MOST_GUIDED_STEPS_OF_HUGE_BUDGET = 400


class Lineup(NamedTuple):
    """The methods of a run. A method's number is its place in `kinds`."""

    kinds: list[type[Method]]
    originals: int  # how many methods come before the first copy
    is_expensive: bool  # whether any time spent on choosing points is small beside an evaluation

    @property
    def is_guided(self) -> bool:
        return GuidedCmaEs in self.kinds

    @property
    def fit_searches(self) -> int:
        """How many of the methods are Levenberg-Marquardt."""
        return sum(issubclass(kind, LevenbergMarquardt) for kind in self.kinds)

    def share_divisor(self, number: int) -> int:
        """Return what that method's share is divided by. Copies are only there to fill wide steps."""
        if self.kinds[number].sees_all:
            return 1
        return (1 + number // self.originals) ** _COPY_PENALTY_POWER


def choose_lineup(
    wanted: Sequence[type[Method]],
    guided: bool | str,
    plan: Plan,
    traits: Traits,
    dimensions: int,
    has_real_variable: bool,
) -> Lineup:
    """Choose the methods of a run, from the kinds that are `wanted` and the option `guided`.

    In a guided run, more ranks widen one search and add no copies.
    """
    fit_search = RegularisedLevenbergMarquardt if traits.regularisation else LevenbergMarquardt
    if traits.is_fit and fit_search.suits(dimensions, has_real_variable):
        wanted = [fit_search if kind is Bfgs else kind for kind in wanted]
    originals = [kind for kind in wanted if kind.suits(dimensions, has_real_variable)] or [CoordinateMutation]
    is_expensive = traits.is_expensive or traits.workers > 0 or guided == "always"

    kinds = list(originals)
    can_guide = CmaEs in kinds and dimensions <= LARGEST_ROTATED
    if guided and can_guide and (is_expensive or _has_few_steps(plan)):
        kinds[kinds.index(CmaEs)] = GuidedCmaEs
    elif not traits.workers and not traits.is_fit:
        for number in range(len(originals), min(plan.swarms, _MOST_METHODS)):
            kinds.append(originals[number % len(originals)])
    if traits.is_noisy:
        kinds.append(Resampling)
    if fit_search in originals:
        # Ranks go first to one search's Jacobian and two trials, and then to more searches.
        searches = int(_FIT_SEARCHES_SHARE * max(plan.width, traits.workers) / (dimensions + 2))
        kinds.extend(fit_search for _ in range(1, min(searches, _MOST_FIT_SEARCHES)))
    return Lineup(kinds, len(originals), is_expensive)


def _has_few_steps(plan: Plan) -> bool:
    has_huge_budget = plan.budget is not None and plan.budget >= HUGE_BUDGET
    return plan.horizon <= (_MOST_GUIDED_STEPS_OF_HUGE_BUDGET if has_huge_budget else _MOST_GUIDED_STEPS)
