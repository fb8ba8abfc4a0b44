"""The library's entry points. The engine is imported on use, so that `load` never pays for numba or MPI."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ppso_mpi.engine.result import Result, read_run, run_path
from ppso_mpi.engine.stop import StopRules
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.launch import joined
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.space import Space, stored_bounds
from ppso_mpi.swarm.scores import Floats

if TYPE_CHECKING:
    from ppso_mpi.algorithms.part import Algorithm
    from ppso_mpi.engine.settings import Request

PathLike = str | os.PathLike[str]
_PROBLEM_KEYS = ("args", "vectorized", "maximize", "constraints", "on_error", "noisy")
_STOP_KEYS = ("steps", "max_evals", "max_time", "target", "patience")


def minimize(
    fun: Callable[..., Any] | str,
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    maximize: bool = False,
    constraints: Any = (),
    x0: Any = None,
    algorithm: "str | Algorithm" = "auto",
    swarms: int | None = None,
    particles: int | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    steps: int | None = None,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    target: float | None = None,
    patience: int | None = None,
    on_error: str = "raise",
    noisy: bool | None = None,
    out: PathLike | None = None,
    if_exists: str = "refuse",
    checkpoint_every: float | str | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Find the least value of `fun` within `bounds`.

    Under `mpirun`, every rank calls this and gets the same result. With `seed` and `swarms` given, that
    result is the same to the bit on any number of ranks. Bad settings raise `ValueError` before the first
    evaluation. docs/library.md describes every argument.
    """
    settings = dict(locals())
    with joined(settings.pop("comm")) as team:
        from ppso_mpi.engine.run import run

        return run(make_request(team, **settings), team)


def resume(
    path: PathLike,
    fun: Callable[..., Any] | str | None = None,
    *,
    args: tuple[Any, ...] = (),
    constraints: Any = (),
    vectorized: bool | None = None,
    bounds: Any = None,
    algorithm: "Algorithm | None" = None,
    steps: int | None = None,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    target: float | None = None,
    patience: int | None = None,
    on_error: str | None = None,
    checkpoint_every: float | str | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Continue a run from its file, on any number of ranks. `steps` and `max_evals` are new totals.

    A file holds no code, so `fun`, `args`, `constraints`, an `algorithm` of your own, and `bounds` whose
    choices are Python objects are passed again.
    """
    settings = dict(locals())
    with joined(settings.pop("comm")) as team:
        from ppso_mpi.engine.run import run

        stored = stored_settings(team, settings.pop("path"))
        return run(make_request(team, **resumed_arguments(path, stored, settings)), team)


def load(path: PathLike) -> Result:
    """The result in a run file, finished or not. It runs no user code and starts no MPI."""
    return read_run(path)[0]


def make_request(team: Team, fun: Any, bounds: Any, **settings: Any) -> "Request":
    from ppso_mpi.algorithms.recipes import build
    from ppso_mpi.engine.problem import Problem
    from ppso_mpi.engine.settings import Request

    problem = Problem(fun, bounds, **{key: settings.pop(key) for key in _PROBLEM_KEYS if key in settings})
    algorithm = build(settings.pop("algorithm", "auto"), settings.pop("options", None))
    rules = StopRules(**{key: settings.pop(key) for key in _STOP_KEYS if key in settings})
    x0, out = _starting_points(team, settings.pop("x0", None), problem.space), settings.pop("out", None)
    return Request(problem, algorithm, rules, x0=x0, out=None if out is None else run_path(out), **settings)


def _starting_points(team: Team, x0: Any, space: Space) -> Floats | None:
    if isinstance(x0, str | os.PathLike):
        x0 = team.broadcast(load(x0).x if team.is_root else None)
    return None if x0 is None else space.encode(x0.x if isinstance(x0, Result) else x0)


def stored_settings(team: Team, path: PathLike) -> dict[str, Any]:
    from ppso_mpi.storage import runfile

    settings = None
    if team.is_root:
        with runfile.opened(run_path(path), whole=False) as run:
            settings = run.settings
    return team.broadcast(settings)


def resumed_arguments(path: PathLike, stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `make_request` that continue a stored run."""
    from ppso_mpi.algorithms.recipes import RECIPES

    problem, algorithm = stored["problem"], stored["algorithm"]
    objective, given = problem["objective"], {key: value for key, value in given.items() if value is not None}
    if "fun" not in given and objective["kind"] != "function":
        raise InputError(f"{path} holds no code, so pass its objective ({objective['name']}) again.")
    if "algorithm" not in given and algorithm["name"] not in RECIPES:
        raise InputError(f"{path} was run with an algorithm of your own. Pass it again as algorithm=.")
    choices = (each for variable in problem["bounds"]["variables"] for each in variable.get("choices", ()))
    if "bounds" not in given and any(isinstance(each, dict) for each in choices):
        raise InputError(f"{path} has choices that are Python objects. Pass the bounds again as bounds=.")
    return {
        "fun": objective["name"],
        "bounds": stored_bounds(problem["bounds"]),
        "vectorized": objective.get("vectorized", False),
        "algorithm": algorithm["name"],
        "options": _stored_options(algorithm, given.get("algorithm")),
        **{key: problem[key] for key in ("maximize", "noisy", "on_error")},
        **given,
        "out": path,
        "if_exists": "resume",
    }


def _stored_options(stored: dict[str, Any], own: "Algorithm | None") -> dict[str, Any]:
    """Of an algorithm that is passed again, those that the run had changed. The rest may be any objects."""
    if own is None or isinstance(own, str):
        return stored["options"]
    given = own.describe()["options"]
    return {key: value for key, value in stored["options"].items() if given.get(key, value) != value}
