"""What a signal to stop means for the evaluation that is running.

A scheduler signals every process of a job. A solver may then print its partial value and exit 0, and a child
of a Python objective may die. Neither says anything about the point, so such an evaluation is discarded.
"""

import contextlib
import math
import resource
import signal
import time
from collections.abc import Callable, Iterator

from ppso_mpi.errors import Abandoned
from ppso_mpi.parallel.team import Team
from ppso_mpi.signals import STOP_SIGNALS, Signals, is_main_thread, signal_main_thread
from ppso_mpi.storage.lock import HEARTBEATS

_CANCEL_SIGNAL = signal.SIGURG  # it does nothing by default, and has no other use here
# How a child that a stop signal ended may report it: to `subprocess`, by itself, or through a shell.
_SIGNALLED_RETURN_CODES = {code for number in STOP_SIGNALS for code in (-number, number, 128 + number)}

# Our own signal may come just after a child's, so an evaluation with children is followed by a wait for it.
_LONGEST_WAIT_SECONDS = 0.3  # the wait after an evaluation that looks as if it was signalled
_USUAL_WAIT_SHARE = 0.01  # the wait after any other, as a share of its time
_POLL_SECONDS = 0.01  # how often to look for the signal meanwhile
# An evaluation's time is usual within this factor of the earlier ones, with some slack for the machine.
_USUAL_FACTOR = 2
_USUAL_SLACK_SECONDS = 0.05


class Interruption:
    """Decides when the running evaluation is given up, after a stop signal or a cancellation.

    It does so by raising `Abandoned`. `is_program` says whether the model is an external program, and
    `meanwhile` is called at every `poll`.
    """

    def __init__(
        self, signals: Signals, team: Team, is_program: bool, meanwhile: Callable[[], object]
    ) -> None:
        self.signals = signals
        self._team = team
        self._is_program = is_program
        self._meanwhile = meanwhile
        self.may_abandon = False  # whether a step can be given up with little lost
        self.is_cancelled = False
        self.has_broken_in = False  # whether a cancellation has raised `Abandoned` inside the objective
        self._is_cancellable = False
        self._child_usage_at_start = _usage_of_ended_children()
        self._shortest_seconds = math.inf
        self._longest_seconds = 0.0

    @contextlib.contextmanager
    def cancellable(self) -> Iterator[None]:
        """Let `cancel` break into Python code within this context, if it runs on the main thread."""
        previous_handler = signal.getsignal(_CANCEL_SIGNAL)
        # None is a handler installed from C, which could not be put back.
        self._is_cancellable = is_main_thread() and not self._is_program and previous_handler is not None
        if self._is_cancellable:
            signal.signal(_CANCEL_SIGNAL, self._break_in)
        try:
            yield
        finally:
            if self._is_cancellable:
                signal.signal(_CANCEL_SIGNAL, previous_handler)

    def begin(self) -> None:
        """Forget any cancellation, as a new evaluation begins."""
        self.is_cancelled = False
        self.has_broken_in = False

    def cancel(self, may_break_in: bool) -> None:
        """Mark the running evaluation as no longer wanted, and perhaps break into it, from another thread."""
        self.is_cancelled = True
        if may_break_in and self._is_cancellable:
            signal_main_thread(_CANCEL_SIGNAL)

    def _break_in(self, *_: object) -> None:
        if self.is_cancelled and self.signals.may_break_in:
            self.signals.may_break_in = False
            self.has_broken_in = True
            raise Abandoned

    def poll(self) -> bool:
        """Return whether a stop has been asked for, or raise if the work under way must end at once.

        It is called between evaluations and during long ones.
        """
        self._team.check()
        self._meanwhile()
        if self.is_cancelled:
            raise Abandoned
        if self.signals.received_at is None:
            return False
        if self._is_program or (self.may_abandon and self.signals.is_overdue):
            raise Abandoned
        return True

    def review(self, seconds: float, error: BaseException | None) -> None:
        """Raise `Abandoned` if a signal may have shaped the evaluation that has just ended."""
        has_had_children = self._is_program or _usage_of_ended_children() != self._child_usage_at_start
        if has_had_children:
            self._wait_for_signal(self._seconds_to_wait(seconds, error))
            self._shortest_seconds = min(self._shortest_seconds, seconds)
            self._longest_seconds = max(self._longest_seconds, seconds)
        if self.signals.received_at is None:
            return
        if has_had_children or error or _has_live_children():
            raise Abandoned

    def _seconds_to_wait(self, seconds: float, error: BaseException | None) -> float:
        """Return how long to wait for a signal, after an evaluation that took `seconds`."""
        least_usual = self._shortest_seconds / _USUAL_FACTOR
        most_usual = self._longest_seconds * _USUAL_FACTOR + _USUAL_SLACK_SECONDS
        is_usual = least_usual < seconds < most_usual
        if not is_usual or getattr(error, "returncode", None) in _SIGNALLED_RETURN_CODES:
            return _LONGEST_WAIT_SECONDS
        return min(_USUAL_WAIT_SHARE * seconds, _LONGEST_WAIT_SECONDS)

    def _wait_for_signal(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.signals.received_at is None:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return
            time.sleep(min(remaining, _POLL_SECONDS))


def _usage_of_ended_children() -> int:
    """Return a number that grows whenever a child process is reaped: the page faults of all such."""
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


def _has_live_children() -> bool:
    """Return whether this process has a child other than a lock's heartbeat, or cannot tell."""
    import psutil

    try:
        return any(child.pid not in HEARTBEATS for child in psutil.Process().children())
    except psutil.Error:
        return True
