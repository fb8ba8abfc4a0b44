"""The errors whose message is the whole story: the command line shows them with no traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

EXIT_INTERRUPTED = 75


class InputError(ValueError):
    """A setting, a file or a returned value that the user must correct."""


class RunError(RuntimeError):
    """A run could not go on, though its settings were valid."""


class EvaluationError(RunError):
    """An evaluation failed, and the message says how."""

    returncode: int | None = None  # of a program, as `subprocess` gives it


class MachineError(RunError):
    """The machine failed an evaluation, as a full disk does. That says nothing of its point."""


class InterruptedInStep(RunError):
    """A signal ended the run where it could not be saved. Its last checkpoint and its log resume."""


class Abandoned(BaseException):
    """A stop was asked for, and the step under way cannot be finished in time."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    caseless = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), caseless, n=1)
    guess = f" Did you mean {caseless[close[0]]!r}?" if close else ""
    return InputError(f"unknown {kind} {name!r}.{guess} Known: {', '.join(names) or 'none'}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which did not import ({error}). "
            f"Install it with: pip install 'ppso-mpi[{extra}]'"
        ) from None
