"""What is said of the answer of a regularised fit."""

from ppso_mpi.goals import trend
from ppso_mpi.goals.fit.skill import GroupStatistics
from ppso_mpi.goals.trend import Trend
from ppso_mpi.problem.preference import Ranking, regularisation_phis
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import Remark, ResultWarning


class Regularised:
    """Judges an answer by the target phi, and then by its regularisation phi."""

    def __init__(self, ranking: Ranking) -> None:
        assert ranking.regularisation.target_phi is not None
        self._ranking = ranking
        self._target = ranking.regularisation.target_phi

    def meets_target(self, result: Result) -> bool:
        return result.fun <= self._target

    def with_separate_shares(self, groups: GroupStatistics) -> GroupStatistics:
        """Return the statistics with each group's share of its own phi: the measurements' or the other."""
        is_regularisation = {name: name in self._ranking.regularisation_groups for name in groups}
        totals = {False: 0.0, True: 0.0}
        for name, group in groups.items():
            totals[is_regularisation[name]] += group["share"]
        return {
            name: group | {"share": group["share"] / (totals[is_regularisation[name]] or 1.0)}
            for name, group in groups.items()
        }

    def trend(self, result: Result, space: Space) -> Trend:
        """Judge whether more evaluations would lower the regularisation phi of an answer on target."""
        curve = trend.history_curve(result)
        curve = curve._replace(values=regularisation_phis(curve.values, self._target))
        return trend.of_value(result, curve, space, name="regularisation phi")

    def remark(self, result: Result) -> Remark:
        """Say whether the target is met."""
        if self.meets_target(result):
            return f"Phi meets PHIMLIM = {self._target:g}, with the least regularisation phi that was found."
        return ResultWarning(
            "target_missed",
            f"Phi is above PHIMLIM = {self._target:g}, so this is the best fit that was found, and it may "
            "fit the noise. If more evaluations do not lower it, set PHIMLIM a little above it, and "
            "--reuse this run.",
        )
