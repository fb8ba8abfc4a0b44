"""A program as its config file describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.models.program.template import BRACES
from ppso_mpi.problem.constraints import Limits
from ppso_mpi.readings.reading import Reading
from ppso_mpi.tables.matching import GroupSpec


class Copy(NamedTuple):
    """An entry of `copy`."""

    source: str  # a path or a glob. With ! in front, a pattern of files to leave out
    target: str | None = None  # default: the source's own name
    is_link: bool = False


class TemplateFile(NamedTuple):
    source: str
    target: str | None = None  # default: the source's own name, less .template
    delimiters: Sequence[str] | None = None  # default: the program's


@dataclass(frozen=True)
class ProgramSettings:
    commands: Sequence[Sequence[str]]
    folder: Path  # what relative paths start from
    templates: Sequence[TemplateFile] = ()
    copy: Sequence[Copy] = ()
    delimiters: Sequence[str] = BRACES
    timeout: float | None = None
    retries: int = 0
    launcher: Sequence[str] | None = None  # None for the default, and empty for none
    value: Reading = Reading()
    observations: Sequence[GroupSpec] = ()  # which then take the place of the value
    has_objectives: bool = False  # as several do. Each is read, observed, or one of the other outputs
    objective_readings: Mapping[str, Reading] = field(default_factory=dict)
    observed_objectives: Mapping[str, Sequence[str]] = field(default_factory=dict)
    constraints: Mapping[str, tuple[Reading, Limits]] = field(default_factory=dict)
    outputs: Mapping[str, Reading] = field(default_factory=dict)
    config_file: Path | None = None
    run_file: Path | None = None
