"""Turning TERM, USR1 and Ctrl-C into a request to stop."""

# `signal` wraps this, and its attempts to turn each handler into an enum take 5% of a short run.
import _signal  # type: ignore[import-not-found]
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
_SAME_CTRL_C_SECONDS = 0.2  # a terminal and a launcher may both deliver one Ctrl-C, within this time
_REMINDER_SECONDS = 0.5  # how often to look whether the step's time is up, after a signal

_active: list["Signals"] = []  # those in force, the outermost first
_forking_thread = threading.local()  # its `signal_mask` from before a fork, or None if that was not changed


class Signals:
    """A context in which a stop signal is only noted, so that the run can finish its step and save.

    A second Ctrl-C raises `KeyboardInterrupt`. A second TERM does nothing more, because Slurm repeats it.
    Nested uses share the outermost one, so a signal that arrives during start-up is not lost.
    """

    def __init__(self) -> None:
        self.received_at: float | None = None
        self.may_break_in = False  # whether the code now running may be ended once the step's time is up
        self.answers_ctrl_c = True  # whether this process tells the user that it is stopping
        self._first_ctrl_c_at: float | None = None
        self._previous_handlers: dict[int, Any] = {}
        self._reminder: threading.Thread | None = None
        self._has_ended = threading.Event()

    def __enter__(self) -> "Signals":
        if not is_main_thread():
            return self
        if not _active:
            self._install_handlers()
        _active.append(self)
        return _active[0]

    def __exit__(self, *_: object) -> None:
        if self in _active:
            _active.remove(self)
        self._has_ended.set()
        if self._reminder:
            self._reminder.join()
        self._restore_handlers()

    def _install_handlers(self) -> None:
        for number in STOP_SIGNALS:
            # None is a handler installed from C, which could not be put back.
            if _signal.getsignal(number) is not None:
                self._previous_handlers[number] = _signal.signal(number, self._handle)

    def _restore_handlers(self) -> None:
        for number, handler in self._previous_handlers.items():
            _signal.signal(number, handler)

    @property
    def is_overdue(self) -> bool:
        """Whether a signal has come, and the step has used up its time to finish."""
        return self.received_at is not None and time.monotonic() - self.received_at > FINISH_STEP_SECONDS

    def _handle(self, number: int, _: object) -> None:
        """Note a stop signal, and break into the running code if its time is up."""
        now = time.monotonic()
        if self.received_at is None:
            self.received_at = now
            self._start_reminder()
        if number == signal.SIGINT:
            self._handle_ctrl_c(now)
        if self.may_break_in and self.is_overdue:
            self.may_break_in = False
            raise Abandoned

    def _handle_ctrl_c(self, now: float) -> None:
        if self._first_ctrl_c_at is None:
            self._first_ctrl_c_at = now
            if self.answers_ctrl_c:
                with contextlib.suppress(OSError):  # not print, which this handler may have interrupted
                    os.write(2, b"\nppso-mpi: stopping and saving. Press Ctrl-C again to quit at once.\n")
        elif now - self._first_ctrl_c_at > _SAME_CTRL_C_SECONDS:
            raise KeyboardInterrupt

    def _start_reminder(self) -> None:
        if signal.SIGUSR1 in self._previous_handlers and not self._has_ended.is_set():
            self._reminder = threading.Thread(target=self._remind, daemon=True)
            self._reminder.start()

    def _remind(self) -> None:
        """Signal the main thread again once its time is up. Only a signal wakes it from a sleep or a wait."""
        while not self._has_ended.wait(_REMINDER_SECONDS):
            if self.may_break_in and self.is_overdue and signal.getsignal(signal.SIGUSR1) == self._handle:
                signal_main_thread(signal.SIGUSR1)


def is_main_thread() -> bool:
    """Return whether this is the main thread, which alone may set and run signal handlers."""
    return threading.current_thread() is threading.main_thread()


def signal_main_thread(number: int) -> None:
    signal.pthread_kill(threading.main_thread().ident or 0, number)


def _block_signals_for_fork() -> None:
    """Hold stop signals back, so that none reaches the child before it has its own handlers again."""
    _forking_thread.signal_mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS) if _active else None


def _unblock_signals() -> None:
    if _forking_thread.signal_mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking_thread.signal_mask)


def _reset_forked_child() -> None:
    """Give a child the previous handlers. `multiprocessing` ends a worker by TERM, which ours only notes."""
    if _active:
        signal.set_wakeup_fd(-1)
        _active[0]._restore_handlers()
        _active.clear()
    _unblock_signals()


os.register_at_fork(
    before=_block_signals_for_fork, after_in_parent=_unblock_signals, after_in_child=_reset_forked_child
)
