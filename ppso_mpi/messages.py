"""Wording messages, and writing them to stderr. A run goes on when nobody can read them."""

import contextlib
import logging
import os
import sys

_STDERR_DESCRIPTOR = 2  # the last of the three standard streams
_MOST_LIST_ITEMS = 3  # how many items `short` shows of a list


def say(text: str, end: str = "\n") -> None:
    """Print to stderr at once, or do nothing if it is closed or cannot be written."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            print(text, end=end, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Give a warning through `logging`, so that a script can redirect it."""
    with contextlib.suppress(ValueError):  # logging itself writes its complaint to a closed stderr
        logging.getLogger("ppso_mpi").warning("ppso-mpi: warning: %s", text)


def open_standard_streams() -> None:
    """Open the null device in place of any standard stream that is closed.

    Otherwise the next file to be opened would take the stream's descriptor and receive its text.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STDERR_DESCRIPTOR:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def drop_unwritable_stderr() -> None:
    """Send stderr to the null device if it cannot be flushed, since Python would exit with status 120."""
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
    """Join the first `most` names with commas, and say how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def short(value: object) -> str:
    """Format a value for people to read: a real number has six digits, and a long list is cut short."""
    if isinstance(value, list):
        items = [short(item) for item in value]
        return f"[{listed(items, _MOST_LIST_ITEMS)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def clock(seconds: float) -> str:
    """Return a duration as H:MM:SS."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"
