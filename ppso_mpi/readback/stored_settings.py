"""What a stored run was asked to do: its settings, variables and goal."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ppso_mpi.errors import InputError
from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.kinds import goal_of
from ppso_mpi.models.model import Model
from ppso_mpi.pest.paths import is_control_file
from ppso_mpi.problem.search_space.space import Space, stored_bounds
from ppso_mpi.settings import STOP_RULES, Settings, read_from, run_path

if TYPE_CHECKING:
    from ppso_mpi.storage.runfile import RunFile


@contextlib.contextmanager
def opened(path: Any, whole: bool = True) -> Iterator["RunFile"]:
    """Open the run file that the user names. Unless `whole`, only its settings are checked for damage."""
    from ppso_mpi.storage import runfile  # h5py is slow to import

    if run_path(path).suffix.lower() == ".toml" or is_control_file(run_path(path)):
        raise InputError(f"{path} is a config file. Give the run file that it names as `out`.")
    with runfile.opened(run_path(path), whole) as run:
        yield run


def read_settings(path: Any) -> dict[str, Any]:
    """Return the settings document of a run file."""
    with opened(path, whole=False) as run:
        return run.settings


def stored_space(stored: Mapping[str, Any]) -> Space:
    """Return the variables of a stored run."""
    space = Space(stored_bounds(stored["problem"]["bounds"]))
    space.round_to(stored.get("snapping", {}).get("roundings", {}))
    return space


def stored_goal(stored: Mapping[str, Any]) -> Goal:
    """Return the goal of a stored run. It can rank recorded evaluations, but has no model to make any."""
    values = read_from(stored)
    values["checkpoint_every"] = None  # which would need a run file to write
    return goal_of(Settings(**values), Model())


def resumed_settings(path: Any, stored: Mapping[str, Any], **given: Any) -> Settings:
    """Return the settings that continue a stored run, with those `given` that are not None."""
    given = {name: value for name, value in given.items() if value is not None}
    _check_code_is_given(path, stored, given)
    problem = stored["problem"]
    kept = {name: value for name, value in read_from(stored).items() if name not in STOP_RULES}
    kept.update(
        fun=problem["objective"]["name"],
        vectorized=problem["objective"].get("vectorized", False),
        bounds=stored_bounds(problem["bounds"]),
        algorithm=stored["algorithm"]["name"],
        options=_options_to_pass(stored["algorithm"]["options"], given.get("algorithm")),
    )
    return Settings(**{**kept, **given, "out": path, "if_exists": "resume"})


def _check_code_is_given(path: Any, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Refuse a resume that lacks something which a file cannot hold."""
    from ppso_mpi.algorithms.catalogue import RECIPES  # loads numba

    objective = stored["problem"]["objective"]
    if "fun" not in given and objective["kind"] != "function":
        raise InputError(f"{path} holds no code, so pass its objective ({objective['name']}) again.")
    is_own_algorithm = stored["algorithm"]["name"] not in RECIPES and not stored["problem"].get("survey")
    if "algorithm" not in given and is_own_algorithm:
        raise InputError(f"{path} was run with an algorithm of your own. Pass it again as algorithm=.")
    for variable in stored["problem"]["bounds"]["variables"]:
        has_objects = any(isinstance(choice, dict) for choice in variable.get("choices", ()))
        if has_objects and "bounds" not in given:
            raise InputError(f"{path} has choices that are Python objects. Pass the bounds again as bounds=.")


def _options_to_pass(stored_options: dict[str, Any], algorithm: Any) -> dict[str, Any]:
    """Return the stored options. Of an algorithm that is passed again, only those that the run had changed.

    The rest of such an algorithm's options may be any objects, which the file only names.
    """
    if algorithm is None or isinstance(algorithm, str):
        return stored_options
    own = algorithm.describe()["options"]
    return {name: value for name, value in stored_options.items() if own.get(name, value) != value}
