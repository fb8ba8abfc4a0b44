"""Suzuki's exchange of control parameters between neighbours on a ladder."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, fixed, option
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.layout import GAUGES
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, ranking

_COEFFICIENTS = {"inertia": ("inertia",), "allocation": ("c1", "c2"), "activity": ("activity",)}
_BELOW, _ABOVE, NOBODY = 0, 1, -1
_RUNG, _TRIES, _TRADES = (GAUGES.index(name) for name in ("rung", "exchange_tries", "exchanges"))
ROUNDS = 3  # of messages, in one exchange
Score = Sequence[float]
Message = tuple[int, list[float]]  # for a swarm of that number, or for NOBODY
Conversation = Generator[Message, Any, None]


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
        beside = swarms.remember("ladder_neighbours", NOBODY, (2,))
        beside[:, _BELOW] = swarms.numbers - 1
        beside[:, _ABOVE] = np.where(swarms.numbers + 1 < swarms.count, swarms.numbers + 1, NOBODY)
        for name, values in self._ladder.items():
            swarms.set_coefficient(name, values[swarms.numbers])

    def _measure_temperatures(self) -> Floats:
        if self.over[0] != "allocation":
            return self._ladder[self.over[0]]
        return self._ladder["c1"] / (self._ladder["c1"] + self._ladder["c2"])

    def act(self, swarms: Swarms) -> None:
        """All swarms' conversations, a round of messages at a time."""
        draws = enumerate(swarms.uniform().tolist())
        conversations = [self.conversation(swarms, k, swarms.step, draw) for k, draw in draws]
        replies: dict[int, Any] = {}
        for _ in range(ROUNDS):
            messages = {k: each.send(replies.get(k)) for k, each in enumerate(conversations)}
            replies = _swapped(swarms, {k: each for k, each in messages.items() if each[0] != NOBODY})
        for k, each in enumerate(conversations):
            each.send(replies.get(k))

    def conversation(self, swarms: Swarms, k: int, step: int, draw: float) -> Conversation:
        """Local swarm k's part in one exchange. `draw` is its next random number.

        Each message is answered by the swarm that it goes to. After the first answer, this swarm has its
        parameters and may fly on. The other two only keep track of its neighbours.
        """
        gauges, stored = swarms.state.gauges[k], swarms.memory["ladder_neighbours"][k]
        beside = stored.tolist()  # a step leaves NumPy's code out of the cache
        # Rounds pair rungs (0, 1), (2, 3), ... and then (1, 2), (3, 4), ...
        inward = _ABOVE if ((rung := int(gauges[_RUNG])) + step // self.exchange_every) % 2 else _BELOW
        partner, outer, score = beside[inward], beside[1 - inward], swarms.state.leader_score[k]
        if self.exchange_on == "current":
            score = swarms.state.score[k, ranking(swarms.state.score[k])[0]]
        mine = [*score.tolist(), draw]
        theirs, trades = (yield (partner, mine)), False
        if theirs:
            cold, hot = (mine, theirs) if inward == _ABOVE else (theirs, mine)
            trades = cold[2] < self._chance(
                rung - (inward == _BELOW), cold, hot
            )  # by the colder one's number
            gauges[_TRIES] += 1
        if trades:
            gauges[_RUNG] = rung = rung + (1 if inward == _ABOVE else -1)
            gauges[_TRADES] += 1
            for name, values in self._ladder.items():
                swarms.ramp(name)[k] = values[rung]
        # Tell the swarm on the far side who now holds our old rung, then hand its answer to our successor.
        if holder := (yield (outer, [partner if trades else int(swarms.numbers[k])])):
            beside[1 - inward] = int(holder[0])
        if inherited := (yield (partner if trades else NOBODY, [beside[1 - inward]])):
            beside[inward], beside[1 - inward] = int(inherited[0]), partner
        stored[_BELOW], stored[_ABOVE] = beside
        yield (NOBODY, [])

    def _chance(self, low: int, cold: Score, hot: Score) -> float:
        if self.exchange_rule == "free":
            return 1.0
        temperatures = self._temperatures[low], self._temperatures[low + 1]
        return acceptance(*temperatures, cold, hot, self.exchange_rule == "scale-free")


def _swapped(swarms: Swarms, messages: dict[int, Message]) -> dict[int, list[float]]:
    """The answer to each local swarm's message."""
    if not messages:
        return {}
    others, rows = zip(*messages.values())
    replies = swarms.swap(np.array(list(messages)), np.array(others), np.array(rows, dtype=float))
    return dict(zip(messages, replies.tolist()))
