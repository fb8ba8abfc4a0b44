"""Keeping ranks from each starting a BLAS thread per core."""

import contextlib
import os
from typing import Any

from threadpoolctl import threadpool_limits

from ppso_mpi.parallel.team import Team

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fair_threads(team: Team) -> int | None:
    """This rank's share of its host, or None where the user has chosen or the rank is alone."""
    if team.ranks_on_host == 1 or any(name in os.environ for name in THREAD_VARIABLES):
        return None
    per_host = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1)
    return max(1, min(usable_cores(), per_host // team.ranks_on_host))


def limited_threads(team: Team) -> contextlib.ExitStack:
    """Limit the libraries already loaded and, by the environment, later ones and child programs."""
    stack: Any = contextlib.ExitStack()
    if threads := fair_threads(team):
        stack.enter_context(threadpool_limits(threads))
        for name in THREAD_VARIABLES:
            os.environ[name] = str(threads)
            stack.callback(os.environ.pop, name, None)
    return stack
