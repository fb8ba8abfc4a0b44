#!/usr/bin/env bash
# Several nodes:  sbatch jobs/multi-node.sbatch run.toml --out run.h5
#SBATCH --job-name=ppso
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

# A wrong launcher or an unshared folder is better found now than an hour in.
launch -m ppso_mpi doctor || exit
launch -m ppso_mpi "$@"
