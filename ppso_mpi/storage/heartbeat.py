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


def write_beat(descriptor: int, holder: str, beat: int) -> None:
    with contextlib.suppress(OSError):  # a full disk is the save's to report
        os.pwrite(descriptor, f"{holder}, beat {beat}".ljust(256).encode(), 0)
        if beat:
            os.fsync(descriptor)


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    descriptor, parent, seconds, holder = sys.argv[1:]
    for beat in itertools.count(1):
        # Its input ends with the parent, unless a forked child of the parent still holds it open.
        if select.select([sys.stdin], [], [], float(seconds))[0] or os.getppid() != int(parent):
            break
        write_beat(int(descriptor), holder, beat)
