"""Fingerprints of a Python function's code, and of the data that it refers to.

Reused values are right only if the function still gives them, and an edit is the likeliest reason for a new
run. This follows a function's defaults, enclosed variables and globals, into the user's own functions,
classes, objects and modules. It does not look into installed packages, nor into the files that code reads.
"""

import argparse
import collections
import contextlib
import functools
import itertools
import numbers
import os
import sys
import sysconfig
import types
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.models.args_fingerprints import checksum

# How the fingerprints' keys begin. Bytecode can be compared only within one version of Python.
_CODE = f"the code (in Python {sys.version_info.major}.{sys.version_info.minor}) of "
_DATA = "the data in "
_SETTING = "the value of "  # a number, a text or a few of them, which may as well be a path or a switch
_FUNCTION = "<function>"  # the name of the function itself. What it alone holds is named after it

_MOST_SETTINGS = 2  # in a container. One with more holds data
_MOST_ITEMS = 100  # of a container, that are looked into
_MOST_VISITS = 5000
_NOT_THE_USERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
    "<frozen",
)

_Named = tuple[str, Any]


def fingerprints(function: Any, args: Sequence[Any]) -> dict[str, str]:
    """Return a checksum of each piece of code and data that a call is seen to depend on, by its description.

    The data in `args` have checksums of their own, so only their code and their paths are taken here.
    """
    found: dict[str, str] = {}
    waiting: collections.deque[_Named] = collections.deque([(_FUNCTION, function)])
    for index, argument in enumerate(args):
        waiting.extend(_code_and_paths_in(f"args[{index}]", argument))
    seen: dict[int, Any] = {}  # by id. Each is kept, so that no other object can take its id
    while waiting and len(seen) < _MOST_VISITS:
        name, value = waiting.popleft()
        found |= _own_fingerprint(name, value)
        if id(value) not in seen:
            seen[id(value)] = value
            waiting.extend(_parts_of(name, value))
    return found


def is_sure_change(key: str, is_same_function: bool) -> bool:
    """Return whether a fingerprint that differs shows another model. One that does not may be harmless."""
    if key.startswith(_SETTING):
        return False
    return is_same_function or _FUNCTION not in key


def in_words(key: str, function_name: str) -> str:
    """Return what a fingerprint is of, for a message."""
    return key.replace(_CODE, "the code of ").replace(_FUNCTION, function_name)


def _is_users_file(path: str | None) -> bool:
    return path is not None and not path.startswith(_NOT_THE_USERS) and "-packages" not in path


def _is_users_module(module: Any) -> bool:
    return getattr(module, "__name__", None) == "__main__" or _is_users_file(
        getattr(module, "__file__", None)
    )


def _is_users_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and _is_users_file(value.__code__.co_filename)


def _is_users_class(kind: type) -> bool:
    has_users_method = any(map(_is_users_function, kind.__dict__.values()))
    return has_users_method or _is_users_module(sys.modules.get(kind.__module__))


def _code_and_paths_in(name: str, argument: Any) -> Iterator[_Named]:
    """Yield what an argument's own checksum does not cover."""
    for part_name, part in [(name, argument), *_attributes_of(name, argument)]:
        if callable(part) or isinstance(part, str | os.PathLike):
            yield part_name, part


def _own_fingerprint(name: str, value: Any) -> dict[str, str]:
    """Return the fingerprint of a value itself, or none if all that it has lies in its parts."""
    if _is_users_function(value):
        return {_CODE + name: f"{_code_checksum(value.__code__, value.__doc__):08x}"}
    if isinstance(value, numbers.Number | str | os.PathLike):
        return {_SETTING + name: f"{zlib.crc32(ascii(value).encode()):08x}"}
    if isinstance(value, list | tuple | dict | set | frozenset):
        return {(_DATA if len(value) > _MOST_SETTINGS else _SETTING) + name: checksum(value)}
    if isinstance(value, np.ndarray) or hasattr(type(value), "to_numpy"):
        return {_DATA + name: checksum(value)}
    if isinstance(value, types.FunctionType | types.BuiltinFunctionType | np.ufunc):  # of a package
        return {_SETTING + name: value.__name__}
    return {}


def _parts_of(name: str, value: Any) -> Iterator[_Named]:
    """Yield what a value refers to, each with a name that no other has."""
    if _is_users_function(value):
        yield from _variables_of(name, value)
    elif isinstance(value, functools.partial):
        yield name, value.func
        yield from ((f"{name}.args[{k}]", given) for k, given in enumerate(value.args))
        yield from _members(name, value.keywords)
    elif isinstance(value, types.MethodType):
        yield name, value.__func__
        yield f"{name}.self", value.__self__
    elif isinstance(value, staticmethod | classmethod | property):
        yield name, value.fget if isinstance(value, property) else value.__func__
    elif isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        for key, item in itertools.islice(items, _MOST_ITEMS):
            if not isinstance(item, numbers.Number | str):  # those are in the container's checksum
                yield f"{name}[{key!r:.50}]", item
    elif isinstance(value, type):
        for kind in filter(_is_users_class, value.__mro__):
            members = {key: member for key, member in kind.__dict__.items() if _may_act(key, member)}
            yield from _members(kind.__qualname__, members)
    elif not isinstance(value, types.ModuleType):
        yield from _attributes_of(name, value)


def _members(owner: str, members: Mapping[str, Any]) -> Iterator[_Named]:
    return ((f"{owner}.{key}", member) for key, member in members.items())


def _may_act(key: str, member: Any) -> bool:
    """Return whether a class's member is more than its name, its docstring or the like."""
    return not key.startswith("__") or _is_users_function(member)


def _attributes_of(name: str, value: Any) -> Iterator[_Named]:
    """Yield an object's class and attributes. Of a package's object, only its arrays and what it wraps."""
    attributes: Mapping[str, Any] = {}
    with contextlib.suppress(AttributeError):
        attributes = object.__getattribute__(value, "__dict__")
    if _is_users_class(type(value)) or isinstance(value, types.SimpleNamespace | argparse.Namespace):
        yield name, type(value)
        yield from _members(name, attributes)
    elif "__wrapped__" in attributes:  # as with numba, or a cache
        yield name, attributes["__wrapped__"]
    elif callable(value):  # such as an interpolator
        yield from _members(name, {key: item for key, item in attributes.items() if type(item) is np.ndarray})


def _variables_of(name: str, function: types.FunctionType) -> Iterator[_Named]:
    """Yield the defaults, the enclosed variables and the globals that a function uses."""
    code = function.__code__
    arguments = code.co_varnames[: code.co_argcount]
    own = dict(zip(reversed(arguments), reversed(function.__defaults__ or ())))
    own |= function.__kwdefaults__ or {}
    for variable, cell in zip(code.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # it has no value yet
            own[variable] = cell.cell_contents
    yield from _members(name, own)

    names_used = sorted(_names_in(code))
    module_name = function.__globals__.get("__name__", "__main__")
    for variable in names_used:
        if variable not in function.__globals__:
            continue
        value = function.__globals__[variable]
        yield (variable if module_name == "__main__" else f"{module_name}.{variable}"), value
        if isinstance(value, types.ModuleType) and _is_users_module(value):
            used = {key: value.__dict__[key] for key in names_used if key in value.__dict__}
            yield from _members(value.__name__, used)


def _inner_code(code: types.CodeType) -> list[types.CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*map(_names_in, _inner_code(code)))


def _code_checksum(code: types.CodeType, docstring: str | None = None) -> int:
    """Return a checksum of the instructions, with their names and constants. Comments are not among them."""
    texts = [ascii(code.co_names)]
    for constant in code.co_consts:
        if constant is docstring:
            texts.append(ascii(None))
        elif isinstance(constant, types.CodeType):
            texts.append(str(_code_checksum(constant)))
        else:  # the order of a set differs from one process to the next
            texts.append(checksum(constant) if isinstance(constant, frozenset) else ascii(constant))
    return zlib.crc32(code.co_code + " ".join(texts).encode())
