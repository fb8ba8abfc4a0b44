"""Finding out how this process was started, and joining the others."""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.parallel import failures
from ppso_mpi.parallel.team import Team

# SLURM_NTASKS is left out: a batch script has it even when it starts one plain process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")


def _first_number(names: tuple[str, ...]) -> tuple[str, int]:
    found = ((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdigit())
    return next(found, ("", 0))


def launcher_rank() -> int:
    """This process's rank according to the launcher, without starting MPI."""
    under_srun = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _first_number(_RANK_VARIABLES + under_srun)[1]


def is_launched() -> bool:
    """Whether there may be other ranks. If not, MPI is never loaded."""
    name, size = _first_number(_SIZE_VARIABLES)
    return size > 1 if name else any(name in os.environ for name in _RANK_VARIABLES)


def load_mpi() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # `connect` explains it, once
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise _launch_error(
            f"no MPI library could be loaded ({reason}). On a cluster, load its MPI module first. "
            "On a laptop: pip install 'ppso-mpi[mpich]'"
        ) from None
    return MPI


def library_name() -> str:
    return " ".join(load_mpi().Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def connect(comm: Any = None) -> Team:
    if comm is None and not is_launched() and "mpi4py.MPI" not in sys.modules:
        return Team()
    mpi = load_mpi()
    if comm is None:
        if not mpi.Is_initialized() or mpi.Is_finalized():
            return Team()
        comm = mpi.COMM_WORLD
        name, expected = _first_number(_SIZE_VARIABLES)
        if comm.size == 1 and expected > 1:
            raise _launch_error(
                f"wrong launcher: it started {expected} processes ({name}={expected}), but each is alone in "
                f"its own MPI world, because the launcher does not match the library ({library_name()}). "
                "Use the mpirun that came with that library, or srun --mpi=pmi2 for MPICH and "
                "srun --mpi=pmix for Open MPI. For separate runs on purpose, pass comm=MPI.COMM_SELF."
            )
    elif not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {comm!r}.")
    if comm.size == 1:
        return Team()
    from ppso_mpi.parallel.mpi_team import MpiTeam

    return MpiTeam(comm)


def _launch_error(message: str) -> BaseException:
    """These ranks cannot talk, so the first speaks and the rest give it time before they exit."""
    if launcher_rank() > 0:
        time.sleep(2)
    return failures.settled(InputError(message), shown=launcher_rank() == 0)


@contextlib.contextmanager
def joined(comm: Any = None) -> Iterator[Team]:
    """A team, inside which an exception on any rank is raised on all."""
    if isinstance(comm, Team):
        yield comm
        return
    team = connect(comm)
    try:
        yield team
        team.barrier()
    except BaseException as error:
        cause = team.agree_on_error(error)
        team.close()
        if cause is error:
            raise
        raise cause from None
    team.close()
