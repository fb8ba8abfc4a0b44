"""What a signal to stop means for the evaluation that is running.

A scheduler signals every process of a job. A solver may then print its partial value and exit 0, and a child
of a Python objective may die. Neither says anything about the point, so such an evaluation is discarded.
"""

import contextlib
import math
import resource
import signal
import threading
import time
from collections.abc import Callable, Iterator

from ppso_mpi.errors import Abandoned
from ppso_mpi.parallel.team import Team
from ppso_mpi.signals import STOP_SIGNALS, Signals
from ppso_mpi.storage.lock import HEARTBEATS

_CANCEL = signal.SIGURG  # which does nothing by default, and has no other use here
_LONGEST_HOLD = 0.3  # seconds
_SIGNALLED = {status for number in STOP_SIGNALS for status in (-number, number, 128 + number)}


def _reaped_children() -> int:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


class Interruption:
    def __init__(
        self, signals: Signals, team: Team, is_program: bool, meanwhile: Callable[[], object]
    ) -> None:
        self.signals, self._team, self._is_program, self._meanwhile = signals, team, is_program, meanwhile
        self.may_abandon = False  # whether a step can be given up with little lost
        self.is_cancelled = self.has_broken_in = self._is_cancellable = False
        self._reaped = _reaped_children()
        self._shortest, self._longest = math.inf, 0.0

    @contextlib.contextmanager
    def cancellable(self) -> Iterator[None]:
        """Let `cancel` break into Python code. Only the main thread can be broken into."""
        is_main = threading.current_thread() is threading.main_thread()
        self._is_cancellable = is_main and not self._is_program and signal.getsignal(_CANCEL) is not None
        previous = self._is_cancellable and signal.signal(_CANCEL, self._break_in)
        try:
            yield
        finally:
            if self._is_cancellable:
                signal.signal(_CANCEL, previous)

    def begin(self) -> None:
        self.is_cancelled = self.has_broken_in = False

    def cancel(self, may_break_in: bool) -> None:
        """From another thread: the evaluation under way is no longer wanted."""
        self.is_cancelled = True
        if may_break_in and self._is_cancellable:
            signal.pthread_kill(threading.main_thread().ident or 0, _CANCEL)

    def _break_in(self, *_: object) -> None:
        if self.is_cancelled and self.signals.may_break_in:
            self.signals.may_break_in, self.has_broken_in = False, True
            raise Abandoned

    def poll(self) -> bool:
        """Called between and during evaluations. Returns whether a stop has been asked for."""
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
        has_children = self._is_program or _reaped_children() != self._reaped
        if has_children:  # our own signal may be just behind the child's
            is_usual = self._shortest / 2 < seconds < 2 * self._longest + 0.05
            is_suspect = not is_usual or getattr(error, "returncode", None) in _SIGNALLED
            self._shortest, self._longest = min(self._shortest, seconds), max(self._longest, seconds)
            deadline = time.monotonic() + (_LONGEST_HOLD if is_suspect else min(seconds / 100, _LONGEST_HOLD))
            while self.signals.received_at is None and (left := deadline - time.monotonic()) > 0:
                time.sleep(min(left, 0.01))
        if self.signals.received_at is not None and (has_children or error or _has_live_children()):
            raise Abandoned


def _has_live_children() -> bool:
    import psutil

    try:
        return any(each.pid not in HEARTBEATS for each in psutil.Process().children())
    except psutil.Error:
        return True
