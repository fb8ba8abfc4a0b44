"""Where one of a program's values comes from: its output, a formula, or a Python function."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ppso_mpi.models.program.cases.case import Case
from ppso_mpi.models.program.template import file_name_in
from ppso_mpi.pest.outputs import InstructedOutputs
from ppso_mpi.pest.prior_information import Equations
from ppso_mpi.problem.returns import ReturnError, real_array
from ppso_mpi.readings.reading import Reading
from ppso_mpi.tables.reduction import ColumnValue
from ppso_mpi.tables.spec import TableSpec


@dataclass(frozen=True)
class Formula:
    """Arithmetic on the variables and on the other values."""

    text: str
    file = None

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices another formula."""
        return {"formula": "".join(self.text.split())}


@dataclass(frozen=True)
class PythonValue:
    """A function of the user's, which is called after the program has run."""

    function: Callable[..., Any]
    name: str  # FILE.py:NAME, without the folder, which may move between jobs
    file = None

    @property
    def takes_outputs(self) -> bool:
        """Whether it has an argument called `outputs`."""
        try:
            return "outputs" in inspect.signature(self.function).parameters
        except (TypeError, ValueError):  # some built-in functions have no signature
            return False

    @property
    def source_file(self) -> Path | None:
        """The file that defines it, if it has one."""
        code = getattr(inspect.unwrap(self.function), "__code__", None)
        return Path(code.co_filename) if code and Path(code.co_filename).is_file() else None

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices another function."""
        return {"function": self.name}

    def call(self, x: Any, outputs: dict[str, float]) -> float:
        """Return the function's value, which must be one real number."""
        keywords = {"outputs": outputs} if self.takes_outputs else {}
        try:
            returned = self.function(x, **keywords)
        except OSError as error:  # which would be taken for a fault of the evaluation's own folder
            raise RuntimeError(f"{self.name} raised {error!r}") from error
        array = real_array(returned, self.name, "one real number")
        if array.size != 1:
            raise ReturnError(f"{self.name} must return one real number, but returned shape {array.shape}.")
        return array.item()


Read = Reading | ColumnValue  # from what the program wrote
Source = Read | Formula | PythonValue
SeriesSource = Source | TableSpec | InstructedOutputs | Equations  # of a group's simulated values
FromOutput = Read | TableSpec | InstructedOutputs  # those of them that need a run of the program
_InFile = TypeVar("_InFile", bound=SeriesSource)


def files_of(source: FromOutput) -> list[str]:
    """Return the names of the files that a source reads."""
    if isinstance(source, InstructedOutputs):
        return [file.name for file in source.files]
    return [source.file] if source.file else []


def with_file_name_of(case: Case, source: _InFile, where: str, delimiters: Sequence[str]) -> _InFile:
    """Return a source with the case's constants in the name of its file. `where` is its key in the config."""
    if isinstance(source, ColumnValue):
        return replace(source, table=with_file_name_of(case, source.table, where, delimiters))
    if isinstance(source, InstructedOutputs) and case.name:
        files = [
            file._replace(name=file_name_in(case, file.name, f"the file of {where}", delimiters))
            for file in source.files
        ]
        return replace(source, files=files)
    if source.file is None:
        return source
    return replace(source, file=file_name_in(case, source.file, f"the file of {where}", delimiters))  # type: ignore[arg-type]
