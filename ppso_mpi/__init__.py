"""A multi-swarm particle swarm optimiser for MPI. Importing it starts nothing and loads nothing heavy."""

import importlib
from typing import TYPE_CHECKING, Any

from ppso_mpi.version import __version__

if TYPE_CHECKING:
    from ppso_mpi.api import load, minimize, resume
    from ppso_mpi.ask_tell import Optimizer
    from ppso_mpi.engine.result import Result
    from ppso_mpi.problem.constraints import Equality
    from ppso_mpi.problem.variables import Choice, Integer, Real

_HOMES = {
    **dict.fromkeys(("load", "minimize", "resume"), "api"),
    **dict.fromkeys(("Choice", "Integer", "Real"), "problem.variables"),
    "Equality": "problem.constraints",
    "Optimizer": "ask_tell",
    "Result": "engine.result",
}
__all__ = [
    "Choice",
    "Equality",
    "Integer",
    "Optimizer",
    "Real",
    "Result",
    "__version__",
    "load",
    "minimize",
    "resume",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ppso_mpi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ppso_mpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
