#!/usr/bin/env bash
# One node:  sbatch jobs/one-node.sbatch run.toml --out run.h5
#SBATCH --job-name=ppso
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

launch -m ppso_mpi "$@"
