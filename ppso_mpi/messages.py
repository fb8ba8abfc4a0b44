"""Writing to stderr. A run goes on when nobody can read it."""

import contextlib
import logging
import os
import sys


def say(text: str, end: str = "\n") -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            print(text, end=end, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Through `logging`, so that a script can redirect it."""
    with contextlib.suppress(ValueError):  # logging itself writes its complaint to a closed stderr
        logging.getLogger("ppso_mpi").warning("ppso-mpi: warning: %s", text)


def open_standard_streams() -> None:
    """Were one of them closed, the next file opened would take its place and receive its text."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def drop_unwritable_stderr() -> None:
    """Python exits with status 120 if it cannot flush stderr."""
    try:
        if sys.stderr is not None:
            sys.stderr.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 rank" or "1,200 ranks"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: list[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def short(value: object) -> str:
    """A value for people to read: a real number has six digits."""
    if isinstance(value, list):
        return f"[{listed([short(each) for each in value], 3)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
