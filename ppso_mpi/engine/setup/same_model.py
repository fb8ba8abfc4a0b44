"""Whether an earlier run's model gives the same outputs as the present one, so that they may be reused.

Bounds, weights, limits, objectives and the algorithm are free to differ: they only score the outputs.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from ppso_mpi.engine.setup.differences import differences
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.messages import listed
from ppso_mpi.models import code_fingerprints
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice, storable
from ppso_mpi.readback.earlier_run import EarlierRun
from ppso_mpi.results.warnings import ResultWarning, lasting_warnings
from ppso_mpi.settings import Settings

_FIXED = ("kind", "source", "args")  # the keys of a model's identity that even allow_changed_inputs holds to


def check(run: EarlierRun, problem: Problem, settings: Settings) -> list[ResultWarning]:
    """Refuse an earlier run of another model, and return the warnings about one that may be."""
    name = run.path.name
    if changes := list(_other_model(run, problem, settings)):
        raise InputError(
            f"{name} cannot be reused, as it is of another model: {listed(changes, 4)}. To start from its "
            f"answer instead, give {name} as x0 (--x0) and leave out reuse."
        )
    changed = list(_changed_inputs(run, problem, settings))
    if changed and not settings.allow_changed_inputs:
        raise InputError(
            f"{listed(changed)} changed since {name} was run, so its values are those of other inputs. Put "
            f"the old back, or give {name} as x0 (--x0) and leave out reuse. If the change alters no output, "
            "add --allow-changed-inputs (in Python, allow_changed_inputs=True)."
        )
    warnings = lasting_warnings(run.settings)
    if suspects := [*changed, *_suspects(run, problem)]:
        text = f"Since {name} was run, {listed(suspects)} changed, so the reused values may no longer hold."
        warnings.append(ResultWarning("changed_inputs", text))
    return warnings


def _other_model(run: EarlierRun, problem: Problem, settings: Settings) -> Iterator[str]:
    old = run.settings["problem"]
    identity = problem.model.identity
    for key in ("kind", "name") if identity["kind"] == "function" else _FIXED:
        values = (old["objective"].get(key), identity.get(key))
        if key != "source" or None not in values:  # a script has no source
            yield from map(str, differences(*values, key))
    is_shifted = identity["kind"] == "function" and identity["name"].startswith("shifted-")
    if is_shifted and old["bounds"] != problem.space.describe():
        yield "the optimum of a shifted function moves with its bounds"
    if old.get("noisy") and not settings.noisy:
        yield "it was noisy, and this run is not"
    space = problem.space
    if run.space.named != space.named:
        yield "only one of the two runs has named variables"
    elif not space.named and len(space) != len(run.space):
        yield f"it has {len(run.space)} variables, and this run has {len(space)}"
    elif space.named:
        for name in sorted(set(run.space.names) - set(space.names)):
            if name in (run.kept.description or {}).get("received", run.space.names):
                yield f"{name} is no longer a variable (to drop it, fix it at a value)"
        for name in sorted(set(space.names) - set(run.space.names)):
            if name in problem.model.received_names(space):
                yield f"{name} was not a variable"


def _changed_inputs(run: EarlierRun, problem: Problem, settings: Settings) -> Iterator[str]:
    yield from problem.model.changes_since(run.kept)
    yield from _changed_variables(run, problem, settings.derived or {})
    if _has_same_name(run, problem):
        yield from (
            key for key in _changed_code(run, problem) if not key.startswith(code_fingerprints.NUMBER)
        )


def _changed_variables(run: EarlierRun, problem: Problem, derived: Mapping[str, str]) -> Iterator[str]:
    """Yield the derived variables and the choices' properties that the model now receives other values of."""
    space = problem.space
    received = problem.model.received_names(space)
    for name, text in (run.settings["problem"].get("derived") or {}).items():
        if name in received and "".join(text.split()) != "".join(derived.get(name, "").split()):
            yield f"derived.{name}"
    for name in run.space.properties.keys() & space.properties.keys() & received:
        old = _by_choice(run.space, name)
        if any(old.get(choice, value) != value for choice, value in _by_choice(space, name).items()):
            yield name


def _by_choice(space: Space, name: str) -> dict[str, Any]:
    index, values = space.properties[name]
    variable = space.variables[index]
    assert isinstance(variable, Choice)
    return {repr(storable(choice)): value for choice, value in zip(variable.choices, values)}


def _has_same_name(run: EarlierRun, problem: Problem) -> bool:
    """Return whether both runs have a function of one name. Two lambdas need not be meant as the same."""
    name = problem.model.identity["name"]
    return run.settings["problem"]["objective"]["name"] == name and not name.endswith("<lambda>")


def _changed_code(run: EarlierRun, problem: Problem) -> list[str]:
    old = run.settings.get("code", {})
    return [key for key, value in problem.model.code_checksums().items() if old.get(key, value) != value]


def _suspects(run: EarlierRun, problem: Problem) -> list[str]:
    """Return the changes to a Python function that are as likely to be harmless, such as a new wrapper."""
    old_name = run.settings["problem"]["objective"]["name"]
    identity = problem.model.identity
    if identity["kind"] != "python":
        return []
    if old_name != identity["name"]:
        return [f"the function's name (from {old_name} to {identity['name']})"]
    changed = _changed_code(run, problem)
    if _has_same_name(run, problem):
        return [key for key in changed if key.startswith(code_fingerprints.NUMBER)]
    return changed
