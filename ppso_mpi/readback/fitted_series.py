"""A stored fit's measured and simulated values."""

from typing import Any

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.readback.stored_settings import opened


def read_series(path: Any) -> dict[str, dict[str, Any]]:
    """Return `at`, `measured`, `simulated` and `residual` for each group, at a fit's last checkpoint.

    A Python function's residuals are one group with no name, which has only `at` and `residual`.
    """
    with opened(path) as run:
        residuals = run.read_group("result").get("residuals")
        if residuals is None:
            raise InputError(
                f"{path} holds no fitted values: it is not a fit, or has saved no good evaluation yet."
            )
        groups = {name: run.read_group(f"observations/{k}") for k, name in enumerate(run.details["groups"])}
    if not groups:
        return {"": {"at": np.arange(len(residuals)), "residual": residuals}}
    start = 0
    for group in groups.values():
        if "date" in group:
            milliseconds = np.round(1e3 * group.pop("date"))
            group["at"] = milliseconds.astype("datetime64[ms]")
        elif group["at"].dtype.kind == "S":
            group["at"] = np.char.decode(group["at"], "utf-8")
        end = start + len(group["at"])
        group["residual"] = residuals[start:end]
        start = end
    return groups
