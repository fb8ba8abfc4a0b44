"""Ending every process that an evaluation started, even those that left its process group.

They are known by a mark in their environment. They are asked first, since only a launcher that is still alive
can end its ranks on other hosts.
"""

import contextlib
import time
from collections.abc import Iterable

import psutil

MARK_VARIABLE = "PPSO_MPI_EVALUATION"

_GRACE_SECONDS = 2.0  # from TERM to KILL
_POLL_SECONDS = 0.005
_MAX_PASSES = 10  # a process may start another while it is being ended


def end_marked(marks: tuple[str, ...], pids: Iterable[int] = ()) -> None:
    """End the processes whose marks begin with one of `marks`, those of `pids`, and their descendants."""
    asked = _with_descendants([*pids, *_marked(marks)])
    if not asked:
        return
    for process in asked:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(map(_is_running, asked)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)

    for _ in range(_MAX_PASSES):
        survivors = [process.pid for process in asked if _is_running(process)]
        left = list(filter(_is_running, _with_descendants([*survivors, *_marked(marks)])))
        if not left:
            return
        for process in left:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _marked(marks: tuple[str, ...]) -> list[int]:
    pids = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(MARK_VARIABLE, "").startswith(marks):
                pids.append(process.pid)
    return pids


def _with_descendants(pids: Iterable[int]) -> list[psutil.Process]:
    """Return these processes, each followed by its descendants. None is listed twice."""
    found: dict[int, psutil.Process] = {}
    for pid in pids:
        if pid in found:
            continue
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            for member in (process, *process.children(recursive=True)):
                found.setdefault(member.pid, member)
    return list(found.values())


def _is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
