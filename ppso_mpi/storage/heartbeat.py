"""A script that rewrites a lock file every few seconds, for as long as its parent lives.

A thread could not do it: an objective may keep the interpreter to itself for minutes. It imports nothing of
the package, so it starts at once.
"""

import contextlib
import itertools
import os
import select
import signal
import sys

BEAT_BYTES = 256  # every beat is padded to this length, so that it overwrites all of the last one


def write_beat(descriptor: int, holder: str, beat: int) -> None:
    """Write the holder's name and the beat's number to the lock file. Beat 0 does not wait for the disk."""
    with contextlib.suppress(OSError):  # a full disk is the save's to report
        os.pwrite(descriptor, f"{holder}, beat {beat}".ljust(BEAT_BYTES).encode(), 0)
        if beat > 0:
            os.fsync(descriptor)


def _beat_until_parent_ends(descriptor: int, parent_pid: int, seconds: float, holder: str) -> None:
    # A scheduler signals every process of a job, and the parent keeps the lock while it saves.
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    for beat in itertools.count(1):
        # The input ends with the parent, unless a forked child of the parent still holds it open.
        has_input_ended, _, _ = select.select([sys.stdin], [], [], seconds)
        if has_input_ended or os.getppid() != parent_pid:
            return
        write_beat(descriptor, holder, beat)


if __name__ == "__main__":
    descriptor, parent_pid, seconds, holder = sys.argv[1:]
    _beat_until_parent_ends(int(descriptor), int(parent_pid), float(seconds), holder)
