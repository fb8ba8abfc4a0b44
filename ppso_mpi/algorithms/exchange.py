"""Suzuki's exchange of control parameters between neighbours on a ladder."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, fixed, option
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, ranking

_COEFFICIENTS = {"inertia": ("inertia",), "allocation": ("c1", "c2"), "activity": ("activity",)}
_BELOW, _ABOVE, _NOBODY = 0, 1, -1


def acceptance(cold: float, hot: float, cold_score: Floats, hot_score: Floats, scale_free: bool) -> float:
    """The probability that two neighbouring rungs trade places (Suzuki's Eqs. 9 and 10)."""
    if cold_score[VIOLATION] != hot_score[VIOLATION]:
        return float(hot_score[VIOLATION] < cold_score[VIOLATION])
    gap = float(hot_score[VALUE]) - float(cold_score[VALUE])
    if not gap > 0 or cold == hot:
        return 1.0
    if cold <= 0:  # the limit of an infinite 1 / temperature
        return 0.0
    if scale_free:  # only the order of the two values counts, and only the ratio of the temperatures
        return cold / hot * math.exp(-1.0)
    return math.exp(-(1 / cold - 1 / hot) * gap)


@dataclass
class Exchange(Part):
    """Spreads the range of each parameter in `over` across the swarms, and lets neighbours trade rungs.

    List it after the parts that set those ranges. The first of `over` is the temperature.
    """

    over: tuple[str, ...] = fixed(("inertia",))
    exchange_every: int = option(10, checks.count)
    exchange_rule: str = option("paper", checks.one_of("paper", "scale-free"))
    exchange_on: str = option("best", checks.one_of("best", "current"))

    def period(self) -> int:
        return self.exchange_every

    def start(self, swarms: Swarms) -> None:
        self.over = (self.over,) if isinstance(self.over, str) else self.over
        if not self.over:
            raise InputError("Exchange needs at least one parameter to exchange.")
        # Suzuki's Eqs. 8, 12 and 15. A lone swarm takes the middle of each range.
        self._heights = np.linspace(0, 1, swarms.count) if swarms.count > 1 else np.array([0.5])
        self._ends: dict[str, Floats] = {}
        for parameter in self.over:
            if parameter not in _COEFFICIENTS:
                raise unknown("parameter to exchange", parameter, _COEFFICIENTS)
            if len(swarms):
                ends = {name: swarms.ramp(name)[0].copy() for name in _COEFFICIENTS[parameter]}
                order = np.argsort(ends[_COEFFICIENTS[parameter][0]], kind="stable")
                self._ends.update({name: pair[order] for name, pair in ends.items()})
        swarms.gauge("rung")[...] = swarms.numbers
        # Who holds the rungs next to ours. No swarm knows more of the ladder than that.
        beside = swarms.remember("ladder_neighbours", _NOBODY, (2,))
        beside[:, _BELOW] = swarms.numbers - 1
        beside[:, _ABOVE] = np.where(swarms.numbers + 1 < swarms.count, swarms.numbers + 1, _NOBODY)
        self._apply(swarms)

    def _value(self, name: str, rung: np.ndarray | int) -> Floats:
        low, high = self._ends[name]
        return low + (high - low) * self._heights[rung]

    def _temperature(self, rung: int) -> float:
        if self.over[0] != "allocation":
            return float(self._value(self.over[0], rung))
        c1, c2 = self._value("c1", rung), self._value("c2", rung)
        return float(c1 / (c1 + c2))

    def _apply(self, swarms: Swarms) -> None:
        for name in self._ends:
            swarms.set_coefficient(name, self._value(name, swarms.gauge("rung").astype(np.int64)))

    def act(self, swarms: Swarms) -> None:
        beside, rung = swarms.memory["ladder_neighbours"], swarms.gauge("rung").astype(np.int64)
        local = np.arange(len(swarms))
        # Rounds pair rungs (0, 1), (2, 3), ... and then (1, 2), (3, 4), ...
        inward = np.where((rung + swarms.step // self.exchange_every) % 2 == 1, _ABOVE, _BELOW)
        partner, outer = beside[local, inward], beside[local, 1 - inward]
        paired = np.flatnonzero(partner != _NOBODY)
        trades = np.zeros(len(swarms), dtype=bool)
        trades[paired] = self._decide(swarms, paired, partner, rung, inward == _ABOVE)

        # Tell the swarm on the far side who now holds our old rung, then hand its answer to our successor.
        linked = np.flatnonzero(outer != _NOBODY)
        holder = np.where(trades, partner, swarms.numbers).astype(float)[:, None]
        outer[linked] = swarms.swap(linked, outer[linked], holder[linked])[:, 0]
        moved = np.flatnonzero(trades)
        beside[local, 1 - inward] = outer
        inherited = swarms.swap(moved, partner[moved], outer[moved, None].astype(float))[:, 0]
        beside[moved, inward[moved]], beside[moved, 1 - inward[moved]] = inherited, partner[moved]

        swarms.gauge("rung")[moved] += np.where(inward[moved] == _ABOVE, 1, -1)
        swarms.gauge("exchange_tries")[paired] += 1
        swarms.gauge("exchanges")[moved] += 1
        self._apply(swarms)

    def _decide(
        self, swarms: Swarms, paired: np.ndarray, partner: np.ndarray, rung: np.ndarray, is_cold: np.ndarray
    ) -> list[bool]:
        """Partners swap scores and reach one verdict, using the colder swarm's random number."""
        scores = swarms.state.leader_score
        if self.exchange_on == "current":
            scores = swarms.state.score[np.arange(len(swarms)), ranking(swarms.state.score)[:, 0]]
        mine = np.column_stack((scores, swarms.uniform()))[paired]
        verdicts = []
        for local, ours, theirs in zip(paired, mine, swarms.swap(paired, partner[paired], mine)):
            cold, hot, low = (
                (ours, theirs, rung[local]) if is_cold[local] else (theirs, ours, rung[local] - 1)
            )
            temperatures = self._temperature(low), self._temperature(low + 1)
            verdicts.append(cold[2] < acceptance(*temperatures, cold, hot, self.exchange_rule != "paper"))
        return verdicts
