"""Noticing that a disk is full, or has been while an evaluation ran."""

import math
import os
import time
from pathlib import Path

_LINGER_SECONDS = 0.2  # a few times the longest pause between another rank's looks


def is_disk_full(folder: Path) -> bool:
    """Return whether this user has no blocks or no inodes left on the folder's file system."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return False
    is_superuser = os.geteuid() == 0  # who may also use the reserve
    free_blocks = disk.f_bfree if is_superuser else disk.f_bavail
    free_inodes = disk.f_ffree if is_superuser else disk.f_favail
    # A file system that does not count one of them gives a total of 0.
    return (disk.f_blocks > 0 and free_blocks == 0) or (disk.f_files > 0 and free_inodes == 0)


class DiskWatch:
    """Remembers when a scratch disk was last seen full. With no `scratch` it does nothing.

    Such a disk is small and several ranks share it. One evaluation's output may be cut short, and another's
    folder be removed before the first has ended. A shared file system is spared these many looks.
    """

    def __init__(self, scratch: Path | None) -> None:
        self._scratch = scratch
        self._full_at = -math.inf

    def look(self) -> bool:
        """Return whether the disk is full now."""
        is_full = self._scratch is not None and is_disk_full(self._scratch)
        if is_full:
            self._full_at = time.monotonic()
        return is_full

    def was_full_since(self, moment: float) -> bool:
        """Return whether it has been seen full since this time on the monotonic clock."""
        return self._full_at >= moment

    def let_others_see(self) -> None:
        """Wait a moment if the disk is full. Call this before freeing any of it."""
        if self.look():
            time.sleep(_LINGER_SECONDS)
