"""Showing a failure once, however many ranks saw it, and never leaving the others hanging."""

import functools
import sys
import traceback
from pathlib import Path
from types import TracebackType

from ppso_mpi.errors import EXIT_INTERRUPTED, InputError, InterruptedInStep, RunError
from ppso_mpi.messages import say

_MARK = "_ppso_mpi_shown"
_PACKAGE = str(Path(__file__).parents[1])


def settled(error: BaseException, shown: bool) -> BaseException:
    """Mark an error that all ranks know of, and whether this rank is the one to show it."""
    setattr(error, _MARK, shown)
    return error


def unsettled(error: BaseException) -> BaseException:
    """For an error that only one group of ranks knows of."""
    error.__dict__.pop(_MARK, None)
    return error


def is_settled(error: BaseException) -> bool:
    return hasattr(error, _MARK)


def is_shown_here(error: BaseException) -> bool:
    return getattr(error, _MARK, True)


def exit_code(error: BaseException) -> int:
    return (
        2
        if isinstance(error, InputError)
        else EXIT_INTERRUPTED
        if isinstance(error, InterruptedInStep)
        else 1
    )


def report(error: BaseException) -> None:
    """One line for our own errors, and for the user's a traceback that starts in their code."""
    if not is_shown_here(error):
        return
    if isinstance(error, InterruptedInStep):
        say(f"ppso-mpi: {error}")
    elif isinstance(error, InputError | RunError):
        say(f"ppso-mpi: error: {error}")
    elif isinstance(error, KeyboardInterrupt):
        say("ppso-mpi: stopped by Ctrl-C.")
    else:
        say(described(error), end="")


def described(error: BaseException) -> str:
    return "".join(traceback.format_exception(type(error), error, _users_frames(error.__traceback__)))


def _users_frames(trace: TracebackType | None) -> TracebackType | None:
    frame = trace
    while frame and frame.tb_frame.f_code.co_filename.startswith((_PACKAGE, "<frozen")):
        frame = frame.tb_next
    return frame or trace


@functools.cache
def guard_uncaught() -> None:
    """In a script under MPI, an uncaught exception on one rank would hang the rest. Make it end the job."""
    from mpi4py.run import set_abort_status

    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if is_shown_here(error):
            show(kind, error, trace)
        if not is_settled(error):
            set_abort_status(1)

    sys.excepthook = hook
