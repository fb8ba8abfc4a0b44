"""Finding out how this process was started, and joining the others."""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.parallel import early_exit, failures
from ppso_mpi.parallel.segments import remove_stale_segment
from ppso_mpi.parallel.team import Team

# SLURM_NTASKS is left out: a batch script has it even when it starts one plain process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")


NO_MPI = "PPSO_NO_MPI"  # set to 1, it makes each process a run of its own, whatever started it


def _ignores_launcher() -> bool:
    return os.environ.get(NO_MPI, "0") not in ("", "0")


@contextlib.contextmanager
def ignoring_launcher(is_asked: bool) -> Iterator[None]:
    is_changed = is_asked and not _ignores_launcher()
    if is_changed:
        os.environ[NO_MPI] = "1"
    try:
        yield
    finally:
        if is_changed:
            del os.environ[NO_MPI]


def _first_number(names: tuple[str, ...]) -> tuple[str, int]:
    if _ignores_launcher():
        return "", 0
    found = ((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdigit())
    return next(found, ("", 0))


def launcher_rank() -> int:
    """This process's rank according to the launcher, without starting MPI."""
    under_srun = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _first_number(_RANK_VARIABLES + under_srun)[1]


def is_launched() -> bool:
    """Whether there may be other ranks. If not, MPI is never loaded."""
    name, size = _first_number(_SIZE_VARIABLES)
    return size > 1 if name or _ignores_launcher() else any(name in os.environ for name in _RANK_VARIABLES)


def load_mpi() -> Any:
    if "mpi4py.MPI" not in sys.modules:
        remove_stale_segment()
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
    early_exit.stand_down()
    if comm is None and (_ignores_launcher() or not (is_launched() or "mpi4py.MPI" in sys.modules)):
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
                "srun --mpi=pmix for Open MPI. For a run in this process alone, add --no-mpi or set "
                f"{NO_MPI}=1."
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
