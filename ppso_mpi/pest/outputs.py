"""The values that instruction files read from a model's output files, by name."""

import functools
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.pest.cursor import follow
from ppso_mpi.pest.instructions import Instruction, Instructions
from ppso_mpi.swarm.scores import Floats


class OutputFile(NamedTuple):
    """A file that the model writes, and how to read it."""

    name: str
    instructions: Instructions


@dataclass(frozen=True, eq=False)
class InstructedOutputs:
    """Gives the simulated values of any number of groups. `delimiters` count as blanks in the files."""

    files: Sequence[OutputFile]
    delimiters: str = ""
    file = None

    @functools.cached_property
    def readers(self) -> dict[str, Instruction]:
        """The instruction that reads each observation, by name. One that two files read is refused."""
        readers: dict[str, Instruction] = {}
        for file in self.files:
            for name, instruction in file.instructions.readers.items():
                if name in readers:
                    raise instruction.line.error(
                        f"{name} is read in {readers[name].line.place} too. Rename one."
                    )
                readers[name] = instruction
        return readers

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """Where each observation lies among the values that `read` gives, by name."""
        return {name: place for place, name in enumerate(self.readers)}

    def read(self, path_of: Callable[[str], Path]) -> Floats:
        """Return all values, given the path of each output file by its name."""
        values: list[float] = []
        for name, instructions in self.files:
            values += follow(instructions, path_of(name), name, self.delimiters)
        return np.array(values)

    @functools.cached_property
    def _checksum(self) -> int:
        how = [self.delimiters, *((name, instructions.checksum) for name, instructions in self.files)]
        return zlib.crc32(ascii(how).encode())

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices other instructions."""
        return {"instructions": f"checksum {self._checksum:08x}"}
