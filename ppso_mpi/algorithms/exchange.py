"""Suzuki's exchange of control parameters between neighbours on a ladder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, fixed, option
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, ranking

_COEFFICIENTS = {"inertia": ("inertia",), "allocation": ("c1", "c2"), "activity": ("activity",)}
_BELOW, _ABOVE, _NOBODY = 0, 1, -1
Score = Sequence[float]


def acceptance(cold: float, hot: float, cold_score: Score, hot_score: Score, scale_free: bool) -> float:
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
    exchange_rule: str = option("paper", checks.one_of("paper", "scale-free", "free"))
    exchange_on: str = option("best", checks.one_of("best", "current"))

    def period(self) -> int:
        return self.exchange_every

    def start(self, swarms: Swarms) -> None:
        self.over = (self.over,) if isinstance(self.over, str) else self.over
        if not self.over:
            raise InputError("Exchange needs at least one parameter to exchange.")
        # Suzuki's Eqs. 8, 12 and 15. A lone swarm takes the middle of each range.
        heights = np.linspace(0, 1, swarms.count) if swarms.count > 1 else np.array([0.5])
        self._ladder: dict[str, Floats] = {}
        for parameter in self.over:
            if parameter not in _COEFFICIENTS:
                raise unknown("parameter to exchange", parameter, _COEFFICIENTS)
            if len(swarms):
                ends = {name: swarms.ramp(name)[0].copy() for name in _COEFFICIENTS[parameter]}
                order = np.argsort(ends[_COEFFICIENTS[parameter][0]], kind="stable")
                for name, pair in ends.items():
                    low, high = pair[order]
                    self._ladder[name] = low + (high - low) * heights
        self._temperatures = self._measure_temperatures().tolist() if len(swarms) else []
        swarms.gauge("rung")[...] = swarms.numbers
        # Who holds the rungs next to ours. No swarm knows more of the ladder than that.
        beside = swarms.remember("ladder_neighbours", _NOBODY, (2,))
        beside[:, _BELOW] = swarms.numbers - 1
        beside[:, _ABOVE] = np.where(swarms.numbers + 1 < swarms.count, swarms.numbers + 1, _NOBODY)
        self._apply(swarms)

    def _measure_temperatures(self) -> Floats:
        if self.over[0] != "allocation":
            return self._ladder[self.over[0]]
        return self._ladder["c1"] / (self._ladder["c1"] + self._ladder["c2"])

    def _apply(self, swarms: Swarms) -> None:
        rungs = swarms.gauge("rung").astype(np.int64)
        for name, values in self._ladder.items():
            swarms.set_coefficient(name, values[rungs])

    def act(self, swarms: Swarms) -> None:
        """In plain lists: a rank has few swarms, and a step leaves NumPy's code out of the cache."""
        beside, rungs = swarms.memory["ladder_neighbours"].tolist(), swarms.gauge("rung").tolist()
        # Rounds pair rungs (0, 1), (2, 3), ... and then (1, 2), (3, 4), ...
        inward = [_ABOVE if (rung + swarms.step // self.exchange_every) % 2 else _BELOW for rung in rungs]
        partner = {k: beside[k][side] for k, side in enumerate(inward) if beside[k][side] != _NOBODY}
        outer = {k: beside[k][1 - side] for k, side in enumerate(inward) if beside[k][1 - side] != _NOBODY}
        successor = self._decide(swarms, partner, inward)

        # Tell the swarm on the far side who now holds our old rung, then hand its answer to our successor.
        holders = [[successor.get(k, number)] for k, number in enumerate(swarms.numbers.tolist())]
        for k, (holder,) in _converse(swarms, outer, holders).items():
            beside[k][1 - inward[k]] = holder
        far_sides = [[pair[1 - side]] for pair, side in zip(beside, inward)]
        for k, (inherited,) in _converse(swarms, successor, far_sides).items():
            beside[k][inward[k]], beside[k][1 - inward[k]] = inherited, partner[k]
            swarms.gauge("rung")[k] += 1 if inward[k] == _ABOVE else -1
            swarms.gauge("exchanges")[k] += 1
        for k, pair in enumerate(beside):
            swarms.memory["ladder_neighbours"][k] = pair
        if successor:
            self._apply(swarms)

    def _decide(self, swarms: Swarms, partner: dict[int, int], inward: list[int]) -> dict[int, int]:
        """The partners that trade. A pair swaps scores, and both use the colder swarm's random number."""
        scores = swarms.state.leader_score
        if self.exchange_on == "current":
            scores = swarms.state.score[np.arange(len(swarms)), ranking(swarms.state.score)[:, 0]]
        mine = [[*score, chance] for score, chance in zip(scores.tolist(), swarms.uniform().tolist())]
        trades = {}
        for k, theirs in _converse(swarms, partner, mine).items():
            swarms.gauge("exchange_tries")[k] += 1
            cold, hot = (mine[k], theirs) if inward[k] == _ABOVE else (theirs, mine[k])
            low = int(swarms.gauge("rung")[k]) - (inward[k] == _BELOW)
            temperatures = self._temperatures[low : low + 2]
            if self.exchange_rule == "free" or cold[2] < acceptance(
                temperatures[0], temperatures[1], cold, hot, self.exchange_rule == "scale-free"
            ):
                trades[k] = partner[k]
        return trades


def _converse(swarms: Swarms, others: dict[int, int], rows: list[list[float]]) -> dict[int, list[float]]:
    """Each local swarm k in `others` sends `rows[k]` to swarm `others[k]`, and gets its reply."""
    if not others:
        return {}
    sent = np.array([rows[k] for k in others], dtype=float)
    replies = swarms.swap(np.array(list(others)), np.array(list(others.values())), sent)
    return dict(zip(others, replies.tolist()))
