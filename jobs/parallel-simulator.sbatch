#!/usr/bin/env bash
# A simulator that needs several ranks:  sbatch jobs/parallel-simulator.sbatch run.toml --out run.h5
# Here 16 evaluations run at once, on 4 ranks each. Keep the tasks per node a multiple of the 4.
#SBATCH --job-name=ppso
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

launch -m ppso_mpi "$@" --asynchronous --ranks-per-evaluation "${PPSO_RANKS_PER_EVALUATION:-4}"
