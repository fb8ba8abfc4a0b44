"""Choosing the methods of a run, and how many copies of each."""

from collections.abc import Sequence
from typing import NamedTuple

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt
from ppso_mpi.algorithms.auto.fitting.regularised import RegularisedLevenbergMarquardt
from ppso_mpi.algorithms.auto.methods.axis_search import AxisSearch
from ppso_mpi.algorithms.auto.methods.bfgs import Bfgs
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs
from ppso_mpi.algorithms.auto.methods.coordinate_mutation import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.differential_evolution import DifferentialEvolution
from ppso_mpi.algorithms.auto.methods.guided_cma_es import HUGE_BUDGET, GuidedCmaEs
from ppso_mpi.algorithms.auto.methods.method import LARGEST_ROTATED, Method
from ppso_mpi.algorithms.auto.methods.newton import Newton, stencil_size
from ppso_mpi.algorithms.auto.methods.resampling import Resampling
from ppso_mpi.algorithms.auto.trust_region.search import TrustRegion
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.problem.traits import Traits

# By the names that the option `methods` knows them by.
METHODS: dict[str, type[Method]] = {
    "de": DifferentialEvolution,
    "trust-region": TrustRegion,
    "cma-es": CmaEs,
    "bfgs": Bfgs,
    "axis-search": AxisSearch,
    "coordinate-mutation": CoordinateMutation,
}

_SHORT_RUN = 500  # evaluations. With fewer, each is taken to be worth some milliseconds of modelling
_SHORT_RUN_PER_DIMENSION = 30  # for a program, if that is more
_MOST_EVALUATIONS_OF_TRUST_REGION = 16_000
_NEWTON_SHARE = 0.3  # of a step, that Newton's method and its copies may fill
_MOST_NEWTONS = 8
_NARROWEST_STEP_OF_NEWTON = 64
_MOST_STEPS_OF_NEWTON = 80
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
    is_short: bool  # whether the trust region leads the run

    @property
    def is_guided(self) -> bool:
        return GuidedCmaEs in self.kinds

    @property
    def fit_searches(self) -> int:
        """How many of the methods are Levenberg-Marquardt."""
        return sum(issubclass(kind, LevenbergMarquardt) for kind in self.kinds)

    def share_divisor(self, number: int) -> int:
        """Return what that method's share is divided by. Most copies only fill wide steps."""
        if self.kinds[number].sees_all or self.kinds[number] is Newton:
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

    In a guided run, more ranks widen one search. Only Newton's method has copies there.
    """
    newtons = _newton_count(plan, traits, dimensions) if _are_all(wanted) else 0
    evaluations = _planned_evaluations(plan)
    wanted = suited_kinds(wanted, guided, evaluations, traits, dimensions)
    fit_search = RegularisedLevenbergMarquardt if traits.regularisation else LevenbergMarquardt
    if traits.is_fit and fit_search.suits(dimensions, has_real_variable):
        wanted = [fit_search if kind is Bfgs else kind for kind in wanted]
    originals = [kind for kind in wanted if kind.suits(dimensions, has_real_variable)] or [CoordinateMutation]
    is_expensive = traits.is_expensive or traits.workers > 0 or guided == "always"

    kinds = list(originals)
    can_guide = CmaEs in kinds and dimensions <= LARGEST_ROTATED
    if guided and can_guide and (is_expensive or _has_few_steps(plan)):
        kinds[kinds.index(CmaEs)] = GuidedCmaEs
        if newtons and Bfgs in kinds:
            kinds[kinds.index(Bfgs)] = Newton
            kinds.extend(Newton for _ in range(1, newtons))
    elif not traits.workers and not traits.is_fit:
        for number in range(len(originals), min(plan.swarms, _MOST_METHODS)):
            kind = originals[number % len(originals)]
            if kind is TrustRegion:  # a copy would repeat its points
                kind = CoordinateMutation
            kinds.append(kind)
    if traits.is_noisy:
        kinds.append(Resampling)
    if fit_search in originals:
        # Ranks go first to one search's Jacobian and two trials, and then to more searches.
        searches = int(_FIT_SEARCHES_SHARE * max(plan.width, traits.workers) / (dimensions + 2))
        kinds.extend(fit_search for _ in range(1, min(searches, _MOST_FIT_SEARCHES)))
    return Lineup(kinds, len(originals), is_expensive, is_short(kinds, evaluations, traits, dimensions))


def _newton_count(plan: Plan, traits: Traits, dimensions: int) -> int:
    """Return how many copies of Newton's method suit the run.

    Differences must be of use, and a step's results come at once. With more steps, BFGS does as well.
    """
    if not traits.seeks_best_point or traits.is_noisy or traits.preconditions or traits.workers:
        return 0
    if plan.width < _NARROWEST_STEP_OF_NEWTON or plan.horizon > _MOST_STEPS_OF_NEWTON:
        return 0
    return min(int(_NEWTON_SHARE * plan.width / stencil_size(dimensions)), _MOST_NEWTONS)


def _are_all(kinds: Sequence[type[Method]]) -> bool:
    """Return whether the user has left the choice of methods open."""
    return set(kinds) == set(METHODS.values())


def _has_few_steps(plan: Plan) -> bool:
    has_huge_budget = plan.budget is not None and plan.budget >= HUGE_BUDGET
    return plan.horizon <= (_MOST_GUIDED_STEPS_OF_HUGE_BUDGET if has_huge_budget else _MOST_GUIDED_STEPS)


def _planned_evaluations(plan: Plan) -> int:
    """Return the run's budget, unless its number of steps will end it far sooner."""
    in_steps = plan.horizon * plan.width
    return plan.budget if plan.budget and plan.budget <= 2 * in_steps else in_steps


def suited_kinds(
    wanted: Sequence[type[Method]], guided: bool | str, evaluations: int, traits: Traits, dimensions: int
) -> list[type[Method]]:
    """Return the wanted kinds. If those are all, leave out one of the two that are good at constraints.

    The trust region is the one for shorter runs, and differential evolution for longer ones.
    """
    if not _are_all(wanted):
        return list(wanted)
    may_model = bool(guided) and traits.seeks_best_point
    limit = _SHORT_RUN if traits.is_noisy else _MOST_EVALUATIONS_OF_TRUST_REGION
    fits = evaluations < limit and TrustRegion.suits(dimensions, True)
    left_out = DifferentialEvolution if may_model and fits else TrustRegion
    return [kind for kind in wanted if kind is not left_out]


def is_short(kinds: Sequence[type[Method]], evaluations: int, traits: Traits, dimensions: int) -> bool:
    """Return whether a run with these kinds has so few evaluations that the trust region is to lead it."""
    if not TrustRegion.suits(dimensions, True):
        return False
    limit = _SHORT_RUN
    if traits.is_expensive:
        limit = max(limit, _SHORT_RUN_PER_DIMENSION * dimensions)
    return TrustRegion in kinds and evaluations < limit
