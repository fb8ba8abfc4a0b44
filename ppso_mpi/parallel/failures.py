"""Showing a failure once, however many ranks saw it, and never leaving the others hanging."""

import functools
import sys
import traceback
from pathlib import Path
from types import TracebackType

from ppso_mpi.errors import (
    EXIT_BAD_INPUT,
    EXIT_FAILED,
    EXIT_INTERRUPTED,
    InputError,
    InterruptedInStep,
    RunError,
)
from ppso_mpi.messages import say

# An error is *settled* once all ranks know of it. This attribute then says whether this rank shows it.
_MARK = "_ppso_mpi_shown"
# How the file names start of the traceback frames that are not the user's.
_INTERNAL_FILES = (str(Path(__file__).parents[1]), "<frozen")


def settled(error: BaseException, shown: bool) -> BaseException:
    """Mark an error as known to all ranks, note whether this rank is the one to show it, and return it."""
    setattr(error, _MARK, shown)
    return error


def unsettled(error: BaseException) -> BaseException:
    """Take the mark off an error that only one group of ranks knows of, and return it."""
    error.__dict__.pop(_MARK, None)
    return error


def is_settled(error: BaseException) -> bool:
    """Return whether all ranks know of this error."""
    return hasattr(error, _MARK)


def is_shown_here(error: BaseException) -> bool:
    """Return whether this rank should show the error, as it should any that is not settled."""
    return getattr(error, _MARK, True)


def exit_code(error: BaseException) -> int:
    """Return the status with which the process exits after this error."""
    if isinstance(error, InputError):
        return EXIT_BAD_INPUT
    if isinstance(error, InterruptedInStep):
        return EXIT_INTERRUPTED
    return EXIT_FAILED


def report(error: BaseException) -> None:
    """Print an error, if this rank shows it: one line for the package's own, and a traceback for others."""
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
    """Return an error's traceback as text, starting in the user's code."""
    frames = _users_frames(error.__traceback__)
    return "".join(traceback.format_exception(type(error), error, frames))


def _users_frames(trace: TracebackType | None) -> TracebackType | None:
    """Return the traceback from the user's first frame on, or all of it if no frame is theirs."""
    frame = trace
    while frame and frame.tb_frame.f_code.co_filename.startswith(_INTERNAL_FILES):
        frame = frame.tb_next
    return frame or trace


@functools.cache
def abort_on_uncaught_exceptions() -> None:
    """Make an uncaught exception on one rank of a script end the job, where it would hang the other ranks."""
    from mpi4py.run import set_abort_status

    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if is_shown_here(error):
            show(kind, error, trace)
        if not is_settled(error):
            set_abort_status(EXIT_FAILED)

    sys.excepthook = hook
