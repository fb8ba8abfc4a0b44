"""Reading the state of a fit's search from run files before format 4, when it took finite differences."""

from typing import Any

# What the finite differences kept, by their stored names.
RETIRED_FIELDS = (
    *("jacobian", "bias", "is_fresh", "differences", "is_central", "noise", "ruler", "has_measured"),
    *("kept_factor", "kept_offset", "kept_changes", "kept_error"),
    *("aims", "corrections", "missed", "missed_score", "missed_response"),
)


def without_differences(values: dict[str, Any]) -> dict[str, Any]:
    """Return the stored fields that are still in use, with each response in today's form."""
    upgraded = {name: value for name, value in values.items() if name not in RETIRED_FIELDS}
    if "residual_count" not in values:  # in format 2, each response ends in the number of its margins
        for name in ("responses", "response", "best_response"):
            upgraded[name] = values[name][..., :-1].copy()
        response = max(values["response"], values["best_response"], key=len)
        upgraded["residual_count"] = len(response) - 2 - int(response[-1]) if len(response) else 0
    return upgraded
