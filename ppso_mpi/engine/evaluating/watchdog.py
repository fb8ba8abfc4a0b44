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
from ppso_mpi.signals import STOP_SIGNALS, is_main_thread
from ppso_mpi.swarm.jit import Kernel

PATIENCE_SECONDS = 25  # from a signal to the forced exit. Slurm's default is 30 s from TERM to KILL
_TICK_MILLISECONDS = 100  # how often the thread looks at its state, after a signal
_STDERR_DESCRIPTOR = 2
_EXIT_MESSAGE = (
    b"ppso-mpi: an evaluation would not stop, so it is cut off. The checkpoint and the log resume.\n"
)

_DISARMED, _ARMED, _ENDED = range(3)  # the watchdog's states
_TERM, _USR1, _INT = map(int, STOP_SIGNALS)

# The C library's functions of these names. Pointers are passed as integers.
_read = types.ExternalFunction("read", types.intp(types.intc, types.uintp, types.uintp))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_exit = types.ExternalFunction("_exit", types.void(types.intc))


def _watch(pipe: int, state: Any, signal_number: Any, message: Any, patience_seconds: int) -> None:
    """Wait for a stop signal, and end the process if the watchdog is armed once its patience has run out.

    Python writes each signal's number to `pipe`. `state` and `signal_number` are arrays of one byte.
    """
    while signal_number[0] != _TERM and signal_number[0] != _USR1 and signal_number[0] != _INT:
        if _read(pipe, signal_number.ctypes.data, 1) == 0:  # the pipe was closed
            return
    waited_milliseconds = 0
    while state[0] != _ENDED:
        # Polling no files is a sleep. It returns 0 unless a signal cut it short.
        if _poll(0, 0, _TICK_MILLISECONDS) == 0:
            waited_milliseconds += _TICK_MILLISECONDS
        if waited_milliseconds > 1000 * patience_seconds and state[0] == _ARMED:
            _write(_STDERR_DESCRIPTOR, message.ctypes.data, len(message))
            _exit(EXIT_INTERRUPTED)


_BYTES = types.uint8[::1]
WATCH = Kernel(_watch, (types.int64, _BYTES, _BYTES, _BYTES, types.int64))


class Watchdog:
    """Runs a thread that ends the process, if it is still running and armed long after a stop signal."""

    def __init__(self) -> None:
        self._state = np.array([_DISARMED], dtype=np.uint8)  # an array, so that the thread sees changes

    def arm(self, is_armed: bool) -> None:
        """Allow or forbid the thread to end the process."""
        self._state[0] = _ARMED if is_armed else _DISARMED

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        """Disarm the watchdog within this context."""
        previous_state = self._state[0]
        self._state[0] = _DISARMED
        try:
            yield
        finally:
            self._state[0] = previous_state

    @contextlib.contextmanager
    def watching(self, speaks: bool) -> Iterator[None]:
        """Run the thread within this context. If it `speaks`, it says why before it ends the process."""
        if not is_main_thread():
            yield
            return
        read_end, write_end = os.pipe()
        os.set_blocking(write_end, False)
        previous_descriptor = signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        signal_number = np.zeros(1, dtype=np.uint8)  # made here, since a kernel cannot allocate
        message = np.frombuffer(_EXIT_MESSAGE if speaks else b"", dtype=np.uint8).copy()
        arguments = (read_end, self._state, signal_number, message, PATIENCE_SECONDS)
        thread = threading.Thread(target=WATCH.compiled, args=arguments, daemon=True)
        thread.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous_descriptor)
            self._state[0] = _ENDED
            # This wakes the thread, even if a forked child holds the pipe open.
            os.write(write_end, bytes([_TERM]))
            thread.join()
            os.close(write_end)
            os.close(read_end)
