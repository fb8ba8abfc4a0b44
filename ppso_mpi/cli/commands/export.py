"""The command `export`."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.cli.json_result import as_json
from ppso_mpi.config.file import run_file_of
from ppso_mpi.errors import InputError
from ppso_mpi.problem.evaluation import to_record
from ppso_mpi.problem.space import Space
from ppso_mpi.readback.checkpoint import logged, read_latest, read_series, stored_space
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result, strict
from ppso_mpi.settings import run_path
from ppso_mpi.storage.spreadsheet import write_csv
from ppso_mpi.swarm.layout import GAUGES

Record = dict[str, Any]  # a point and its outputs, if there are any, are dicts under "x" and "outputs"
_OF_A_FIT = ("stderr", "intervals", "correlation", "groups")
_OTHER_FORMATS = (
    ".xlsx",
    ".xls",
    ".xlsm",
    ".ods",
    ".parquet",
    ".npy",
    ".npz",
    ".mat",
    ".pdf",
    ".png",
    ".html",
)


def command(options: argparse.Namespace) -> int:
    path, out = run_path(run_file_of(options.file)), Path(options.out) if options.out else None
    result, settings = read_latest(path)
    if out and (run_path(out) == path or out.suffix.lower() == ".h5"):
        raise InputError(f"{out} is named like a run file. Export to a .csv or .json file.")
    if out and out.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"export writes CSV or JSON. Give --out {out.with_suffix('.csv')}, which spreadsheets open."
        )
    space = stored_space(settings)
    what = "front" if options.what == "best" and isinstance(result, Front) else options.what
    if what == "evaluations":
        records = _evaluations(path, settings, space)
    elif what == "fit":
        records = list(_fitted(path))
    elif what == "front":
        records = _front(path, result, space)
    else:
        records = list(_history(result)) if what == "history" else [_best(result, space)]
    is_json = options.format == "json" or (not options.format and out and out.suffix.lower() == ".json")
    try:
        with (
            out.open("w", newline="", encoding="utf-8") if out else contextlib.nullcontext(sys.stdout) as file
        ):
            if is_json:
                print(json.dumps(strict(records[0] if what == "best" else records), indent=1), file=file)
            elif records:
                write_csv(file, *_table(records))
    except OSError as error:
        if out is None:
            raise
        raise InputError(f"cannot write {out} ({error.strerror}). Choose another --out.") from None
    return 0


def _flattened(value: Any) -> dict[str, Any]:
    parts = value.items() if isinstance(value, dict) else enumerate(value or ())
    flat: dict[str, Any] = {}
    for name, part in parts:
        is_nested = isinstance(part, dict | list)
        flat |= (
            {f"{name}.{inner}": each for inner, each in _flattened(part).items()}
            if is_nested
            else {str(name): part}
        )
    return flat


def _cells(record: Record) -> dict[tuple[str, str], Any]:
    """By table and name. The variables come first and the outputs last, each in a column of its own."""
    cells = {("x", name): value for name, value in record.get("x", {}).items()}
    for name, value in record.items():
        if name in _OF_A_FIT:
            cells |= {("", f"{name}.{part}"): each for part, each in _flattened(value).items()}
        elif name not in ("x", "outputs"):
            cells["", name] = (
                ", ".join(f"{k} ({side})" for k, side in value.items()) if name == "on_bound" else value
            )
    for name, value in record.get("outputs", {}).items():
        parts = (
            {f"{name}[{k}]": each for k, each in enumerate(value)}
            if isinstance(value, list)
            else {name: value}
        )
        cells |= {("outputs", part): each for part, each in parts.items()}
    return cells


def _table(records: list[Record]) -> tuple[list[str], Iterator[list[Any]]]:
    """A name that is taken gets its table in front, as in x.fun."""
    columns = list(dict.fromkeys(column for record in records for column in _cells(record)))
    names: dict[tuple[str, str], str] = {}
    taken: set[str] = set()
    for table, name in sorted(columns, key=lambda column: ("", "x", "outputs").index(column[0])):
        distinct = name
        while distinct in taken:
            distinct = f"{table}.{distinct}"
        names[table, name] = distinct
        taken.add(distinct)
    rows = ([cells.get(column) for column in columns] for cells in map(_cells, records))
    return [names[column] for column in columns], rows


def _best(result: Result, space: Space) -> Record:
    fields = as_json(result)
    return fields if space.named else {**fields, "x": dict(zip(space.names, fields["x"]))}


def _front(path: Path, front: Result, space: Space) -> list[Record]:
    if not isinstance(front, Front):
        raise InputError(f"{path} has one objective, and so no front. Export its best point.")
    if not len(front.fun):
        raise InputError(f"{path} has no feasible point, so its front is empty. Export its evaluations.")
    columns = dict(zip(front.objectives, front.fun.T.tolist())) | front.outputs
    return [
        {
            "x": x if space.named else dict(zip(space.names, x)),
            "outputs": {name: column[row] for name, column in columns.items()},
        }
        for row, x in enumerate(as_json(front)["x"])
    ]


def _fitted(path: Path) -> Iterator[Record]:
    for name, series in read_series(path).items():
        if series["at"].dtype.kind == "M":
            series["at"] = np.datetime_as_string(
                series["at"], unit="D" if not (series["at"].astype(int) % 86_400_000).any() else "s"
            )
        keys = [key for key in ("at", "measured", "simulated", "residual") if key in series]
        for row in zip(*(series[key].tolist() for key in keys)):
            yield ({"group": name} if name else {}) | dict(zip(keys, row))


def _history(result: Result) -> Iterator[Record]:
    history = result.history
    for row, swarm in np.ndindex(history["best"].shape):
        gauges = {name: history[name][row, swarm].item() for name in GAUGES}
        yield {"step": int(history["step"][row]), "swarm": swarm, **gauges}


def _evaluations(path: Path, settings: dict[str, Any], space: Space) -> list[Record]:
    if not (evaluations := logged(path, settings)):
        raise InputError(
            f"no evaluations are logged in {path}.evals. Only failures, programs, and functions that take a "
            "millisecond or more are logged. Try exporting the history."
        )
    records = [to_record(each) | {"x": space.by_name(np.array(each.x))} for each in evaluations]
    for record in records:
        record["number"] = record.pop("number")  # after the columns that format 1 had
        if settings["problem"].get("objectives"):  # they are among the outputs
            del record["fun"]
    return records
