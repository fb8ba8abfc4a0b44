"""Checking the keys of one table of a config file."""

from collections.abc import Mapping
from typing import Any

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown

READING: dict[str, checks.Check] = {"file": checks.text, "pattern": checks.text, "json": checks.text}


def normal_key(key: str) -> str:
    key = key.strip().lower().replace("-", "_")
    return {"maximise": "maximize", "vectorised": "vectorized", "templates": "template"}.get(key, key)


def table(name: str, value: Any, keys: Mapping[str, checks.Check]) -> dict[str, Any]:
    """Keys may be in any letter case, with hyphens or underscores."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, written [{name}] or {{ key = value }}, not {value!r}.")
    checked: dict[str, Any] = {}
    for written, item in value.items():
        if (key := normal_key(written)) not in keys:
            raise unknown(f"key in [{name}]:" if name else "key", written, keys)
        if key in checked:
            raise InputError(f"the key {key} is given twice. Remove one.")
        checked[key] = keys[key](f"{name}.{key}" if name else key, item)
    return checked
