"""Clearing the shared memory that a killed Slurm job left behind, before MPICH 5 trips over it.

MPICH names its segment after the job and step number. A requeued job has the same numbers, finds the dead
job's segment, and aborts or hangs in `MPI_Init`.
"""

import contextlib
import fcntl
import os
from pathlib import Path

_FOLDER = Path("/dev/shm")
# The constants of the 32-bit FNV-1a hash.
_FNV_OFFSET_BASIS = 2166136261
_FNV_PRIME = 16777619


def _segment_hash(job_id: str) -> str:
    """Return the FNV-1a hash of the launcher's name for the job, as MPICH writes it in a segment's name."""
    value = _FNV_OFFSET_BASIS
    for byte in job_id.encode():
        value = (value ^ byte) * _FNV_PRIME % 2**32
    return f"{value:x}"


def remove_stale_segment(folder: Path = _FOLDER) -> None:
    """Remove this job step's segment, unless it is in use: a faster rank may just have made it anew."""
    job_id = os.environ.get("PMI_JOBID")
    if not job_id:
        return
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # ranks take turns, so that none removes a newer one
            for segment in folder.glob(f"mpich_*_{_segment_hash(job_id)}_*"):
                if segment.stat().st_uid == os.getuid() and not _is_in_use(segment):
                    segment.unlink()
        finally:
            os.close(descriptor)


def _is_in_use(segment: Path) -> bool:
    """Return whether any process has the segment open or mapped."""
    newest_first = sorted(Path("/proc").glob("[0-9]*"), key=lambda process: int(process.name), reverse=True)
    for process in newest_first:
        with contextlib.suppress(OSError):
            # A process opens it, maps it and closes it, so open files are looked at before maps.
            if _has_open(process, segment) or _has_mapped(process, segment):
                return True
    return False


def _has_open(process: Path, segment: Path) -> bool:
    for link in (process / "fd").iterdir():
        with contextlib.suppress(OSError):
            if link.readlink() == segment:
                return True
    return False


def _has_mapped(process: Path, segment: Path) -> bool:
    return f" {segment}\n".encode() in (process / "maps").read_bytes()
