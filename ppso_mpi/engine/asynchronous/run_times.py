"""How long evaluations take in an asynchronous job, and what follows from that."""

import collections
import statistics
import time

_LEAST_LIMIT = 1.0  # seconds; a shorter delay may be the machine's
_QUICK_SECONDS, _HICCUP_SECONDS = 0.02, 0.2
_MOST_REPORTS_PER_SECOND = 300  # that rank 0 can take beside an evaluation of its own
_MOST_BLOCKED = 0.05  # of an evaluation's time


class RunTimes:
    def __init__(self, workers: int) -> None:
        self._workers, self._began = workers, 0.0
        self._started: dict[int, float] = {}  # by trial number
        self._recent: collections.deque[float] = collections.deque(maxlen=max(200, 4 * workers))
        self._seconds = self._blocked_seconds = 0.0
        self._count = 0

    def start(self, number: int) -> None:
        self._started[number] = time.monotonic()
        self._began = self._began or self._started[number]

    def end(self, number: int, seconds: float, blocked_seconds: float, has_value: bool) -> None:
        del self._started[number]
        self._seconds, self._blocked_seconds = (
            self._seconds + seconds,
            self._blocked_seconds + blocked_seconds,
        )
        self._count += 1
        if has_value:  # a crash says nothing of the usual time
            self._recent.append(seconds)

    def busy(self) -> float | None:
        """The share of all ranks' time, since the first trial went out, that went on evaluating."""
        now = time.monotonic()
        seconds = self._seconds + sum(now - each for each in self._started.values())
        return min(seconds / (self._workers * (now - self._began)), 1.0) if seconds else None

    def overdue(self, factor: float) -> dict[int, float]:
        """The trials that have run for `factor` times the median, with their times.

        The first to finish are the quickest, so those still running count too, and most must have finished.
        """
        now = time.monotonic()
        running = {number: now - started for number, started in self._started.items()}
        if len(self._recent) < max(len(running), 3):
            return {}
        limit = max(factor * statistics.median_high([*self._recent, *running.values()]), _LEAST_LIMIT)
        return {number: seconds for number, seconds in running.items() if seconds > limit}

    def leaves_room(self, may_be_quick: bool) -> bool:
        """Whether the objective lets another thread run, and is slow enough for that thread to keep up."""
        allowed = _MOST_BLOCKED * self._seconds + may_be_quick * _HICCUP_SECONDS
        if not self._count or self._blocked_seconds > allowed:
            return False
        least = max(_QUICK_SECONDS, self._workers / _MOST_REPORTS_PER_SECOND)
        return may_be_quick or self._seconds / self._count >= least
