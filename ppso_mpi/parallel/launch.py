"""Finding out how this process was started, and joining the others."""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.parallel import early_exit, failures
from ppso_mpi.parallel.segments import remove_stale_segment
from ppso_mpi.parallel.team import Team

# The environment variables in which launchers give the number of processes, and each one's rank.
# SLURM_NTASKS is left out: a batch script has it even when it starts one plain process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")

NO_MPI = "PPSO_NO_MPI"  # set to 1, it makes each process a run of its own, whatever started it
_REPORTING_SECONDS = 2  # the first rank's time to show a launch error, before the others exit


def _ignores_launcher() -> bool:
    return os.environ.get(NO_MPI, "0") not in ("", "0")


@contextlib.contextmanager
def ignoring_launcher(is_asked: bool) -> Iterator[None]:
    """Make this process a run of its own within the context, if `is_asked`."""
    if not is_asked or _ignores_launcher():
        yield
        return
    os.environ[NO_MPI] = "1"
    try:
        yield
    finally:
        del os.environ[NO_MPI]


def _launcher_variable(names: Sequence[str]) -> str | None:
    """Return the first of these environment variables that holds a number, unless launchers are ignored."""
    if _ignores_launcher():
        return None
    return next((name for name in names if os.environ.get(name, "").isdigit()), None)


def launcher_rank() -> int:
    """Return this process's rank according to the launcher, without starting MPI."""
    names = list(_RANK_VARIABLES)
    if "SLURM_STEP_NUM_TASKS" in os.environ:  # started by srun
        names.append("SLURM_PROCID")
    name = _launcher_variable(names)
    return int(os.environ[name]) if name else 0


def is_launched() -> bool:
    """Return whether there may be other ranks. If not, MPI is never loaded."""
    if _ignores_launcher():
        return False
    if size_variable := _launcher_variable(_SIZE_VARIABLES):
        return int(os.environ[size_variable]) > 1
    return any(name in os.environ for name in _RANK_VARIABLES)


def _is_mpi_loaded() -> bool:
    return "mpi4py.MPI" in sys.modules


def load_mpi() -> Any:
    """Import and return `mpi4py.MPI`, which starts MPI."""
    if not _is_mpi_loaded():
        remove_stale_segment()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # `_check_launcher` explains it, once
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise _launch_error(
            f"no MPI library could be loaded ({reason}). On a cluster, load its MPI module first. "
            "On a laptop: pip install 'ppso-mpi[mpich]'"
        ) from None
    return MPI


def library_name() -> str:
    """Return the MPI library's name and version, such as "MPICH Version: 5.0.0"."""
    first_line = load_mpi().Get_library_version().strip("\0").splitlines()[0]
    name = first_line.partition(",")[0]
    return " ".join(name.split())


def connect(comm: Any = None) -> Team:
    """Return the team of a communicator's ranks, or by default of all that were launched with this one."""
    early_exit.stand_down()
    if comm is None:
        comm = _world()
    else:
        _check_communicator(comm)
    if comm is None or comm.size == 1:
        return Team()
    from ppso_mpi.parallel.mpi_team import MpiTeam  # importing it starts MPI

    return MpiTeam(comm)


def _world() -> Any:
    """Return `MPI.COMM_WORLD`, or None if this process runs without MPI."""
    may_have_peers = is_launched() or _is_mpi_loaded()
    if _ignores_launcher() or not may_have_peers:
        return None
    mpi = load_mpi()
    if not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    _check_launcher(mpi.COMM_WORLD.size)
    return mpi.COMM_WORLD


def _check_launcher(world_size: int) -> None:
    """Refuse to go on if the launcher started several processes, but MPI sees only this one."""
    name = _launcher_variable(_SIZE_VARIABLES)
    started = int(os.environ[name]) if name else 1
    if world_size == 1 and started > 1:
        raise _launch_error(
            f"wrong launcher: it started {started} processes ({name}={started}), but each is alone in "
            f"its own MPI world, because the launcher does not match the library ({library_name()}). "
            "Use the mpirun that came with that library, or srun --mpi=pmi2 for MPICH and "
            "srun --mpi=pmix for Open MPI. For a run in this process alone, add --no-mpi or set "
            f"{NO_MPI}=1."
        )


def _check_communicator(comm: Any) -> None:
    mpi = load_mpi()
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {comm!r}.")


def _launch_error(message: str) -> BaseException:
    """Return an error that only the first rank shows.

    These ranks cannot talk, so the others pause here to give it time before they exit.
    """
    is_first = launcher_rank() == 0
    if not is_first:
        time.sleep(_REPORTING_SECONDS)
    return failures.settled(InputError(message), shown=is_first)


@contextlib.contextmanager
def joined(comm: Any = None) -> Iterator[Team]:
    """Yield the team that `connect` gives. An exception on any rank within the context is raised on all.

    If `comm` is a team already, it is yielded as it is, and its owner handles exceptions and closes it.
    """
    if isinstance(comm, Team):
        yield comm
        return
    team = connect(comm)
    with contextlib.ExitStack() as stack:
        try:
            if team.ranks_on_host < team.size:
                from ppso_mpi.parallel.lifelines import watching_hosts  # one host need not import it

                stack.enter_context(watching_hosts(team))
            yield team
            team.barrier()
        except BaseException as error:
            cause = team.agree_on_error(error)
            team.close()
            if cause is error:
                raise
            raise cause from None
        team.close()
