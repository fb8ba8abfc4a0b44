"""Ending every process that an evaluation started, even those that left its process group.

They are known by a mark in their environment. Run as a script, this waits for its parent to go, by whatever
means, and then ends the parent's marked processes. It imports nothing of the package, so it starts at once.
"""

import contextlib
import signal
import sys

MARK_VARIABLE = "PPSO_MPI_EVALUATION"
_MAX_PASSES = 10  # a process may start another while it is being ended


def kill_marked(prefix: str) -> None:
    """Kill each process whose mark begins with `prefix`, and its descendants."""
    import psutil

    for _ in range(_MAX_PASSES):
        marked = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.environ().get(MARK_VARIABLE, "").startswith(prefix):
                    marked += [process, *process.children(recursive=True)]
        if not marked:
            return
        for process in marked:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _outlive_parent() -> None:
    """Wait until the parent's end of stdin closes, and ignore the signals that stop a job meanwhile."""
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.buffer.read()


if __name__ == "__main__":
    _outlive_parent()
    kill_marked(prefix=sys.argv[1])
