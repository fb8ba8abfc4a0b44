"""The [objectives] of a config file: their keys, and where each one's value comes from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ppso_mpi import checks
from ppso_mpi.config.keys import READING, table
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.problem.objectives import Objectives, direction, parse_objectives
from ppso_mpi.readings.reading import Reading


def _group_names(name: str, value: Any) -> list[str]:
    return [checks.text(name, each) for each in (value if isinstance(value, list) and value else [value])]


_KEYS: dict[str, checks.Check] = {**READING, "maximize": checks.switch, "observations": _group_names}


def objective(name: str, value: Any) -> dict[str, Any]:
    """One entry: "min", "max" or a table."""
    if not isinstance(value, dict):
        return {"maximize": direction(name, value) == "max"}
    given = table(name, value, _KEYS)
    if "observations" in given and given.keys() & READING.keys():
        raise InputError(f"{name} is either the misfit of `observations` or a value to read, not both.")
    return given


def from_words(words: Any) -> dict[str, dict[str, Any]]:
    """From a count, or from names that may end in :min or :max."""
    if checks.is_sequence(words) and len(words) == 1 and str(words[0]).isdigit():
        words = words[0]
    if not checks.is_sequence(words):
        return {name: {} for name, _ in parse_objectives(words)}
    parts = [checks.text("an objective's name", word).partition(":") for word in words]
    parse_objectives([name for name, *_ in parts])
    return {name: objective(f"the objective {name}", way) if colon else {} for name, colon, way in parts}


class Sources(NamedTuple):
    objectives: Objectives
    readings: dict[str, Reading]
    observed: dict[str, list[str]]  # the groups of those that are misfits


def sources_of(config: Mapping[str, Any]) -> Sources:
    groups, readings, observed, ways = config.get("observations", {}), {}, {}, {}
    for name, given in config["objectives"].items():
        is_maximised = given.get("maximize", checks.switch("maximize", config.get("maximize", False)))
        tables = [each for each in ("outputs", "constraints", "derived") if name in config.get(each, {})]
        if given.keys() & {*READING, "observations"}:
            if "command" not in config:
                raise InputError(
                    f'a Python function returns the objective {name} itself. Write {name} = "min".'
                )
            if tables:
                raise InputError(f"{name} is in both [objectives] and [{tables[0]}]. Rename one.")
        if given.keys() & READING.keys():
            readings[name] = Reading(**{key: given[key] for key in given.keys() & READING.keys()})
        elif "observations" in given or (name in groups and not tables):
            observed[name] = given.get("observations", [name])
            is_maximised = _is_skill(name, given, config.get("metric"))
        elif "command" in config and not tables:
            raise InputError(
                f"say where the objective {name} is, as in {name} = {{ pattern = '{name} = (\\S+)' }}, or "
                "give it the name of an output, a constraint, a derived variable or a group of observations."
            )
        elif "command" not in config and tables:
            raise InputError(f"{name} is in both [objectives] and [{tables[0]}]. Rename one.")
        ways[name] = "max" if is_maximised else "min"
    _check_groups(observed, groups)
    return Sources(parse_objectives(ways), readings, observed)


def _is_skill(name: str, given: Mapping[str, Any], metric: Any) -> bool:
    is_skill = str(metric).strip().lower() in ("nse", "kge")
    if given.get("maximize", is_skill) != is_skill:
        raise InputError(
            f"the objective {name} is measured by {metric or 'ssr'}, which is "
            f'{"maximised" if is_skill else "minimised"}. Write {name} = "{"max" if is_skill else "min"}".'
        )
    return is_skill


def _check_groups(observed: Mapping[str, list[str]], groups: Mapping[str, Any]) -> None:
    used = [group for own in observed.values() for group in own]
    for group in used:
        if group not in groups:
            raise unknown("group of observations", group, groups)
    for group in groups:
        if group not in used:
            raise InputError(
                f'observations.{group} is part of no objective. Add {group} = "min" to [objectives], or '
                "remove the group."
            )
