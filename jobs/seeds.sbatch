#!/usr/bin/env bash
# One run per array task, with its number as the seed. Submit it again to continue unfinished runs.
#   sbatch --array=1-20 jobs/seeds.sbatch run.toml
#SBATCH --job-name=ppso-seeds
#SBATCH --array=1-10
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

launch -m ppso_mpi "$@" --seed "$SLURM_ARRAY_TASK_ID" --out "${PPSO_OUT:-seeds}/seed-$SLURM_ARRAY_TASK_ID.h5" --resume
