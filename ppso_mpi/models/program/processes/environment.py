"""The environment of a program: the user's own, less what would make it join our MPI job."""

import os
import re

# What launchers set. The user's own settings share these prefixes, and must reach the program.
_OF_THE_LAUNCHER = re.compile(
    r"""PMI_.* | PMIX_(?!MCA_).* | HYDI_.* | MPI_LOCAL.* | SLURM_STEP_.* | ORTE_.* | PRTE_(?!MCA_).*
      | OMPI_(?!MCA_|ALLOW_|CC$|CXX$|FC$|\w*FLAGS$|LIBS$).*
      | OMPI_MCA_(?: orte_(?!tmpdir_base|base_help|rsh_|default_hostfile|keep_fqdn).* | ess.* | pmix
                   | initial_wdir | num_procs | cpu_type | shmem_RUNTIME_QUERY_hint )""",
    re.VERBOSE,
)


def program_environment(ranks: int) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _OF_THE_LAUNCHER.fullmatch(name)}
    if ranks > 1 and "SLURM_JOB_ID" in kept:
        # A nested srun would otherwise start a copy of the program for each of the job's tasks.
        kept |= dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), "1")
        for name in ("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_NTASKS_PER_NODE", "SLURM_NTASKS_PER_CORE"):
            kept.pop(name, None)
        kept = {name: value for name, value in kept.items() if not name.startswith("SLURM_CPU_BIND")}
    return kept
