"""How long evaluations take in an asynchronous job, and what follows from that."""

import collections
import statistics
import time

# The median time is taken over this many of the latest evaluations, or this many for each worker if more.
_RECENT_EVALUATIONS = 200
_RECENT_PER_WORKER = 4
_FEWEST_FOR_MEDIAN = 3  # evaluations that must have finished before any is overdue
_LEAST_OVERDUE_SECONDS = 1.0  # a shorter delay may be the machine's

# When rank 0 can evaluate as well as coordinate.
_QUICK_SECONDS = 0.02  # with quicker evaluations, it does better only to coordinate
_MOST_REPORTS_PER_SECOND = 300  # how many it can take beside an evaluation of its own
_MOST_BLOCKED_SHARE = 0.05  # of the evaluations' time, in which they let no other thread run
_HICCUP_SECONDS = 0.2  # allowed on top of that share where evaluations may be quick


class RunTimes:
    """Times the trials that `workers` ranks evaluate."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._first_started_at = 0.0
        self._started_at: dict[int, float] = {}  # of the running trials, by number
        window = max(_RECENT_EVALUATIONS, _RECENT_PER_WORKER * workers)
        self._recent_seconds: collections.deque[float] = collections.deque(maxlen=window)
        # Totals over the trials that have ended.
        self._count = 0
        self._seconds = 0.0
        self._blocked_seconds = 0.0

    def start(self, number: int) -> None:
        """Note that a trial has gone out."""
        now = time.monotonic()
        self._started_at[number] = now
        if not self._first_started_at:
            self._first_started_at = now

    def end(self, number: int, seconds: float, blocked_seconds: float, has_value: bool) -> None:
        """Note that a trial took `seconds`, and for `blocked_seconds` of them let no other thread run."""
        del self._started_at[number]
        self._count += 1
        self._seconds += seconds
        self._blocked_seconds += blocked_seconds
        if has_value:  # a crash or a NaN says nothing of the usual time
            self._recent_seconds.append(seconds)

    def _running_seconds(self, now: float) -> dict[int, float]:
        return {number: now - started_at for number, started_at in self._started_at.items()}

    def busy(self) -> float | None:
        """Return the share of all ranks' time, since the first trial went out, that went on evaluating."""
        now = time.monotonic()
        evaluating = self._seconds + sum(self._running_seconds(now).values())
        if not evaluating:
            return None
        available = self._workers * (now - self._first_started_at)
        return min(evaluating / available, 1.0)

    def overdue(self, factor: float) -> dict[int, float]:
        """Return the running time, by number, of each trial that has run for `factor` times the median.

        The first to finish are the quickest, so those still running count too, and most must have finished.
        """
        running = self._running_seconds(time.monotonic())
        if len(self._recent_seconds) < max(len(running), _FEWEST_FOR_MEDIAN):
            return {}
        median = statistics.median_high([*self._recent_seconds, *running.values()])
        limit = max(factor * median, _LEAST_OVERDUE_SECONDS)
        return {number: seconds for number, seconds in running.items() if seconds > limit}

    def leaves_room(self, may_be_quick: bool) -> bool:
        """Return whether a thread on rank 0 could coordinate while that rank evaluates.

        The objective must let another thread run. Unless it `may_be_quick`, it must also be slow enough for
        that thread to keep up with the reports.
        """
        if self._count == 0:
            return False
        most_blocked = _MOST_BLOCKED_SHARE * self._seconds
        if may_be_quick:
            return self._blocked_seconds <= most_blocked + _HICCUP_SECONDS
        least_seconds = max(_QUICK_SECONDS, self._workers / _MOST_REPORTS_PER_SECOND)
        return self._blocked_seconds <= most_blocked and self._seconds / self._count >= least_seconds
