"""The environment of a program: the user's own, less what would make it join our MPI job."""

import os
import re

# OpenBLAS and MKL follow OpenMP's variable, unless their own is set.
OPENMP_THREADS = "OMP_NUM_THREADS"
THREAD_VARIABLES = (OPENMP_THREADS, "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The user's own settings share these prefixes, and must reach the program.
_SET_BY_A_LAUNCHER = re.compile(
    r"""PMI_.* | PMIX_(?!MCA_).* | HYDI_.* | MPI_LOCAL.* | SLURM_STEP_.* | ORTE_.* | PRTE_(?!MCA_).*
      | OMPI_(?!MCA_|ALLOW_|CC$|CXX$|FC$|\w*FLAGS$|LIBS$).*
      | OMPI_MCA_(?: orte_(?!tmpdir_base|base_help|rsh_|default_hostfile|keep_fqdn).* | ess.* | pmix
                   | initial_wdir | num_procs | cpu_type | shmem_RUNTIME_QUERY_hint )""",
    re.VERBOSE,
)
# How Slurm lays out the tasks of the whole job.
_SLURM_LAYOUT = re.compile(r"SLURM_(NNODES|JOB_NUM_NODES|NTASKS_PER_NODE|NTASKS_PER_CORE|CPU_BIND.*)")


def program_environment(ranks: int) -> dict[str, str]:
    """Return the environment variables for a program that is started by a job of this many ranks."""
    environment = _without(_SET_BY_A_LAUNCHER, dict(os.environ))
    if ranks > 1 and "SLURM_JOB_ID" in environment:
        # A nested srun would otherwise start a copy of the program for each of the job's tasks.
        environment = _without(_SLURM_LAYOUT, environment)
        environment["SLURM_NTASKS"] = "1"
        environment["SLURM_NPROCS"] = "1"
    return environment


def _without(names: re.Pattern[str], environment: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if not names.fullmatch(name)}
