"""What a run returns, and reading it back from a run file."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import InputError
from ppso_mpi.problem.space import Space, stored_bounds
from ppso_mpi.problem.variables import storable

if TYPE_CHECKING:
    from ppso_mpi.storage.runfile import RunFile


@dataclasses.dataclass(eq=False)
class Result:
    """The best point found, and how the run went. docs/library.md explains each field."""

    x: Any
    fun: float
    nfev: int
    nit: int
    success: bool
    message: str
    seed: int
    stop_reason: str
    violation: float
    failures: int
    history: dict[str, NDArray[Any]] = dataclasses.field(default_factory=dict, repr=False)


def as_json(result: Result) -> dict[str, Any]:
    """The fields but for `history`, in strict JSON: a number that is not finite is null."""
    fields = {key: value for key, value in vars(result).items() if key != "history"}
    x = result.x
    fields["x"] = {name: _choice(value) for name, value in x.items()} if isinstance(x, dict) else x.tolist()
    return strict(fields)


def _choice(value: Any) -> Any:
    return value if isinstance(value, dict) else storable(value)


def strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stored_result(run: "RunFile") -> Result:
    space = Space(stored_bounds(run.settings["problem"]["bounds"]))
    names = [field.name for field in dataclasses.fields(Result) if field.name in run.summary]
    return Result(
        x=space.decode(np.asarray(run.read("result/x"), dtype=float)),
        seed=run.settings["plan"]["seed"],
        history={name: run.read(f"history/{name}") for name in run.names("history")},
        **{name: run.summary[name] for name in names},
    )


def run_path(path: Any) -> Path:
    try:
        return Path(path).expanduser().resolve()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"a run file is given by its path, not {path!r}.") from None


def read_run(path: Any) -> tuple[Result, dict[str, Any]]:
    """A run file's result and its settings."""
    from ppso_mpi.storage import runfile

    with runfile.opened(run_path(path)) as run:
        return stored_result(run), run.settings
