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

_WAIT_SECONDS = 20
_guard: dict[str, Any] = {}


def stand_guard() -> None:
    """Only in a process that holds the launcher's own socket: a rank's children inherit just its number."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        if int(os.environ["PMI_SIZE"]) > 1 and stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode):
            _guard.update(pid=os.getpid(), status=0, excepthook=sys.excepthook, exit=sys.exit, is_active=True)
            sys.excepthook, sys.exit = _note_exception, _note_exit
            atexit.register(_abort_if_failed)


def stand_down() -> None:
    """From here on the ranks can talk, and settle a failure among themselves."""
    _guard["is_active"] = False
    if sys.exit is _note_exit:
        sys.exit = _guard["exit"]


def _note_exception(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    _guard["status"] = 1
    _guard["excepthook"](kind, error, trace)


def _note_exit(status: Any = None, /) -> NoReturn:
    _guard["status"] = status if isinstance(status, int) else int(status is not None)
    raise SystemExit(status)


def _abort_if_failed() -> None:
    if not (_guard["is_active"] and _guard["status"] and _guard["pid"] == os.getpid()):
        return
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_WAIT_SECONDS)  # the others may never start MPI. The launcher does notice a death by signal
    with contextlib.suppress(ImportError, RuntimeError):
        from mpi4py import MPI

        if MPI.Is_initialized() and not MPI.Is_finalized():
            MPI.COMM_WORLD.Abort(_guard["status"])
