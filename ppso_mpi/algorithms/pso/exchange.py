"""Suzuki's exchange of control parameters, which is modelled on parallel tempering.

Each swarm holds one *rung* of a *ladder* of parameter values, and a higher rung is hotter. From time to time,
the swarms on neighbouring rungs may trade them. No swarm knows the whole ladder, only who holds the two rungs
beside its own. So an exchange takes three rounds of messages, each between two swarms:

1. Partners send each other their score and a random number. Both come to the same decision.
2. Each tells its other neighbour, the *outer* one, who now holds its old rung.
3. Partners that have traded pass on what they heard, since each has taken over the other's outer neighbour.
"""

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

# The coefficients that each parameter sets. The first orders the ladder.
_COEFFICIENTS = {"inertia": ("inertia",), "allocation": ("c1", "c2"), "activity": ("activity",)}

# The swarms' memory of who holds the rungs beside their own, and its columns.
_NEIGHBOURS = "ladder_neighbours"
_BELOW = 0
_ABOVE = 1
NOBODY = -1  # the neighbour beyond an end of the ladder

_RUNG = GAUGES.index("rung")
_TRIES = GAUGES.index("exchange_tries")
_TRADES = GAUGES.index("exchanges")
_DRAW = 2  # in an offer, the random number follows the score

# Messages are lists, since NumPy is slow to start on a few numbers after a step has emptied the cache.
Score = Sequence[float]
Message = tuple[int, list[float]]  # the number of the swarm that it is for, or NOBODY, and its content
Reply = list[float] | None  # None if the message was for NOBODY


def acceptance(cold: float, hot: float, cold_score: Score, hot_score: Score, scale_free: bool) -> float:
    """Return the probability that the swarms on two neighbouring rungs trade (Suzuki's Eqs. 9 and 10).

    Args:
        cold: The temperature of the lower rung.
        hot: That of the upper rung.
        cold_score: The score of the swarm on the lower rung.
        hot_score: That of the swarm on the upper rung.
        scale_free: True to use only the order of the two values, and the ratio of the temperatures.
    """
    if cold_score[VIOLATION] != hot_score[VIOLATION]:
        return float(hot_score[VIOLATION] < cold_score[VIOLATION])
    gap = float(hot_score[VALUE]) - float(cold_score[VALUE])
    if not gap > 0 or cold == hot:  # the gap between unusable scores is NaN
        return 1.0
    if cold <= 0:  # the limit of an infinite 1 / temperature
        return 0.0
    if scale_free:
        return cold / hot * math.exp(-1.0)
    return math.exp(-(1 / cold - 1 / hot) * gap)


class _Ladder:
    """The coefficients on each rung, spread evenly over their ranges (Suzuki's Eqs. 8, 12 and 15).

    Args:
        swarms: At least one swarm, whose schedules give the ranges.
        parameters: Those to exchange. The first is the temperature.
        rule: The option `exchange_rule`.
    """

    def __init__(self, swarms: Swarms, parameters: Sequence[str], rule: str) -> None:
        self._rule = rule
        # A lone swarm takes the middle of each range.
        heights = np.linspace(0, 1, swarms.count) if swarms.count > 1 else np.array([0.5])
        self.coefficients: dict[str, Floats] = {}
        for parameter in parameters:
            names = _COEFFICIENTS[parameter]
            ascending = np.argsort(swarms.ramp(names[0])[0], kind="stable")
            for name in names:
                bottom, top = swarms.ramp(name)[0, ascending]
                self.coefficients[name] = bottom + (top - bottom) * heights
        self._temperatures = self._values_of(parameters[0]).tolist()

    def _values_of(self, parameter: str) -> Floats:
        if parameter == "allocation":
            return self.coefficients["c1"] / (self.coefficients["c1"] + self.coefficients["c2"])
        return self.coefficients[parameter]

    def trade_probability(self, cold_rung: int, cold_score: Score, hot_score: Score) -> float:
        """Return the probability that the swarm on `cold_rung` trades with the one above it."""
        if self._rule == "free":
            return 1.0
        cold, hot = self._temperatures[cold_rung : cold_rung + 2]
        return acceptance(cold, hot, cold_score, hot_score, scale_free=self._rule == "scale-free")


class _Trader:
    """One swarm's side of one exchange. Each round has a method that writes and a method that reads.

    Args:
        swarms: This rank's swarms.
        local: The index of this one among them.
        ladder: The coefficients on each rung.
        exchange: The number of this exchange in the run.
        offer: The swarm's score, and then a random number.
    """

    def __init__(
        self, swarms: Swarms, local: int, ladder: _Ladder, exchange: int, offer: list[float]
    ) -> None:
        self._swarms = swarms
        self._local = local
        self._ladder = ladder
        self._offer = offer
        self._gauges = swarms.state.gauges[local]
        self._rung = int(self._gauges[_RUNG])
        self._neighbours = swarms.memory[_NEIGHBOURS][local]
        below, above = self._neighbours.tolist()
        # Exchanges pair rungs (0, 1), (2, 3), ... and then (1, 2), (3, 4), ...
        self._is_colder = (self._rung + exchange) % 2 == 1
        self._partner = above if self._is_colder else below
        self._outer = below if self._is_colder else above
        self._has_traded = False

    def offer(self) -> Message:
        return self._partner, self._offer

    def read_offer(self, theirs: Reply) -> None:
        """Decide whether to trade and, if so, take the partner's rung and its coefficients."""
        if theirs is None:
            return
        if self._is_colder:
            cold, hot = self._offer, theirs
            partners_rung = self._rung + 1
        else:
            cold, hot = theirs, self._offer
            partners_rung = self._rung - 1
        self._gauges[_TRIES] += 1
        # Both use the colder one's random number, so that they agree.
        probability = self._ladder.trade_probability(min(self._rung, partners_rung), cold, hot)
        self._has_traded = cold[_DRAW] < probability
        if self._has_traded:
            self._gauges[_RUNG] = partners_rung
            self._gauges[_TRADES] += 1
            for name, values in self._ladder.coefficients.items():
                self._swarms.ramp(name)[self._local] = values[partners_rung]

    def announcement(self) -> Message:
        """Tell the outer neighbour who now holds this swarm's old rung."""
        holder = self._partner if self._has_traded else int(self._swarms.numbers[self._local])
        return self._outer, [holder]

    def read_announcement(self, theirs: Reply) -> None:
        if theirs is not None:
            self._outer = int(theirs[0])

    def handover(self) -> Message:
        """Tell the partner, if it has taken this swarm's old rung, who is on its other side."""
        receiver = self._partner if self._has_traded else NOBODY
        return receiver, [self._outer]

    def read_handover(self, theirs: Reply) -> None:
        """Store who is now on each side of this swarm."""
        partners_side = _ABOVE if self._is_colder else _BELOW
        outer_side = _BELOW if self._is_colder else _ABOVE
        if theirs is None:
            self._neighbours[outer_side] = self._outer
        else:  # this swarm has stepped past its partner
            self._neighbours[outer_side] = self._partner
            self._neighbours[partners_side] = int(theirs[0])


def _swap(swarms: Swarms, messages: list[Message]) -> list[Reply]:
    """Send each local swarm's message, and return the reply to each."""
    replies: list[Reply] = [None] * len(messages)
    senders = [local for local, (receiver, _) in enumerate(messages) if receiver != NOBODY]
    if senders:
        receivers, contents = zip(*[messages[local] for local in senders])
        rows = swarms.swap(np.array(senders), np.array(receivers), np.array(contents, dtype=float))
        for local, row in zip(senders, rows.tolist()):
            replies[local] = row
    return replies


@dataclass
class Exchange(Part):
    """Spreads the range of each parameter in `over` across the swarms, and lets neighbours trade rungs.

    List it after the parts that set those ranges.

    Args:
        over: Some of "inertia", "allocation" and "activity". The first is the temperature.
        exchange_every: The steps between exchanges.
        exchange_rule: When a trade is accepted. "paper" follows Suzuki, "scale-free" ignores the
            objective's units, and "free" accepts every trade.
        exchange_on: The score that a swarm is judged by: its leader's ("best"), or that of its best present
            position ("current").
    """

    over: tuple[str, ...] = fixed(("inertia",))
    exchange_every: int = option(10, checks.count)
    exchange_rule: str = option("paper", checks.one_of("paper", "scale-free", "free"))
    exchange_on: str = option("best", checks.one_of("best", "current"))

    def period(self) -> int:
        return self.exchange_every

    def start(self, swarms: Swarms) -> None:
        """Put each swarm on the rung that has its number."""
        self._check_parameters()
        above = swarms.numbers + 1
        neighbours = swarms.remember(_NEIGHBOURS, NOBODY, (2,))
        neighbours[:, _BELOW] = swarms.numbers - 1
        neighbours[:, _ABOVE] = np.where(above < swarms.count, above, NOBODY)
        swarms.gauge("rung")[...] = swarms.numbers
        if len(swarms):
            self._ladder = _Ladder(swarms, self.over, self.exchange_rule)
            for name, values in self._ladder.coefficients.items():
                swarms.set_coefficient(name, values[swarms.numbers])

    def _check_parameters(self) -> None:
        if isinstance(self.over, str):
            self.over = (self.over,)
        if not self.over:
            raise InputError("Exchange needs at least one parameter to exchange.")
        for parameter in self.over:
            if parameter not in _COEFFICIENTS:
                raise unknown("parameter to exchange", parameter, _COEFFICIENTS)

    def act(self, swarms: Swarms) -> None:
        """Make one exchange, in the three rounds that this module's docstring describes."""
        draws = swarms.uniform().tolist()
        traders = [self._trader(swarms, local, swarms.step, draw) for local, draw in enumerate(draws)]

        offers = _swap(swarms, [trader.offer() for trader in traders])
        for trader, offer in zip(traders, offers):
            trader.read_offer(offer)

        announcements = _swap(swarms, [trader.announcement() for trader in traders])
        for trader, announcement in zip(traders, announcements):
            trader.read_announcement(announcement)

        handovers = _swap(swarms, [trader.handover() for trader in traders])
        for trader, handover in zip(traders, handovers):
            trader.read_handover(handover)

    def _trader(self, swarms: Swarms, local: int, step: int, draw: float) -> _Trader:
        if self.exchange_on == "current":
            scores = swarms.state.score[local]
            score = scores[ranking(scores)[0]]
        else:
            score = swarms.state.leader_score[local]
        return _Trader(swarms, local, self._ladder, step // self.exchange_every, [*score.tolist(), draw])

    def conversation(self, swarms: Swarms, k: int, step: int, draw: float) -> Generator[Message, Any, None]:
        """Yield one swarm's three messages of an exchange, and be sent the reply to each, or None.

        A fourth, empty message ends it. `act` does not use this: it is a thin wrapper, kept only because it
        is public.

        Args:
            swarms: This rank's swarms.
            k: The swarm's local index.
            step: The step that the exchange follows.
            draw: The swarm's next random number.
        """
        trader = self._trader(swarms, k, step, draw)
        trader.read_offer((yield trader.offer()))
        trader.read_announcement((yield trader.announcement()))
        trader.read_handover((yield trader.handover()))
        yield NOBODY, []
