"""The goals of `sample`: the posterior of a fit's variables, or that under a function's own likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.goals.answer import Answer
from ppso_mpi.goals.fit.fit_goal import FitGoal
from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.last_stage import Rounds
from ppso_mpi.goals.misfits import check_is_likelihood
from ppso_mpi.goals.posterior.likelihood import SHORTEST_SERIES, neighbours_in
from ppso_mpi.goals.posterior.sampled import Sampled, SampledFit
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.constraints import EQUALITY_TOLERANCE
from ppso_mpi.problem.outputs import BEFORE_PRIOR, OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.preference import Preference
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.search_space.priors import Priors
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

if TYPE_CHECKING:
    from ppso_mpi.algorithms.part import Motion

MOST_VARIABLES = 30
MOST_RESIDUALS = 20_000
_WIDEST_EQUALITY = 2.001 * EQUALITY_TOLERANCE  # both sides of it, and rounding
_DEFAULT_RUNS = 1000  # the default budget, with this many more for each variable:
_DEFAULT_RUNS_PER_VARIABLE = 300
_SEARCH_SHARE = 0.3  # of the budget
_SEARCH_RUNS_PER_VARIABLE = 300  # the most that it takes, with one variable's worth more


class _Sampling(Goal):
    """What the two goals share."""

    uses_priors = True

    def take_space(self, space: Space) -> None:
        super().take_space(space)
        self._space = space

    def check(self) -> None:
        super().check()
        space = self._space
        if space.discrete.any():
            name = space.names[space.discrete.argmax()]
            raise InputError(
                f"sample takes only real variables, and {name} is an integer or a choice. Fix it "
                "at one value, and sample once for each value that matters."
            )
        if not len(space.free):
            raise InputError("every variable is fixed, so there is nothing to sample. Give one a range.")
        if len(space.free) > MOST_VARIABLES:
            raise InputError(
                f"sample takes up to {MOST_VARIABLES} free variables, not {len(space.free)}. Fix those that "
                "matter least, which `screen` finds."
            )
        for name, limits in self.limits:
            if np.any(limits.high - limits.low <= _WIDEST_EQUALITY):
                raise InputError(
                    f"sample cannot keep to the equality {name}, which leaves no room for draws. Derive one "
                    "variable from the others instead."
                )

    def default_budget(self, motion: "Motion", dimensions: int) -> dict[str, Any]:
        return {"max_evals": _DEFAULT_RUNS + _DEFAULT_RUNS_PER_VARIABLE * len(self._space.free)}

    def last_rounds(self, space: Space, motion: "Motion", max_evals: int | None) -> Rounds:
        most_search = _SEARCH_RUNS_PER_VARIABLE * (len(space.free) + 1)
        return Rounds.of_main_work(_SEARCH_SHARE, most_search)


class PosteriorGoal(_Sampling, FitGoal):
    """Samples the posterior of a fit, whose search comes first."""

    name = "posterior"

    def new_answer(self, space: Space, team: Team) -> Answer:
        return SampledFit(self, space, team, self.misfit, self._expect_series_length)

    def _can_follow(self, preference: Preference) -> bool:
        return False  # the posterior is to show all the points that fit alike

    def check(self) -> None:
        check_is_likelihood(self.misfit, "sample")
        super().check()
        groups = self.model.observations
        if groups:
            self._check_count(sum(len(group.measured) for group in groups))
        if (
            groups
            and self.settings.errors == "ar1"
            and not any(len(neighbours_in(each)[0]) for each in groups)
        ):
            raise InputError(
                f'errors = "ar1" needs a group that is a series: {SHORTEST_SERIES} values or more, each at a '
                "number or a date of its own. Leave it out."
            )

    def read_returned(self, returned: list[Any], points: int, is_vectorized: bool) -> Outputs:
        outputs = super().read_returned(returned, points, is_vectorized)
        if np.isfinite(outputs[SERIES]).any():
            self._check_count(outputs[SERIES].shape[1])
        return outputs

    def _check_count(self, residuals: int) -> None:
        variables = len(self._space.free)
        if residuals > MOST_RESIDUALS:
            raise ReturnError(
                f"sample takes up to {MOST_RESIDUALS:,} residuals, not {residuals:,}. Thin the data, or "
                "compare their means over longer periods."
            )
        if residuals <= variables and not self.settings.absolute_sigma:
            advice = (
                " If the function returns a log-likelihood, set log_likelihood." if residuals == 1 else ""
            )
            raise ReturnError(
                f"sample needs more residuals than its {variables} free variables to estimate the errors' "
                f"scale, not {residuals}. If the sigmas are known, set absolute_sigma.{advice}"
            )


class LikelihoodGoal(_Sampling):
    """Samples the posterior under a log-likelihood, which is the model's value. The search maximises it."""

    name = "likelihood"

    def new_answer(self, space: Space, team: Team) -> Answer:
        return Sampled(self, space, team)

    def take_space(self, space: Space) -> None:
        super().take_space(space)
        self._priors = Priors(space)

    def check(self) -> None:
        if self.settings.errors or self.settings.absolute_sigma:
            raise InputError(
                "a log-likelihood has its own model of the errors. Leave out errors and absolute_sigma."
            )
        super().check()

    def derive(self, outputs: Outputs, points: Floats) -> Outputs:
        """Add the log prior to the objective, so that the search seeks the posterior's peak."""
        log_likelihoods = outputs[OBJECTIVE]
        log_priors = self._priors.log_density(self._space.coordinates(points)) if self._priors else 0.0
        return {BEFORE_PRIOR: log_likelihoods[:, None], OBJECTIVE: log_likelihoods + log_priors}

    def arrays_to_keep(self, outputs: Outputs, row: int, is_whole: bool) -> dict[str, Floats]:
        return {BEFORE_PRIOR: outputs[BEFORE_PRIOR][row]}
