"""The command `export`."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.engine.result import Result, as_json, read_run, run_path, strict
from ppso_mpi.errors import InputError
from ppso_mpi.problem.space import Space, stored_bounds
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal
from ppso_mpi.storage.spreadsheet import write_csv
from ppso_mpi.swarm.layout import GAUGES

Record = dict[str, Any]  # a point, if there is one, is a dict under "x"


def export_command(options: argparse.Namespace) -> int:
    result, settings = read_run(options.file)
    space, path = Space(stored_bounds(settings["problem"]["bounds"])), run_path(options.file)
    if options.what == "evaluations":
        records = _evaluations(Journal(beside(path, "evals"), settings["id"]), space)
    else:
        records = list(_history(result)) if options.what == "history" else [_best(result, space)]
    out = Path(options.out) if options.out else None
    if out and (run_path(out) == path or out.suffix.lower() == ".h5"):
        raise InputError(f"{out} is named like a run file. Export to a .csv or .json file.")
    is_json = options.format == "json" or (not options.format and out and out.suffix.lower() == ".json")
    try:
        with (
            out.open("w", newline="", encoding="utf-8") if out else contextlib.nullcontext(sys.stdout) as file
        ):
            if is_json:
                print(
                    json.dumps(strict(records[0] if options.what == "best" else records), indent=1), file=file
                )
            elif records:
                write_csv(file, _flat(records[0], names=True), map(_flat, records))
    except OSError as error:
        if out is None:
            raise
        raise InputError(f"cannot write {out} ({error.strerror}). Choose another --out.") from None
    return 0


def _flat(record: Record, names: bool = False) -> list[Any]:
    """The point's variables come first, as columns of their own."""
    fields = [*record.get("x", {}).items(), *((key, value) for key, value in record.items() if key != "x")]
    return [key if names else value for key, value in fields]


def _best(result: Result, space: Space) -> Record:
    fields = as_json(result)
    return fields if space.named else {**fields, "x": dict(zip(space.names, fields["x"]))}


def _history(result: Result) -> Iterator[Record]:
    history = result.history
    for row, swarm in np.ndindex(history["best"].shape):
        gauges = {name: history[name][row, swarm].item() for name in GAUGES}
        yield {"step": int(history["step"][row]), "swarm": swarm, **gauges}


def _evaluations(journal: Journal, space: Space) -> list[Record]:
    records = sorted(journal.records(), key=lambda record: (record["step"], record["time"]))
    if not records:
        raise InputError(
            f"no evaluations are logged in {journal.folder}. Only failures, programs, and functions that "
            "take a millisecond or more are logged. Try exporting the history."
        )
    return [{**record, "x": space.by_name(np.array(record["x"]))} for record in records]
