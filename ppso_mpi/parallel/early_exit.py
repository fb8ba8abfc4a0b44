"""Ending the job when a script fails on one rank before it has started MPI.

MPICH's launcher does not notice such an exit, and leaves the other ranks waiting in `MPI_Init` for ever. This
module is imported with the package, so it loads nothing else.
"""

import atexit
import contextlib
import os
import signal
import stat
import sys
from types import TracebackType
from typing import Any, NoReturn

_WAIT_SECONDS = 20  # how long a failed rank waits for the others to start MPI, which an abort needs


class _Guard:
    """Notes the status with which the script ends, and aborts the job at exit if that is a failure."""

    def __init__(self) -> None:
        self._pid = os.getpid()
        self._status = 0
        self._is_active = True
        self._previous_excepthook = sys.excepthook
        self._previous_exit = sys.exit

    def install(self) -> None:
        sys.excepthook = self._note_exception
        sys.exit = self._note_exit
        atexit.register(self._abort_if_failed)

    def deactivate(self) -> None:
        self._is_active = False
        if sys.exit == self._note_exit:
            sys.exit = self._previous_exit

    def _note_exception(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        self._status = 1
        self._previous_excepthook(kind, error, trace)

    def _note_exit(self, status: Any = None, /) -> NoReturn:
        if isinstance(status, int):
            self._status = status
        else:  # Python prints anything but None, and exits with 1
            self._status = 0 if status is None else 1
        raise SystemExit(status)

    def _abort_if_failed(self) -> None:
        is_forked_child = os.getpid() != self._pid
        if not self._is_active or self._status == 0 or is_forked_child:
            return
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(AttributeError, OSError, ValueError):
                stream.flush()
        # The others may never start MPI. The launcher does notice a death by signal.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_WAIT_SECONDS)
        with contextlib.suppress(ImportError, RuntimeError):
            from mpi4py import MPI

            if MPI.Is_initialized() and not MPI.Is_finalized():
                MPI.COMM_WORLD.Abort(self._status)


_guard: _Guard | None = None


def stand_guard() -> None:
    """Start to watch for a failure, if this process is one of several ranks under MPICH's launcher."""
    global _guard
    if _is_one_of_several_ranks():
        _guard = _Guard()
        _guard.install()


def stand_down() -> None:
    """Stop watching. From here on the ranks can talk, and settle a failure among themselves."""
    if _guard is not None:
        _guard.deactivate()


def _is_one_of_several_ranks() -> bool:
    """Return whether this process holds the launcher's socket. A rank's children inherit just its number."""
    try:
        ranks = int(os.environ["PMI_SIZE"])
        descriptor = int(os.environ["PMI_FD"])
        return ranks > 1 and stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except (KeyError, ValueError, OSError):
        return False
