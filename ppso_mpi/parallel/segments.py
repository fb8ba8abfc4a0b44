"""Clearing the shared memory that a killed Slurm job left behind, before MPICH 5 trips over it.

MPICH names its segment after the job and step number. A requeued job has the same numbers, finds the dead
job's segment, and aborts or hangs in `MPI_Init`.
"""

import contextlib
import fcntl
import os
from pathlib import Path

from ppso_mpi.models.program.processes import shared_memory

# The constants of the 32-bit FNV-1a hash.
_FNV_OFFSET_BASIS = 2166136261
_FNV_PRIME = 16777619


def _segment_hash(job_id: str) -> str:
    """Return the FNV-1a hash of the launcher's name for the job, as MPICH writes it in a segment's name."""
    value = _FNV_OFFSET_BASIS
    for byte in job_id.encode():
        value = (value ^ byte) * _FNV_PRIME % 2**32
    return f"{value:x}"


def remove_stale_segment(folder: Path = shared_memory.FOLDER) -> None:
    """Remove this job step's segment, unless it may be in use: a faster rank may just have made it anew."""
    job_id = os.environ.get("PMI_JOBID")
    if not job_id:
        return
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # ranks take turns, so that none removes a newer one
            for segment in folder.glob(f"mpich_*_{_segment_hash(job_id)}_*"):
                shared_memory.remove_if_unused(segment)
        finally:
            os.close(descriptor)
