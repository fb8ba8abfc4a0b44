#!/usr/bin/env bash
# A run that outlasts the time limit: it saves, requeues itself and goes on.
#   sbatch jobs/long-run.sbatch run.toml --max-evals 1e6 --out run.h5
#SBATCH --job-name=ppso-long
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -uo pipefail
. "${PPSO_JOBS:-jobs}/launch.sh" || exit 2

launch -m ppso_mpi "$@" --resume
status=$?

# 75 is a saved interruption. 138 is the warning signal arriving before Python had started.
if [ "$status" -eq 75 ] || [ "$status" -eq 138 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${PPSO_MAX_REQUEUES:-200}" ]; then
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
