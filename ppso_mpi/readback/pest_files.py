"""A stored run's answer as PEST's parameter and residual files."""

import math

from ppso_mpi.errors import InputError
from ppso_mpi.messages import warn
from ppso_mpi.pest.listing import Listing
from ppso_mpi.readback.fitted_series import read_series
from ppso_mpi.readback.stored_run import StoredRun, read_saved
from ppso_mpi.readback.stored_settings import opened


def parameter_file(run: StoredRun) -> str:
    """Return the text of a .par file with the best point."""
    listing = _listing_of(run)
    return listing.parameter_file(run.result.outputs | run.result.x)  # tied parameters are among the outputs


def residual_file(run: StoredRun) -> str:
    """Return the text of a .rei file with the best point's simulated values."""
    listing = _listing_of(run)
    saved = read_saved(run.path).result
    if saved.violation == math.inf:
        raise InputError(f"{run.path} has saved no residuals yet. Wait for a checkpoint, or --resume it.")
    simulated: dict[str, float] = {}
    for group in read_series(run.path).values():
        simulated.update(zip(group["at"].tolist(), group["simulated"].tolist()))
    if saved.x == run.result.x:
        return listing.residual_file(simulated, "MODEL OUTPUTS AT THE BEST PARAMETERS")
    warn(
        "these are the residuals at the last checkpoint. The run has found a better point since, which is "
        "the one that `par` gives. If it was killed, --resume it first."
    )
    return listing.residual_file(
        simulated, "MODEL OUTPUTS AT THE LAST CHECKPOINT, NOT AT THE BEST PARAMETERS"
    )


def _listing_of(run: StoredRun) -> Listing:
    with opened(run.path, whole=False) as file:
        listing = Listing.restored(file.read_group("kept"))
    if listing is None:
        raise InputError(f"{run.path} is not a run of a PEST control file. Export its best point or its fit.")
    if run.result.violation == math.inf:
        raise InputError(f"{run.path} has no answer, as no run of the model has succeeded.")
    for warning in run.result.warnings:  # the files have no place for them
        if warning.code in ("unfinished", "infeasible", "target_missed", "changed_inputs"):
            warn(warning.text)
    return listing
