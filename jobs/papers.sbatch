#!/usr/bin/env bash
# One paper per array task, from a checkout. Submit it again to continue.
#   sbatch jobs/papers.sbatch --full
#SBATCH --job-name=ppso-papers
#SBATCH --array=0-4
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

papers=(suzuki chang begum chai sugimoto)
launch "${PPSO_JOBS:-jobs}/../scripts/papers/reproduce.py" "${papers[SLURM_ARRAY_TASK_ID]}" "$@"
