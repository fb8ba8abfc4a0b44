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

# 137 is a rank that had to be killed. In the job's last minutes, that was for the warning and is no failure.
if [ "$status" -eq 137 ] && [[ $(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L) =~ ^[0-2]:..$ ]]; then
    status=75
fi

# 75 is a saved interruption. 138 is the warning signal arriving before Python had started.
if [ "$status" -eq 75 ] || [ "$status" -eq 138 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${PPSO_MAX_REQUEUES:-200}" ]; then
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
