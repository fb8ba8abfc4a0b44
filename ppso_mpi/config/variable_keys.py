"""The keys of one entry of [variables]."""

from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.keys import Keys, check_section, unchecked
from ppso_mpi.errors import InputError, unknown


def with_shared_choices(variables: Any) -> Any:
    """Return [variables], with the choices of another variable wherever `choices` is that one's name."""
    if not isinstance(variables, dict):
        return variables
    tables = {
        name: given for name, given in variables.items() if isinstance(given, dict) and "choices" in given
    }
    own_choices = {
        name: given["choices"] for name, given in tables.items() if not isinstance(given["choices"], str)
    }
    shared = {}
    for name, given in tables.items():
        if name in own_choices:
            continue
        if given["choices"] not in own_choices:
            problem = unknown("variable", given["choices"], own_choices)
            raise InputError(
                f"variables.{name}.choices must be a list, or name a variable that has one: {problem}"
            )
        shared[name] = given | {"choices": own_choices[given["choices"]]}
    return variables | shared


def check_variable(name: str, value: Any) -> dict[str, Any]:
    """Return the description of a variable that is given as [low, high], a table or a fixed value."""
    given = _variable_table(name, value)
    kind = given.pop("type", _implied_type(given))
    needed = _NEEDED_BY_TYPE[kind]
    optional = {"log"} if kind == "real" else set()
    if given.keys() - optional != needed:
        raise InputError(
            f"{name} is of type {kind}, which takes {' and '.join(sorted(needed))}, not {list(given)}."
        )
    if kind == "fixed":
        return {"type": "choice", "choices": _choices(name, [given["value"]])}
    if isinstance(given.get("choices"), dict):
        return {
            "type": kind,
            "choices": list(given["choices"]),
            "properties": list(given["choices"].values()),
        }
    if kind == "log":
        return {"type": "real", "log": True, **given}
    return {"type": kind, **given}


def _variable_table(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return check_section(name, value, _VARIABLE)
    if not isinstance(value, list):
        return {"value": value}
    if len(value) != 2:
        raise InputError(f"{name} must be [low, high]. For a list of values write {{ choices = [...] }}.")
    low, high = value
    return check_section(name, {"low": low, "high": high}, _VARIABLE)


def _implied_type(given: dict[str, Any]) -> str:
    if "choices" in given:
        return "choice"
    return "fixed" if "value" in given else "real"


def _choices(name: str, value: Any) -> list[Any] | dict[str, Any]:
    """Return a list of choices, or a table with the properties of each."""
    if isinstance(value, dict):
        _check_properties(name, value)
        return value
    if not isinstance(value, list) or not all(isinstance(choice, str | int | float) for choice in value):
        raise InputError(f"{name} must be a list of numbers or quoted words, not {value!r}.")
    return value


def _check_properties(name: str, choices: dict[str, Any]) -> None:
    """Refuse a table of choices unless each has the same properties, which are numbers or words."""
    for choice, properties in choices.items():
        if not isinstance(properties, dict):
            raise InputError(f"{name}.{choice} must be a table of properties, such as {{ price = 2.5 }}.")
        for key, item in properties.items():
            if isinstance(item, dict):
                raise InputError(f'put the choice "{choice}.{key}" of {name} in quotes, as it has a dot.')
            if not isinstance(item, str | int | float) or not key.replace("_", "a").isalnum():
                raise InputError(
                    f"{name}.{choice}.{key} must be a number or a quoted word, under a plain name."
                )
    every_key = dict.fromkeys(key for properties in choices.values() for key in properties)
    for choice, properties in choices.items():
        for key in every_key:
            if key not in properties:
                raise InputError(f"{name}.{choice} has no {key}, unlike the other choices. Give it one.")


_NEEDED_BY_TYPE = {
    "real": {"low", "high"},
    "log": {"low", "high"},
    "integer": {"low", "high"},
    "choice": {"choices"},
    "fixed": {"value"},
}
_VARIABLE: Keys = {
    "type": checks.one_of(*_NEEDED_BY_TYPE),
    "low": checks.number,
    "high": checks.number,
    "log": checks.switch,
    "choices": _choices,
    "value": unchecked,
}
