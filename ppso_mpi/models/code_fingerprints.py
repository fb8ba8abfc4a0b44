"""Fingerprints of a Python function's code and of the data that it refers to.

Reused values are right only if the function still gives them, and an edit is the likeliest reason for a new
run. This sees the function, the functions of its own file that it calls, and their variables. It does not see
other modules, nor the files that they read.
"""

import functools
import numbers
import sys
import types
import zlib
from collections.abc import Iterator
from typing import Any

from ppso_mpi.models.args_fingerprints import checksum

# How the fingerprints' keys begin. Bytecode can be compared only within one version of Python.
CODE = f"the code in Python {sys.version_info.major}.{sys.version_info.minor} of "
DATA = "the data in "
NUMBER = "the number "
_MOST_FUNCTIONS = 200


def fingerprints(function: Any) -> dict[str, str]:
    """Return a checksum of each piece of code and data that a function is seen to depend on, by name."""
    found: dict[str, str] = {}
    waiting = [("fun", function)]
    seen: dict[int, Any] = {}  # by id. Each is kept, so that no other object can take its id
    home = None  # the globals of the first function that is met
    while waiting and len(seen) < _MOST_FUNCTIONS:
        name, value = waiting.pop()
        value = getattr(value, "py_func", value) if hasattr(type(value), "nopython_signatures") else value
        if not callable(value):
            found |= _of_data(name, value)
        elif id(value) in seen:
            continue
        elif isinstance(value, types.FunctionType):
            seen[id(value)] = value
            home = value.__globals__ if home is None else home
            if value.__globals__ is home or name not in home:
                found[CODE + name] = f"{_code_checksum(value.__code__):08x}"
                waiting += _variables_of(value)
        elif not isinstance(value, type):
            seen[id(value)] = value
            waiting += _parts_of(name, value)
    return found


def _of_data(name: str, value: Any) -> dict[str, str]:
    if isinstance(value, numbers.Number):
        return {NUMBER + name: repr(value)}
    if isinstance(value, str | types.ModuleType) or value is None:  # text is most often a path
        return {}
    return {DATA + name: checksum(value)}


def _parts_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield what a partial function, a bound method or a callable object is made of."""
    if isinstance(value, functools.partial):
        yield name, value.func
        yield from value.keywords.items()
        yield from ((f"argument {k + 1} of {name}", given) for k, given in enumerate(value.args))
        return
    is_method = isinstance(value, types.MethodType)
    owner = value.__self__ if is_method else value
    yield from ((f"self.{key}", item) for key, item in getattr(owner, "__dict__", {}).items())
    call = value.__func__ if is_method else type(value).__call__
    if isinstance(call, types.FunctionType):
        yield name, call


def _variables_of(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the defaults, the enclosed variables and the globals that a function uses."""
    code = function.__code__
    arguments = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(arguments), reversed(function.__defaults__ or ()))
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        try:
            yield name, cell.cell_contents
        except ValueError:  # it has no value yet
            continue
    for name in sorted(_names_in(code) & function.__globals__.keys()):
        yield name, function.__globals__[name]


def _inner_code(code: types.CodeType) -> list[types.CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*map(_names_in, _inner_code(code)))


def _code_checksum(code: types.CodeType) -> int:
    """Return a checksum of the instructions, with their names and constants. Comments are not among them."""
    constants = [
        _code_checksum(constant) if isinstance(constant, types.CodeType) else constant
        for constant in code.co_consts
    ]
    return zlib.crc32(code.co_code + checksum([code.co_names, constants]).encode())
