"""Turning TERM, USR1 and Ctrl-C into a request to stop."""

import contextlib
import os
import signal
import threading
import time
from typing import Any

from ppso_mpi.errors import Abandoned

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# After a signal, the step under way has this long to finish. Slurm's default is 30 s from TERM to KILL.
FINISH_STEP_SECONDS = 10.0
_active: list["Signals"] = []
_masks = threading.local()


class Signals:
    """While in force, a signal is only noted. Slurm repeats TERM, so only a second Ctrl-C is impatient.

    Nested uses share the outermost one, so a signal that arrives during start-up is not lost.
    """

    def __init__(self) -> None:
        self.received_at: float | None = None
        self.may_break_in = False  # whether the code now running may be ended once the step's time is up
        self.answers_ctrl_c = True
        self._interrupted_at: float | None = None
        self._previous: dict[int, Any] = {}
        self._reminder: threading.Thread | None = None
        self._has_ended = threading.Event()

    def __enter__(self) -> "Signals":
        if threading.current_thread() is not threading.main_thread():
            return self  # Python gives signals to the main thread alone
        if not _active:
            # None is a handler installed from C, which could not be put back.
            ours = (number for number in STOP_SIGNALS if signal.getsignal(number) is not None)
            self._previous = {number: signal.signal(number, self._note) for number in ours}
        _active.append(self)
        return _active[0]

    def __exit__(self, *_: object) -> None:
        if self in _active:
            _active.remove(self)
        self._has_ended.set()
        if self._reminder:
            self._reminder.join()
        self._put_back()

    def _put_back(self) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @property
    def is_overdue(self) -> bool:
        return self.received_at is not None and time.monotonic() - self.received_at > FINISH_STEP_SECONDS

    def _note(self, number: int, _: object) -> None:
        now, is_first = time.monotonic(), self.received_at is None
        self.received_at = self.received_at or now
        if is_first and signal.SIGUSR1 in self._previous and not self._has_ended.is_set():
            self._reminder = threading.Thread(target=self._remind, daemon=True)
            self._reminder.start()
        if number == signal.SIGINT:
            if self._interrupted_at is None and self.answers_ctrl_c:
                with contextlib.suppress(OSError):  # not print, which this handler may have interrupted
                    os.write(2, b"\nppso-mpi: stopping and saving. Press Ctrl-C again to quit at once.\n")
            self._interrupted_at = self._interrupted_at or now
            if now - self._interrupted_at > 0.2:  # a terminal and a launcher may both deliver the first
                raise KeyboardInterrupt
        if self.may_break_in and self.is_overdue:
            self.may_break_in = False
            raise Abandoned

    def _remind(self) -> None:
        """Only a signal wakes the main thread from a sleep or a wait."""
        while not self._has_ended.wait(0.5):
            if self.may_break_in and self.is_overdue and signal.getsignal(signal.SIGUSR1) == self._note:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)


def _before_fork() -> None:
    """Until the child has its own handlers back, a signal to it must wait."""
    _masks.before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS) if _active else None


def _after_fork() -> None:
    if _masks.before is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _masks.before)


def _in_forked_child() -> None:
    """A worker of `multiprocessing` is ended by TERM, which our handler would only note."""
    if _active:
        signal.set_wakeup_fd(-1)
        _active[0]._put_back()
        _active.clear()
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child)
