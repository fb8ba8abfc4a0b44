"""Clearing the shared memory that a killed Slurm job left behind, before MPICH 5 trips over it.

MPICH names its segment after the job and step number. A requeued job has the same numbers, finds the dead
job's segment, and aborts or hangs in `MPI_Init`.
"""

import contextlib
import fcntl
import os
from pathlib import Path

_FOLDER = Path("/dev/shm")


def segment_hash(step: str) -> str:
    """FNV-1a, as MPICH applies it to the launcher's name for the job."""
    value = 2166136261
    for byte in step.encode():
        value = (value ^ byte) * 16777619 % 2**32
    return f"{value:x}"


def remove_stale_segment(folder: Path = _FOLDER) -> None:
    """Only this step's own, and only if no process has it: a faster rank may just have made it anew."""
    if not (step := os.environ.get("PMI_JOBID")):
        return
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # ranks take turns, so that none removes a newer one
            for segment in folder.glob(f"mpich_*_{segment_hash(step)}_*"):
                if segment.stat().st_uid == os.getuid() and not _is_in_use(segment):
                    segment.unlink()
        finally:
            os.close(descriptor)


def _is_in_use(segment: Path) -> bool:
    """A process opens it, maps it and closes it, so open files are looked at before maps."""
    for process in sorted(Path("/proc").glob("[0-9]*"), key=lambda each: -int(each.name)):
        with contextlib.suppress(OSError):
            for link in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    if link.readlink() == segment:
                        return True
            if f" {segment}\n".encode() in (process / "maps").read_bytes():
                return True
    return False
