"""Printing a result."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.cli.json_result import as_json
from ppso_mpi.models.program.files.folders import best_record
from ppso_mpi.results import summaries as answer_tables
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.storage.atomic import beside


def print_labelled(lines: Mapping[str, Any]) -> None:
    for label, value in lines.items():
        print(f"{label:<13}" + textwrap.indent(str(value), " " * 13)[13:], flush=True)


def assignments(values: Mapping[str, Any]) -> str:
    return "\n".join(f"{name} = {value!r}" for name, value in values.items())


def columns(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    from tabulate import tabulate

    return tabulate(list(rows), headers, "plain", disable_numparse=True)


def _fit_lines(result: Result) -> dict[str, str]:
    lines = {}
    if result.stderr is not None:
        lines["parameters"] = columns(*answer_tables.parameters(result))
        lines["correlations"] = (
            "\n".join(answer_tables.strong_correlations(result)) or "none is as strong as 0.5"
        )
        lines["assumed"] = (
            "independent errors in proportion to each sigma, and a model that is right and nearly linear"
        )
    if result.groups:
        lines["observations"] = columns(*answer_tables.observations(result))
    return lines


def _front_lines(front: Front) -> dict[str, str]:
    if front.balanced is None:
        return {"front": "no point yet" if front.stop_reason == "running" else "no point"}
    headers, rows = answer_tables.chosen_points(front)
    return {"front": f"{len(front.fun):,} point{'s' * (len(front.fun) > 1)}\n{columns(headers, rows)}"}


def point_text(x: Any) -> str:
    if isinstance(x, dict):
        return assignments(x)
    return np.array2string(x, 90, precision=10, separator=", ", threshold=40, edgeitems=4)


def print_result(result: Result, as_object: bool, more: Mapping[str, Any] | None = None) -> None:
    if as_object:
        print(json.dumps(as_json(result), allow_nan=False), flush=True)
        return
    lines: dict[str, Any] = {"best value": "none yet" if result.stop_reason == "running" else "none"}
    if isinstance(result, Front):
        lines = _front_lines(result)
    elif result.violation < np.inf:
        lines = {"best value": repr(result.fun), "best point": point_text(result.x)}
    if result.outputs and not isinstance(result, Front):
        lines["outputs"] = assignments(result.outputs)
    lines |= _fit_lines(result)
    has_ended = result.stop_reason not in ("running", "interrupted")
    state = "finished" if result.success else "failed" if has_ended and result.violation > 0 else "unfinished"
    lines |= {
        "evaluations": f"{result.nfev:,} in {result.nit:,} steps",
        **({"ranks busy": f"{result.busy:.0%} of the time"} if result.busy else {}),
        "seed": result.seed,
        state: result.message,
    }
    print_labelled({**lines, **(more or {})})


def best_files(result: Result, run_file: Any) -> dict[str, Path]:
    """The line for the kept folder, if it holds this result's evaluation."""
    if isinstance(result, Front):
        return {}
    folder = beside(Path(run_file), "best")
    kept = best_record(folder)
    is_same = (kept.get("fun"), kept.get("violation")) == (result.fun, result.violation)
    if result.repeats > 1 and kept:  # the value is a mean, and the folder is one of its evaluations
        x = as_json(result)["x"]
        is_same = list(kept["x"].values()) == (list(x.values()) if isinstance(x, dict) else x)
    return {"best files": folder} if is_same else {}
