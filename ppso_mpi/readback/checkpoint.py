"""Reading a run back from its file and its log. Nothing here runs the user's code."""

import dataclasses
import math
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, distinct, from_record
from ppso_mpi.problem.objectives import names_of
from ppso_mpi.problem.space import Space, stored_bounds
from ppso_mpi.results.front import shared_bounds, with_front
from ppso_mpi.results.result import Result, add_fit, on_bound_remark
from ppso_mpi.settings import STOP_RULES, Settings, read_from, run_path
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal
from ppso_mpi.storage.lock import is_in_use

if TYPE_CHECKING:
    from ppso_mpi.storage.runfile import RunFile

# The fields of a result that are attributes of the run file's `result`.
SUMMARY = ("fun", "nfev", "nit", "success", "message", "stop_reason", "violation", "failures")
UNFINISHED = ("running", "interrupted", "error")  # the log may then be ahead of the checkpoint
_HEAD_OF_LINE = re.compile(rb'{"number": (\d+), "step": (\d+),')


def stored_space(settings: Mapping[str, Any]) -> Space:
    space = Space(stored_bounds(settings["problem"]["bounds"]))
    space.round_to(settings.get("snapping", {}).get("roundings", {}))
    return space


def read_settings(path: Any) -> dict[str, Any]:
    from ppso_mpi.storage import runfile  # h5py is slow to import

    with runfile.opened(_checked(path), whole=False) as run:
        return run.settings


def resumed_settings(path: Any, stored: Mapping[str, Any], **given: Any) -> Settings:
    """The settings that continue a stored run, with those `given` that are not None."""
    from ppso_mpi.algorithms.catalogue import RECIPES  # loads numba

    problem, algorithm = stored["problem"], stored["algorithm"]
    objective, given = problem["objective"], {key: value for key, value in given.items() if value is not None}
    if "fun" not in given and objective["kind"] != "function":
        raise InputError(f"{path} holds no code, so pass its objective ({objective['name']}) again.")
    if "algorithm" not in given and algorithm["name"] not in RECIPES:
        raise InputError(f"{path} was run with an algorithm of your own. Pass it again as algorithm=.")
    choices = (each for variable in problem["bounds"]["variables"] for each in variable.get("choices", ()))
    if "bounds" not in given and any(isinstance(each, dict) for each in choices):
        raise InputError(f"{path} has choices that are Python objects. Pass the bounds again as bounds=.")
    options = algorithm["options"]
    if not isinstance(own := given.get("algorithm", ""), str):
        # Of an algorithm that is passed again, only those that the run had changed. The rest may be
        # any objects.
        unchanged = own.describe()["options"]
        options = {key: value for key, value in options.items() if unchanged.get(key, value) != value}
    kept = {name: value for name, value in read_from(stored).items() if name not in STOP_RULES}
    kept |= {"fun": objective["name"], "vectorized": objective.get("vectorized", False)}
    kept |= {"bounds": stored_bounds(problem["bounds"]), "algorithm": algorithm["name"], "options": options}
    return Settings(**{**kept, **given, "out": path, "if_exists": "resume"})


def _checked(path: Any) -> Path:
    if run_path(path).suffix.lower() == ".toml":
        raise InputError(f"{path} is a config file. Give the run file that it names as `out`.")
    return run_path(path)


def read_run(path: Any) -> tuple[Result, dict[str, Any]]:
    """The result at the last checkpoint, and the run's settings."""
    checkpoint = _read(path)
    return checkpoint.answered(checkpoint.result)


def read_front(path: Any) -> FrontArchive:
    """Of a run with several objectives, at its last checkpoint."""
    from ppso_mpi.storage import runfile

    with runfile.opened(_checked(path)) as run:
        return _front(run)


def _front(run: "RunFile") -> FrontArchive:
    archive = FrontArchive(run.settings["problem"]["objectives"], Team())
    archive.restore(run.read_group("front"))
    return archive


class _Checkpoint(NamedTuple):
    result: Result  # with several objectives, all but its answer
    settings: dict[str, Any]
    front: FrontArchive | None
    is_later: Callable[[int, int], bool]  # whether an evaluation of this number and step came after it

    def answered(self, result: Result) -> tuple[Result, dict[str, Any]]:
        front = self.front and with_front(result, self.front, stored_space(self.settings))
        return front or result, self.settings


def _read(path: Any) -> _Checkpoint:
    from ppso_mpi.storage import runfile

    with runfile.opened(_checked(path)) as run:
        space, point = stored_space(run.settings), np.asarray(run.read("result/x"), dtype=float)
        result = Result(
            x=space.decode(point),
            seed=run.settings["plan"]["seed"],
            history=run.read_group("history"),
            outputs=run.details.get("outputs", {}),
            repeats=run.details.get("repeats", 1),
            busy=run.details.get("busy"),
            on_bound=space.on_bound(point) if run.summary["violation"] < math.inf else {},
            **{name: run.summary[name] for name in SUMMARY},
        )
        if "residuals" in (arrays := run.read_group("result")):
            add_fit(
                result, space, point, arrays["residuals"], arrays.get("covariance"), run.details["groups"]
            )
        front = _front(run) if run.settings["problem"].get("objectives") else None
        if front:
            result.on_bound = shared_bounds(front, space)
        if not run.names("trials"):
            return _Checkpoint(result, run.settings, front, lambda _, step: step > run.summary["nit"])
        first, outstanding = run.read("trials/counts")[0], set(run.read("trials/outstanding")[:, 0].tolist())
        result.asynchronous = True
        return _Checkpoint(
            result,
            run.settings,
            front,
            lambda number, _: number >= first or number in outstanding,
        )


def logged(
    path: Path, settings: Mapping[str, Any], is_wanted: Callable[[bytes], object] | None = None
) -> list[Evaluation]:
    """In the order of their numbers, with `x` as a list. Of a failure that was tried again, the last try."""
    records = Journal(beside(path, "evals"), settings["id"]).records(is_wanted)
    evaluations = distinct(from_record(each, with_arrays=False) for each in records)
    return sorted(evaluations, key=lambda each: (each.step, each.number or 0, each.time))


def read_evaluations(path: Any) -> list[Evaluation]:
    settings = read_settings(path)
    space = stored_space(settings)
    names = names_of(settings["problem"].get("objectives") or ())

    def shown(each: Evaluation) -> Evaluation:
        fun: Any = np.array([each.outputs.get(name, math.nan) for name in names]) if names else each.fun
        return dataclasses.replace(each, x=space.decode(np.array(each.x)), fun=fun)

    return [shown(each) for each in logged(run_path(path), settings)]


def read_series(path: Any) -> dict[str, dict[str, Any]]:
    """Of a fit at its last checkpoint, by group: `at`, `measured`, `simulated` and `residual`.

    A Python function's residuals are one group with no name, which has only `at` and `residual`.
    """
    from ppso_mpi.storage import runfile

    with runfile.opened(_checked(path)) as run:
        if (residuals := run.read_group("result").get("residuals")) is None:
            raise InputError(
                f"{path} holds no fitted values: it is not a fit, or has saved no good evaluation yet."
            )
        groups = {name: run.read_group(f"observations/{k}") for k, name in enumerate(run.details["groups"])}
    for group in groups.values():
        if "date" in group:
            group["at"] = np.round(1e3 * group.pop("date")).astype("datetime64[ms]")
        elif group["at"].dtype.kind == "S":
            group["at"] = np.char.decode(group["at"], "utf-8")
        group["residual"], residuals = np.split(residuals, [len(group["at"])])
    return groups or {"": {"at": np.arange(len(residuals)), "residual": residuals}}


def read_latest(path: Any) -> tuple[Result, dict[str, Any]]:
    """The last checkpoint, brought up to date with the evaluations that have been logged since."""
    is_live = is_in_use(run_path(path))  # asked first, as a job saves before it lets go
    result, settings, front, is_later = checkpoint = _read(path)
    if result.stop_reason not in UNFINISHED:
        return checkpoint.answered(result)

    def may_matter(line: bytes) -> bool:
        """Most lines of a long log are older than the checkpoint, and parsing them would take minutes."""
        head = _HEAD_OF_LINE.match(line)
        return not head or is_later(int(head[1]), int(head[2])) or b'"error": null' not in line

    evaluations = logged(run_path(path), settings, may_matter)
    later = [each for each in evaluations if is_later(each.number or 0, each.step)]
    if result.stop_reason != "running" and not later:
        return checkpoint.answered(result)
    result.nfev += len(later)
    result.failures += sum(each.error is not None for each in later)
    result.nit = max(result.nit, *(each.step - 1 for each in later), 0)
    sign = -1.0 if settings["problem"]["maximize"] else 1.0
    best = None if result.repeats > 1 else min(later, key=lambda each: each.order(sign), default=None)
    if (
        best
        and best.violation < math.inf
        and not (result.violation, sign * result.fun) <= best.order(sign)[:2]
    ):
        space, point = stored_space(settings), np.array(best.x)
        result.x, result.on_bound = space.decode(point), space.on_bound(point)
        result.fun, result.violation, result.outputs = best.fun, best.violation, best.outputs
        of_another_point: Any = dict.fromkeys(
            ("residuals", "stderr", "intervals", "covariance", "correlation")
        )
        result = dataclasses.replace(result, **of_another_point, groups={})
    if front:
        front.add(later)
        front.merge()
        result.on_bound = shared_bounds(front, stored_space(settings))
    result.message = _state(result, is_live, bool(later), run_path(path)) + on_bound_remark(result.on_bound)
    if result.failures and (error := next((each.error for each in evaluations if each.error), None)):
        result.message += f" {result.failures:,} of {result.nfev:,} evaluations failed."
        result.message += f" The first failure: {error}"
    return checkpoint.answered(result)


def _state(result: Result, is_live: bool, has_log: bool, path: Path) -> str:
    if result.stop_reason != "running":
        return "Interrupted by a signal." if result.stop_reason == "interrupted" else "Stopped by an error."
    if not is_live:
        return "Its job was killed before the end. `ppso-mpi resume` continues it."
    if has_log:
        return "Still running."
    age = max(time.time() - path.stat().st_mtime, 0)
    return f"Still running. Nothing has been logged since its checkpoint of {age:.0f} s ago."
