"""Keeping ranks from each starting a BLAS thread per core."""

import contextlib
import os

from threadpoolctl import threadpool_limits

from ppso_mpi.models.program.processes.environment import OPENMP_THREADS, THREAD_VARIABLES
from ppso_mpi.parallel.team import Team


def allowed_cores() -> tuple[int, ...]:
    """Return the numbers of the cores that this process may run on, in order."""
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    return len(allowed_cores())


def fair_threads(team: Team) -> int | None:
    """Return this rank's share of its host's cores, or None where the user has chosen or it is alone."""
    if team.ranks_on_host == 1 or any(name in os.environ for name in THREAD_VARIABLES):
        return None
    cores_on_host = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1)
    share = min(usable_cores(), cores_on_host // team.ranks_on_host)
    return max(share, 1)


def limited_threads(team: Team) -> contextlib.ExitStack:
    """Limit this rank to its share of threads, and return a context whose exit lifts the limit.

    Libraries already loaded are told directly. Later ones, and child programs, read the environment. Only
    OpenMP's variable is set there, so that a program which sets that one itself gets its way.
    """
    stack = contextlib.ExitStack()
    if threads := fair_threads(team):
        stack.enter_context(threadpool_limits(threads))
        os.environ[OPENMP_THREADS] = str(threads)
        stack.callback(os.environ.pop, OPENMP_THREADS, None)
    return stack
