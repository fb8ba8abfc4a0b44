"""What may and may not change when a stored run is resumed."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from ppso_mpi.engine.setup import reusing
from ppso_mpi.engine.setup.differences import differences
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.messages import listed, warn
from ppso_mpi.models.model import Model
from ppso_mpi.settings import DECLARATIONS, Settings, read_from, run_path
from ppso_mpi.storage.companions import how_to_reuse

Document = Mapping[str, Any]  # the settings of a run file

_ALLOW_CHANGES = (
    "To go on regardless, ranking old values against new ones, add --allow-changed-inputs (to resume() in "
    "Python, allow_changed_inputs=True)."
)
_MOST_CHANGES_NAMED = 4


def check_same_run(
    stored: Document, present: Document, problem: Problem, settings: Settings, is_lenient: bool
) -> None:
    """Refuse to resume a run as a different one, and name the differences.

    Args:
        stored: The run file's settings.
        present: The same description of what is asked for now.
        problem: What is asked for now.
        settings: What the user gave for the resume.
        is_lenient: Whether a program's templates may have changed.
    """
    changes = [
        *_changes_of_problem(stored, present, problem.describe().keys(), is_lenient),
        *_changes_of_settings(read_from(stored), settings),
        *_changes_of_reuse(stored, settings),
    ]
    if not changes:
        return
    advice = "Use its settings, or choose another output file."
    if all(change.startswith("objective.template") for change in changes):
        advice = _ALLOW_CHANGES
    elif reusing.would_work(settings.out, problem, settings):
        advice = f"Use its settings, or {how_to_reuse(settings.out)}"
    named = "; ".join(changes[:_MOST_CHANGES_NAMED])
    raise InputError(f"{settings.out} is a different run: {named}. {advice}")


def _changes_of_problem(
    stored: Document, present: Document, problem_parts: Iterable[str], is_lenient: bool
) -> Iterator[str]:
    free = _free_to_change(stored["problem"]["objective"], present["problem"]["objective"], is_lenient)
    pairs = {part: (stored["problem"].get(part), present["problem"][part]) for part in problem_parts}
    pairs["algorithm"] = (stored["algorithm"], present["algorithm"])
    for part in ("x0", "points"):
        if present[part]:
            pairs[part] = (stored.get(part), present[part])
    for part, (old, new) in pairs.items():
        for difference in differences(old, new, part):
            if difference.name not in free:
                yield str(difference)


def _free_to_change(old: Document, new: Document, is_lenient: bool) -> set[str]:
    """Return the paths at which these two identities of a model may differ."""
    free = {"objective.template"} if is_lenient else set()
    if old["kind"] == new["kind"] == "python":  # a successful evaluation gives the same value either way
        free |= {"objective.name", "objective.vectorized"}
        if old["source"] is None or new["source"] is None:
            free.add("objective.source")
    return free


def warn_of_another_function(stored: Document, model: Model) -> None:
    """Warn if a Python objective has another name than the stored run's."""
    old = stored["problem"]["objective"]
    new = model.identity
    if old["kind"] == new["kind"] == "python" and old["name"] != new["name"]:
        warn(f"this run began with the function {old['name']} and continues with {new['name']}.")


def _changes_of_settings(old: Mapping[str, Any], settings: Settings) -> Iterator[str]:
    if old["asynchronous"] and settings.asynchronous is False:
        yield "it was asynchronous, and cannot go back to lockstep"
    if old["ranks_per_evaluation"] and not settings.ranks_per_evaluation:
        yield f"ranks_per_evaluation was {old['ranks_per_evaluation']} and is now left out"
    for name, old_value in old.items():
        rule = DECLARATIONS[name].on_resume
        given = getattr(settings, name)
        if rule == "same" or (rule == "same if given" and given is not None):
            yield from map(str, differences(old_value, given, name))


def _changes_of_reuse(stored: Document, settings: Settings) -> Iterator[str]:
    """Yield any run to reuse that is new. Those that were taken in at the start may be left out."""
    old_names = (stored.get("reused") or {}).get("files", ())
    for path in map(run_path, settings.reuse or ()):
        if path.name not in old_names:
            yield f"it did not reuse {path.name}"


class Inputs(NamedTuple):
    """A model's inputs, as a resume finds them."""

    checksums: dict[str, str]  # to store from now on
    changed: list[str]


def checked_inputs(
    stored: Document, model: Model, settings: Settings, is_lenient: bool, ended_by_error: bool
) -> Inputs:
    """Compare the inputs with the stored run's, and refuse any that have changed, unless `is_lenient`."""
    checksums = model.checksums()
    old_checksums = stored.get("inputs")
    if old_checksums is None:  # format 1 has none
        return Inputs(checksums, [])
    changed = model.changed_inputs(old_checksums, checksums, ended_by_error)
    if changed and not is_lenient:
        raise InputError(
            f"{listed(changed)} changed since {settings.out} began, so its values are those of "
            f"other inputs. Put the old back, or choose another output file. {_ALLOW_CHANGES}"
        )
    if changed and settings.allow_changed_inputs:
        warn(
            f"{listed(changed)} changed. The values found so far, the best too, are those of the old inputs."
        )
    if not is_lenient:
        checksums = {name: checksums[name] for name in old_checksums if name in checksums}
    return Inputs(checksums, changed)


def completed_from(stored: Document, settings: Settings) -> Settings:
    """Return the settings with all that they leave open taken from the stored run."""
    old = read_from(stored)
    if settings.steps or settings.max_evals:  # a new count replaces the old budget
        replaced = ("steps", "max_evals") if old["steps"] or old["max_evals"] else ("max_time",)
        old |= dict.fromkeys(replaced)
    inherited = {name: value for name, value in old.items() if getattr(settings, name) is None}
    return dataclasses.replace(settings, **inherited)
