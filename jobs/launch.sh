# Sourced by the job scripts, which you submit from the folder that holds jobs/.

# ---- SITE SETTINGS: the one place to edit -------------------------------------------------------------
# module load python openmpi
PPSO_PYTHON=${PPSO_PYTHON:-python}    # a Python that has ppso-mpi installed
PPSO_SRUN_MPI=${PPSO_SRUN_MPI:-pmi2}  # pmi2 for MPICH and Intel MPI, pmix for Open MPI
# Give the account and partition to sbatch, or export SBATCH_ACCOUNT and SBATCH_PARTITION.
# -------------------------------------------------------------------------------------------------------

# Runs Python on every task. Without --kill-on-bad-exit, one killed rank would hang the others.
launch() {
    local flags=(--mpi="$PPSO_SRUN_MPI" --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}")
    if [ "${SLURM_JOB_NUM_NODES:-1}" -gt 1 ]; then
        flags+=(--wait=20)  # or else srun waits for the tasks of a dead node, until Slurm itself notices
    fi
    srun "${flags[@]}" "$PPSO_PYTHON" "$@"
}
