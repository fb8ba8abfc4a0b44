"""Turning TERM, USR1 and Ctrl-C into a request to stop."""

import signal
import threading
import time
from typing import Any

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_active: list["Signals"] = []


class Signals:
    """While in force, a signal is only noted. Slurm repeats TERM, so only a second Ctrl-C is impatient.

    Nested uses share the outermost one, so a signal that arrives during start-up is not lost.
    """

    def __init__(self) -> None:
        self.received_at: float | None = None
        self._interrupted_at: float | None = None
        self._previous: dict[int, Any] = {}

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
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: object) -> None:
        now = time.monotonic()
        self.received_at = self.received_at or now
        if number == signal.SIGINT:
            self._interrupted_at = self._interrupted_at or now
            if now - self._interrupted_at > 0.2:  # a terminal and a launcher may both deliver the first
                raise KeyboardInterrupt
