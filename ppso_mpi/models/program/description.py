"""A program as its config file describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from ppso_mpi.models.program.cases.case import CaseChoice, Constant
from ppso_mpi.models.program.sources import Source
from ppso_mpi.models.program.template import BRACES
from ppso_mpi.pest.listing import Listing
from ppso_mpi.problem.constraints import Limits
from ppso_mpi.problem.preference import Preference
from ppso_mpi.readings.reading import Reading
from ppso_mpi.tables.matching.spec import GroupSpec


class Copy(NamedTuple):
    """An entry of `copy`."""

    source: str  # a path or a glob. With ! in front, a pattern of files to leave out
    target: str | None = None  # default: the source's own name
    is_link: bool = False

    @property
    def is_exclusion(self) -> bool:
        return self.source.startswith("!")


class TemplateFile(NamedTuple):
    """An entry of `template`."""

    source: str
    target: str | None = None  # default: the source's own name, less .template
    delimiters: Sequence[str] | None = None  # default: the program's


class NumberStyle(NamedTuple):
    """How numbers are written into the fields of PEST templates."""

    scalings: Mapping[str, tuple[float, float]] = MappingProxyType({})  # any scale and offset, by variable
    allows_exponents: bool = True
    pads_with_zeros: bool = False


class PestSetup(NamedTuple):
    """What a PEST control file adds to a program. Its whole folder is copied, and letter case is ignored."""

    number_style: NumberStyle
    other_spellings: Mapping[str, str]  # under which the model may open an input, each with that input
    preference: Preference
    listing: Listing
    warnings: Sequence[str]


@dataclass(frozen=True)
class ProgramSettings:
    """How to run a program, and what to read from its output."""

    commands: Sequence[Sequence[str]]  # each as its words, in the order in which they run
    folder: Path  # what relative paths start from
    templates: Sequence[TemplateFile] = ()
    copy: Sequence[Copy] = ()
    delimiters: Sequence[str] = BRACES  # the marks that open and close a placeholder
    timeout: float | None = None  # in seconds, for all commands of one case together
    retries: int = 0
    launcher: Sequence[str] | None = None  # None for the default, and empty for none
    scratch: str | None = None  # where evaluations run, before its environment variables are filled in
    value: Source = Reading()
    observations: Sequence[GroupSpec] = ()  # if there are any, their misfit takes the place of the value
    # Several objectives also take its place. Each has a source, is a misfit, or is one of the other outputs.
    objective_names: Sequence[str] = ()
    objectives: Mapping[str, Source] = field(default_factory=dict)
    observed_objectives: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each misfit's groups
    constraints: Mapping[str, tuple[Source, Limits]] = field(default_factory=dict)
    outputs: Mapping[str, Source] = field(default_factory=dict)  # recorded, and there for formulas
    cases: Mapping[str, Mapping[str, Constant]] = field(default_factory=dict)  # the constants of each
    # Which case each value and each group means, by name. The program's own value is called OBJECTIVE.
    value_cases: Mapping[str, CaseChoice] = field(default_factory=dict)
    group_cases: Mapping[str, CaseChoice] = field(default_factory=dict)
    config_file: Path | None = None
    run_file: Path | None = None
    pest: PestSetup | None = None
