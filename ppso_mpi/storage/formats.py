"""How older run files differ. A file is translated as it is read, and saved in today's format."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

Document = dict[str, Any]

# The state of auto's methods in format 1, where the name differs from today's.
RENAMED_IN_2 = {
    "episode": "restarts",
    "scored": "told",
    "record": "own_best",
    "centre": "mean",
    "radius": "sigma",
    "size": "population",
    "path": "covariance_path",
    "pace_path": "sigma_path",
    "wide_episodes": "wide_restarts",
    "habits": "parameter_means",
    "styles": "parameters",
    "flights": "generations",
    "slope": "gradient",
    "reach": "step_length",
}
# Arrays of state/ that a format-1 file may lack. They keep their starting values.
ADDED_IN_2 = ("memory/zoom",)

# Before format 3, a warning was stored only as part of the message. These are the words with which each began
# there, so they stay as they are when today's wording changes. None is a sentence that is no warning.
_OPENINGS_OF_A_FIT = {
    "no_stderr": "There are no standard errors: ",
    "undetermined": "The data cannot determine ",
    "not_minimum": "This is not yet a minimum",
    "interval_at_bound": "The intervals do not allow for ",
    "autocorrelated": r"The residuals(?: of .*?)? are strongly autocorrelated",
}
_OPENINGS: dict[str | None, str] = {
    None: r"Took all |Reached |Made all |No improvement in |Nearly every point |Evaluated all |The callback "
    r"|Stopped early|The value is the mean |The value is that of one ",
    "no_value": r"No step was completed|All [\d,]+ evaluations failed|No finite value was found",
    "infeasible": "No feasible point was found",
    "unfinished": "Interrupted by a signal|Stopped by an error|A checkpoint of a run",
    "flat": "Every evaluation gave the same value",
    "single_draw": "The value is the best single draw",
    "on_bound": "On a bound, so ",
    "one_point": "One point is the best in every objective",
    "failures": r"[\d,]+ of [\d,]+ evaluations failed|The first failure: ",
}
_OPENINGS.update(_OPENINGS_OF_A_FIT.items())


def private_name(name: str, version: int) -> str:
    """Return today's name for an array of private/."""
    if version > 1:
        return name
    method, slash, field = name.rpartition("/")
    return method + slash + RENAMED_IN_2.get(field, field)


def private_array(array: NDArray[Any], version: int) -> NDArray[Any]:
    """Return an array of private/ in today's form. A method's plain numbers are the fields of one record."""
    if version > 1 or not array.dtype.names:
        return array
    numbers = {RENAMED_IN_2.get(name, name): array[name][0] for name in array.dtype.names}
    numbers["asked"] = numbers["told"]  # a checkpoint lies between steps
    return np.array([tuple(numbers.values())], [(name, value.dtype) for name, value in numbers.items()])


def upgrade_to_2(summary: Document, details: Document, point: list[float]) -> None:
    """Add what format 1 lacks, in place. Of its best evaluation, it has only the point and the score."""
    summary["highest"] = math.inf
    details.update(outputs={}, best=None)
    if summary["violation"] < math.inf:
        score = {"fun": summary["fun"], "violation": summary["violation"]}
        details["best"] = {
            "step": 0,
            "x": point,
            **score,
            "error": None,
            "seconds": 0.0,
            "time": 0.0,
            "rank": 0,
        }


def upgrade_to_3(settings: Document, summary: Document, details: Document) -> None:
    """Add what format 2 lacks, in place: the name of the goal, the warnings, and the answer's own state."""
    problem = settings["problem"]
    is_fit = problem.pop("is_fit", False)
    problem["goal"] = "fit" if is_fit else "best"
    value = _sign(settings) * summary["fun"]
    summary.setdefault("best_violation", summary["violation"])  # which the earliest files lack
    summary.setdefault("best_value", value)
    if problem.get("objectives"):
        problem["goal"] = "front"
        value = summary["best_value"]
    details["score"] = [summary["violation"], value]

    remarks = _split_message(summary["message"])
    details["notes"] = [text for code, text in remarks if code is None]
    details["warnings"] = [{"code": code, "text": text} for code, text in remarks if code]
    details["fit_warnings"] = [each for each in details["warnings"] if each["code"] in _OPENINGS_OF_A_FIT]
    details["mean"] = _mean_in(details["notes"], details.get("repeats", 1))
    details["follows_repeats"] = details["mean"] is not None


def upgrade_to_4(summary: Document, details: Document) -> None:
    """Keep a run from seeming flat, in place. Format 3 noted the worst value of logged evaluations only."""
    if "flat" not in [warning["code"] for warning in details["warnings"]]:
        summary["highest"] = math.inf


def _sign(settings: Document) -> float:
    return -1.0 if settings["problem"]["maximize"] else 1.0


def _split_message(message: str) -> list[tuple[str | None, str]]:
    """Return the remarks of an old message, each with its code if it is a warning."""
    remarks: list[tuple[str | None, str]] = []
    for sentence in re.split(r"(?<=\.) ", message):
        codes = [code for code, opening in _OPENINGS.items() if re.match(opening, sentence)]
        # The failures come last, and quote the user's own text.
        is_continuation = remarks and (not codes or remarks[-1][0] == "failures")
        if is_continuation:
            code, text = remarks.pop()
            remarks.append((code, f"{text} {sentence}"))
        else:
            remarks.append((codes[0] if codes else None, sentence))
    return remarks


def _mean_in(notes: list[str], repeats: int) -> Document | None:
    """Return how well a noisy run knew its value, if that came from repeated evaluations."""
    for note in notes:
        if note.startswith("The value is "):
            error = re.search(r"standard error of (\S+)\.$", note)
            return {"repeats": repeats, "standard_error": float(error[1]) if error else math.nan}
    return None
