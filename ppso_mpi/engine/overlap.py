"""Steps with a compiled objective, in which exchanges overlap with computing.

A swarm needs only its partner's score to go on. So while one waits for another rank, the rank flies its other
swarms, which may get some exchanges ahead. Each swarm does what it would have done, so the bits are the same.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.pso.exchange import NOBODY, ROUNDS, Conversation, Exchange
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.parallel.team import pause
from ppso_mpi.swarm import kernels, streams
from ppso_mpi.swarm.layout import HistoryBuffer, State

# A swarm's coordinates times the steps between exchanges. With less, scheduling costs more than it saves.
LEAST_WORK = 200_000
_MOST_SWARMS = 16  # on a rank, all of which are looked at after each flight
Fly = Callable[[State, HistoryBuffer, int, int], None]


@dataclass
class _Swarm:
    local: int
    number: int
    state: State
    history: HistoryBuffer
    step: int
    may_fly: bool = True
    conversation: Conversation | None = None
    exchange_step: int = 0  # of its latest conversation
    sent: int = 0  # messages of that one
    awaited: int = NOBODY


class Overlap:
    def __init__(self, swarms: Swarms, exchange: Exchange, fly: Fly) -> None:
        self._swarms, self._team, self._exchange, self._fly = swarms, swarms.team, exchange, fly
        self._arrived: dict[tuple[int, int, int], list[float]] = {}  # by receiver, step and round

    @staticmethod
    def of(swarms: Swarms, acting: list[Part], fly: Fly) -> "Overlap | None":
        """None, on every rank, unless each has other work to turn to."""
        if len(acting) != 1 or type(exchange := acting[0]) is not Exchange:
            return None
        work = swarms.particles * swarms.dimensions * exchange.period()
        is_worthwhile = (
            1 < swarms.team.size < swarms.count <= _MOST_SWARMS * swarms.team.size and work >= LEAST_WORK
        )
        return Overlap(swarms, exchange, fly) if is_worthwhile else None

    def advance(self, last: int, history: HistoryBuffer) -> None:
        """Take every swarm to the end of step `last`, with its exchange and its history."""
        swarms, own = self._swarms, []
        for k, number in enumerate(swarms.numbers.tolist()):
            state = State._make(array[k : k + 1] for array in swarms.state)
            rows = history._replace(gauges=history.gauges[k : k + 1], positions=history.positions[k : k + 1])
            own.append(_Swarm(k, number, state, rows, swarms.step))
        polls = itertools.count()
        while True:
            self._arrived.update(self._team.inbox())
            while sum(map(self._converse, own)):
                pass
            if ready := [each for each in own if each.may_fly and each.step < last]:
                self._fly_on(self._most_urgent(ready), last)
                polls = itertools.count()
            elif all(each.may_fly and not each.conversation for each in own):
                break
            else:
                self._team.check()
                pause(next(polls))
        swarms.step = last

    def _most_urgent(self, ready: list[_Swarm]) -> _Swarm:
        """Other ranks wait for the swarms beside theirs on the ladder, so those are kept furthest ahead."""
        rungs, rank = self._swarms.gauge("rung").tolist(), self._team.rank
        edges = [
            rung
            for rung, beside in zip(rungs, self._swarms.memory["ladder_neighbours"].tolist())
            if any(each != NOBODY and self._home(each) != rank for each in beside)
        ]

        def lateness(swarm: _Swarm) -> float:
            depth = min((abs(rungs[swarm.local] - edge) for edge in edges), default=0)
            return swarm.step + 2 * self._exchange.period() * depth

        return min(ready, key=lateness)

    def _home(self, number: int) -> int:
        return self._team.home(number, self._swarms.count)

    def _fly_on(self, swarm: _Swarm, last: int) -> None:
        period = self._exchange.period()
        first, swarm.step = swarm.step + 1, min(last, swarm.step + period - swarm.step % period)
        self._fly(swarm.state, swarm.history, first, swarm.step)
        swarm.may_fly = swarm.step % period != 0
        if swarm.may_fly:
            self._record(swarm)

    def _record(self, swarm: _Swarm) -> None:
        row, between = divmod(swarm.step - 1, swarm.history.stride)
        if not between:
            kernels.record(swarm.state, self._swarms.rules, swarm.history, swarm.step, row)

    def _converse(self, swarm: _Swarm) -> bool:
        """Take its conversation one message further, if that can be done now."""
        if swarm.conversation is None:
            if swarm.may_fly:
                return False
            draw = streams.draw(swarm.state.stream, ()).item()
            swarm.conversation = self._exchange.conversation(self._swarms, swarm.local, swarm.step, draw)
            swarm.exchange_step, swarm.sent, swarm.awaited = swarm.step, 0, NOBODY
        answer = self._arrived.pop((swarm.number, swarm.exchange_step, swarm.sent), None)
        if answer is None and swarm.awaited != NOBODY:
            return False
        swarm.awaited, row = swarm.conversation.send(answer)
        swarm.sent += 1
        if swarm.sent == 2:  # the first answer has decided the trade
            swarm.may_fly = True
            self._record(swarm)
        if swarm.sent > ROUNDS:
            swarm.conversation = None
        elif swarm.awaited != NOBODY:
            self._send((swarm.awaited, swarm.exchange_step, swarm.sent), row)
        return True

    def _send(self, address: tuple[int, int, int], row: list[float]) -> None:
        if (rank := self._home(address[0])) == self._team.rank:
            self._arrived[address] = row
        else:
            self._team.mail((address, row), rank)
