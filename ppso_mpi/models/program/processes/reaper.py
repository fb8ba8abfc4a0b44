"""Ending every process that an evaluation started, even those that left its process group.

They are known by a mark in their environment. Run as a script, this waits for its parent to go, by whatever
means, and then ends the parent's marked processes. It imports nothing of the package, so it starts at once.
"""

import contextlib
import signal
import sys

MARK = "PPSO_MPI_EVALUATION"


def end_marked(prefix: str) -> None:
    import psutil

    for _ in range(10):  # a process may start another while it is being ended
        doomed = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.environ().get(MARK, "").startswith(prefix):
                    doomed += [process, *process.children(recursive=True)]
        for process in doomed:
            with contextlib.suppress(psutil.Error):
                process.kill()
        if not doomed:
            return


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.buffer.read()
    end_marked(sys.argv[1])
