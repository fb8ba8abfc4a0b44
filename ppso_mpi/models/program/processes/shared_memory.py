"""Removing the shared memory that MPICH 5 leaves behind, whenever a program does not end in order.

No launcher removes it, however it is asked to stop. Each segment holds 2 MB or more until the host restarts.
"""

import contextlib
import fcntl
import os
import signal
from pathlib import Path

FOLDER = Path("/dev/shm")


def remove_if_unused(segment: Path) -> None:
    """Remove a segment of this user's, if the kernel vouches that no process has it open or mapped.

    It grants a write lease only then. Unlike /proc, that covers the processes of other containers too.
    """
    with contextlib.suppress(AttributeError, OSError):  # only Linux has leases
        descriptor = os.open(segment, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
        try:
            if os.fstat(descriptor).st_uid != os.getuid():
                return
            # Whoever opens the file meanwhile makes the kernel signal us, by default with a fatal signal.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGWINCH)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            segment.unlink()
        finally:
            os.close(descriptor)


def remove_own() -> None:
    """Remove the segments that this process has mapped, as it is about to exit without telling MPI."""
    with contextlib.suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace").split()
        for segment in _segments():
            if str(segment) in mapped:
                segment.unlink(missing_ok=True)


class NewSegments:
    """The segments that appear on this host from now on."""

    def __init__(self) -> None:
        self._earlier = _segments()

    def remove_unused(self) -> None:
        """Remove those whose programs have ended."""
        for segment in _segments() - self._earlier:
            remove_if_unused(segment)


def _segments() -> set[Path]:
    return set(FOLDER.glob("mpich_*"))
