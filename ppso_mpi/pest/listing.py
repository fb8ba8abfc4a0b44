"""PEST's parameter and residual files, and what a run file keeps in order to write them."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.pest.control.observations import Observation
from ppso_mpi.pest.control.parameters import Parameter
from ppso_mpi.pest.control.sections import row_by_position
from ppso_mpi.pest.lines import name_of, read_lines
from ppso_mpi.swarm.scores import Floats

_PREFIX = "pest/"  # of its arrays, among a model's others
_NUMBER_WIDTH = 24  # which holds any float
_RESIDUAL_COLUMNS = ("Name", "Group", "Measured", "Modelled", "Residual", "Weight")


class Listing(NamedTuple):
    """The parameters, and the observations with the prior information, in the control file's order."""

    parameters: NDArray[np.bytes_]
    scales: Floats
    offsets: Floats
    observations: NDArray[np.bytes_]
    groups: NDArray[np.bytes_]
    measured: Floats
    weights: Floats

    @staticmethod
    def of(parameters: Sequence[Parameter], rows: Sequence[Observation]) -> "Listing":
        return Listing(
            parameters=np.array([parameter.name.encode() for parameter in parameters]),
            scales=np.array([parameter.scale for parameter in parameters]),
            offsets=np.array([parameter.offset for parameter in parameters]),
            observations=np.array([row.name.encode() for row in rows]),
            groups=np.array([row.group.encode() for row in rows]),
            measured=np.array([row.value for row in rows]),
            weights=np.array([row.weight for row in rows]),
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return it as a run file keeps it."""
        return {_PREFIX + name: array for name, array in self._asdict().items()}

    @staticmethod
    def restored(arrays: Mapping[str, NDArray[Any]]) -> "Listing | None":
        """Return the listing among a model's stored arrays, if it was a PEST set-up."""
        if _PREFIX + "parameters" not in arrays:
            return None
        return Listing(*(arrays[_PREFIX + name] for name in Listing._fields))

    def parameter_file(self, values: Mapping[str, float]) -> str:
        """Return the text of a .par file, given each parameter's value by name."""
        names = _texts(self.parameters)
        columns = ([values[name] for name in names], self.scales.tolist(), self.offsets.tolist())
        return "double point\n" + _table([names], columns)

    def residual_file(self, simulated: Mapping[str, float], heading: str) -> str:
        """Return the text of a .rei file, given the simulated value of each observation by name."""
        names = _texts(self.observations)
        modelled = np.array([simulated[name] for name in names])
        numbers = (self.measured, modelled, self.measured - modelled, self.weights)
        words = [[title, *column] for title, column in zip(_RESIDUAL_COLUMNS, (names, _texts(self.groups)))]
        columns = [[title, *column.tolist()] for title, column in zip(_RESIDUAL_COLUMNS[2:], numbers)]
        return f" {heading}\n\n\n" + _table(words, columns)


def is_parameter_file(path: Path) -> bool:
    """Return whether a file is empty or begins as PEST's .par files do, unlike a model's own input."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.readline(_NUMBER_WIDTH).lower().split()[:1] in ([], [b"single"], [b"double"])
    return False


def read_parameter_file(path: Path) -> dict[str, float]:
    """Return the values in a .par file, by name."""
    _precision, *lines = read_lines(path)
    rows = [row_by_position(line, ("parnme", "parval1"), least=2) for line in lines if line.text.strip()]
    return {name_of(row.text("parnme")): row.real("parval1") for row in rows}


def _texts(encoded: NDArray[np.bytes_]) -> list[str]:
    return [each.decode() for each in encoded.tolist()]


def _table(words: Sequence[Sequence[str]], numbers: Sequence[Sequence[Any]]) -> str:
    """Return aligned columns, with the words first. A number has all its digits."""
    columns = []
    for column in words:
        width = max(map(len, column))
        columns.append([word.ljust(width) for word in column])
    for column in numbers:
        columns.append([str(number).rjust(_NUMBER_WIDTH) for number in column])
    return "".join(f" {' '.join(row)}\n" for row in zip(*columns))
