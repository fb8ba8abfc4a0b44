"""Ending a process whose objective will not return after a signal, so that its job can be requeued.

Code that stays in C, Fortran or numba never lets Python's signal handlers run. This thread needs no Python.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types

from ppso_mpi.errors import EXIT_INTERRUPTED
from ppso_mpi.signals import STOP_SIGNALS
from ppso_mpi.swarm.jit import Kernel

PATIENCE_SECONDS = 25  # Slurm's default is 30 s from TERM to KILL
_DISARMED, _ARMED, _ENDED = range(3)
_TERM, _USR1, _INT = map(int, STOP_SIGNALS)
_LAST_WORDS = (
    b"ppso-mpi: an evaluation would not stop, so it is cut off. The checkpoint and the log resume.\n"
)

_read = types.ExternalFunction("read", types.intp(types.intc, types.uintp, types.uintp))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_exit = types.ExternalFunction("_exit", types.void(types.intc))


def _watch(pipe: int, state: Any, number: Any, words: Any, patience: int) -> None:
    while number[0] != _TERM and number[0] != _USR1 and number[0] != _INT:
        if _read(pipe, number.ctypes.data, 1) == 0:
            return
    waited = 0
    while state[0] != _ENDED:
        waited += _poll(0, 0, 100) == 0  # a sleep, which counts unless a signal cut it short
        if waited > 10 * patience and state[0] == _ARMED:
            _write(2, words.ctypes.data, len(words))
            _exit(EXIT_INTERRUPTED)


_BYTES = types.uint8[::1]
WATCH = Kernel(_watch, (types.int64, _BYTES, _BYTES, _BYTES, types.int64))


class Watchdog:
    def __init__(self) -> None:
        self._state = np.array([_DISARMED], dtype=np.uint8)

    def arm(self, is_armed: bool) -> None:
        self._state[0] = _ARMED if is_armed else _DISARMED

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        before, self._state[0] = self._state[0], _DISARMED
        try:
            yield
        finally:
            self._state[0] = before

    @contextlib.contextmanager
    def watching(self, speaks: bool) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        ours, signals = os.pipe()
        os.set_blocking(signals, False)
        previous = signal.set_wakeup_fd(signals, warn_on_full_buffer=False)
        words = np.frombuffer(_LAST_WORDS * speaks, dtype=np.uint8).copy()
        arguments = (ours, self._state, np.zeros(1, dtype=np.uint8), words, PATIENCE_SECONDS)
        thread = threading.Thread(target=WATCH.compiled, args=arguments, daemon=True)
        thread.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
            self._state[0] = _ENDED
            os.write(signals, bytes([_TERM]))  # wakes the thread, even if a forked child holds the pipe open
            thread.join()
            os.close(signals)
            os.close(ours)
