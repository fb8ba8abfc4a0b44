"""From a control file to the variables, the files and the groups of a program that is fitted."""

import collections
import glob
import os
from pathlib import Path, PurePosixPath
from typing import Any

from ppso_mpi.config.pest import command
from ppso_mpi.errors import InputError
from ppso_mpi.messages import listed
from ppso_mpi.models.program.description import Copy, NumberStyle, PestSetup, TemplateFile
from ppso_mpi.pest.control.file import REGULARISATION_PREFIX, ControlFile, FilePair, read_control_file
from ppso_mpi.pest.control.observations import Observation
from ppso_mpi.pest.control.parameters import Parameter
from ppso_mpi.pest.instructions import read_instructions
from ppso_mpi.pest.listing import Listing, read_parameter_file
from ppso_mpi.pest.outputs import InstructedOutputs, OutputFile
from ppso_mpi.pest.paths import as_on_disk, checked_name, existing_file
from ppso_mpi.pest.prior_information import Equations
from ppso_mpi.problem.misfit import LARGEST_FIT
from ppso_mpi.problem.preference import Preference
from ppso_mpi.problem.search_space.variables import Choice, Real, Variable
from ppso_mpi.tables.matching.spec import GroupSpec, Listed, Scale

_WEIGHT_COLUMN = Scale(column=2)
_PRIOR_SUFFIX = " (prior)"  # of the prior information in a group that has observations too
_JACOBIAN_ENDINGS = (".jco", ".jcb", ".*.jco", ".*.jcb")  # after the case's name. No model reads those files
# In a command of the user's, braces are more likely the shell's or awk's than a placeholder's.
_COMMAND_DELIMITERS = ("<<", ">>")


class PestProblem:
    """What the control file of a config's `pest` key asks for.

    Attributes:
        control: That file, as it was read.
        bounds: All parameters but the tied ones.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        self._folder = Path(config["folder"])
        self.control = read_control_file(self._folder / config["pest"])
        self._case_name = Path(config["pest"]).stem
        self._parameters = list(self.control.parameters.values())
        self.bounds = _variables(self.control)
        self._adjustable = sum(isinstance(variable, Real) for variable in self.bounds.values())
        if not self._adjustable:
            raise self._parameters[0].line.error("no parameter is adjustable. Make one none or log.")
        self._start = {name: self.control.parameters[name].initial for name in self.bounds}

    def completed(self, config: dict[str, Any], samples: bool, is_new_search: bool) -> dict[str, Any]:
        """Return the config with the keys that the control file implies.

        Args:
            config: With the flags laid over it.
            samples: Whether the run samples a posterior.
            is_new_search: Whether it needs a start.
        """
        implied: dict[str, Any] = {"goal": "fit"}
        if ties := _ties(self.control):
            implied["derived"] = ties
        if "command" not in config:
            implied["command"], *implied["commands"] = self._commands()
        if is_new_search and "x0" not in config:
            implied["x0"] = self._start
        if str(config.get("x0")).lower().endswith(".par"):
            implied["x0"] = self._start_from(Path(config["x0"]))
        if samples and self._has_unknowable_scale():
            implied["absolute_sigma"] = True
        return config | implied

    def _start_from(self, parameter_file: Path) -> dict[str, float]:
        """Return the start, with each adjustable parameter's value from a .par file."""
        values = read_parameter_file(parameter_file)
        adjustable = [name for name, variable in self.bounds.items() if isinstance(variable, Real)]
        if lacking := [name for name in adjustable if name not in values]:
            raise InputError(f"{parameter_file} has no value for {listed(lacking)}. Add a line for each.")
        return self._start | {name: values[name] for name in adjustable}

    def _has_unknowable_scale(self) -> bool:
        """Return whether the residuals cannot show the size of the errors, so that the weights must."""
        measurements = sum(observation.weight > 0 for observation in self.control.observations)
        return measurements <= self._adjustable or self.control.target_phi is not None

    def _commands(self) -> list[list[str]]:
        pairs = (*self.control.inputs, *self.control.outputs)
        model_files = [self._model_file(pair) for pair in pairs]
        return [command.words_of(line, self._folder, model_files) for line in self.control.commands]

    def program_fields(self, own_copies: list[Copy], samples: bool) -> dict[str, Any]:
        """Return the fields of `ProgramSettings` that come from the control file.

        Args:
            own_copies: The entries of a config file's `copy`.
            samples: Whether the run samples a posterior, for which all weights stand as they are written.
        """
        control = self.control
        groups = self._groups()
        scalings = {
            parameter.name: (parameter.scale, parameter.offset)
            for parameter in self._parameters
            if (parameter.scale, parameter.offset) != (1, 0)
        }
        preference = Preference(self._start)
        warnings = list(control.warnings)
        if self._adjustable > LARGEST_FIT:
            warnings.append(
                f"with more than {LARGEST_FIT} adjustable parameters, a search measures no slopes and is "
                "slow. Fix or tie some, or stay with PESTPP-IES."
            )
        if control.target_phi is not None and samples:
            warnings.append(
                "sample has no use for PHIMLIM, and takes each regularisation weight as 1 / sigma."
            )
        elif control.target_phi is not None:
            names = {group.name for group in groups if group.name.startswith(REGULARISATION_PREFIX)}
            preference = Preference(self._start, control.target_phi, names)
        setup = PestSetup(
            number_style=NumberStyle(scalings, control.allows_exponents, control.pads_with_zeros),
            other_spellings=self._other_spellings(),
            preference=preference,
            listing=Listing.of(self._parameters, control.observations + control.prior_information),
            warnings=warnings,
        )
        old_jacobians = [Copy(f"!{glob.escape(self._case_name)}{ending}") for ending in _JACOBIAN_ENDINGS]
        return {
            "templates": self._templates(),
            "copy": [Copy("."), *old_jacobians, *own_copies],
            "delimiters": _COMMAND_DELIMITERS,
            "observations": groups,
            "pest": setup,
        }

    # Files

    def _as_written(self, pair: FilePair) -> str:
        """Return the name of a pair's model file within the folder, in the control file's letter case."""
        name = checked_name(pair.model_file, pair.line)
        if PurePosixPath(name).is_absolute():
            name = os.path.relpath(name, self._folder)
        if name == "." or PurePosixPath(name).parts[0] == "..":
            raise pair.line.error(
                f"{pair.model_file} lies outside the control file's folder, of which each run gets a copy. "
                "Move the control file up to a folder that holds the whole model."
            )
        return name

    def _model_file(self, pair: FilePair) -> str:
        return as_on_disk(self._folder, self._as_written(pair))

    def _templates(self) -> list[TemplateFile]:
        templates = {}
        for pair in self.control.inputs:
            name = self._model_file(pair)
            if name in templates:
                raise pair.line.error(f"{name} is written from two templates. Remove one.")
            source = existing_file(self._folder, pair.pest_file, pair.line)
            templates[name] = TemplateFile(os.path.relpath(source, self._folder), name)
        return list(templates.values())

    def _other_spellings(self) -> dict[str, str]:
        """Return each input's name in the control file's letter case, if the disk has another."""
        spellings = {}
        for pair in self.control.inputs:
            on_disk = PurePosixPath(self._model_file(pair))
            written = on_disk.with_name(PurePosixPath(self._as_written(pair)).name)
            if written != on_disk:
                spellings[str(written)] = str(on_disk)
        return spellings

    def _outputs(self) -> InstructedOutputs:
        """Read the instruction files, and see that they and the control file have the same observations."""
        control = self.control
        files = []
        for pair in control.outputs:
            instructions = read_instructions(existing_file(self._folder, pair.pest_file, pair.line))
            files.append(OutputFile(self._model_file(pair), instructions))
        outputs = InstructedOutputs(files, control.delimiters)
        if unread := [each for each in control.observations if each.name not in outputs.readers]:
            names = listed([each.name for each in unread])
            raise unread[0].line.error(
                f"no instruction file reads {names}. Add an instruction, or remove it."
            )
        known = {observation.name for observation in control.observations}
        for name, instruction in outputs.readers.items():
            if name not in known and not control.allows_further_observations:
                raise instruction.line.error(
                    f"{name} is not among the control file's observations. Add it there, or call it dum."
                )
        return outputs

    # Observations

    def _groups(self) -> list[GroupSpec]:
        """Return the groups. A group's rows with no weight, and its prior information, are kept apart."""
        outputs = self._outputs()
        specs = []
        for rows in _by_group_and_weight(self.control.observations):
            # As on a path, the rows keep their order, which is most often that of time.
            specs.append(_group(rows[0].group, rows, outputs, match="path"))
        taken = {spec.name for spec in specs}
        for rows in _by_group_and_weight(self.control.prior_information):
            name = rows[0].group
            equations = Equations([row.terms for row in rows])
            specs.append(_group(name + _PRIOR_SUFFIX if name in taken else name, rows, equations))
        return specs


def _by_group_and_weight(rows: list[Observation]) -> list[list[Observation]]:
    """Split rows by their groups, and each group into those with a weight and those with none."""
    parts = collections.defaultdict(list)
    for row in rows:
        parts[row.group, row.weight > 0].append(row)
    return list(parts.values())


def _group(
    name: str, rows: list[Observation], source: InstructedOutputs | Equations, match: str | None = None
) -> GroupSpec:
    is_carried = rows[0].weight == 0
    weights = [1.0 if is_carried else row.weight for row in rows]
    measured = Listed([row.name for row in rows], [row.value for row in rows], weights)
    return GroupSpec(
        name, measured, source, weight=_WEIGHT_COLUMN, match=match, validate=is_carried, is_carried=is_carried
    )


def _variables(control: ControlFile) -> dict[str, Variable]:
    parameters = {name: each for name, each in control.parameters.items() if each.parent is None}
    for tied in control.parameters.values():
        if tied.parent is not None and control.enforces_tied_bounds:
            parameters[tied.parent] = _within_bounds_of(tied, parameters[tied.parent])
    return {name: _variable(parameter) for name, parameter in parameters.items()}


def _variable(parameter: Parameter) -> Variable:
    if not parameter.is_adjustable or parameter.low == parameter.high:
        return Choice([parameter.initial])
    try:
        return Real(parameter.low, parameter.high, log=parameter.transform == "log").checked(parameter.name)
    except InputError as error:
        raise parameter.line.error(str(error)) from None


def _within_bounds_of(tied: Parameter, parent: Parameter) -> Parameter:
    """Return the parent with bounds that keep a tied parameter within its own."""
    if not tied.low <= tied.initial <= tied.high:
        raise tied.line.error(
            f"{tied.name} starts outside its bounds, which are enforced. Move one or the other."
        )
    if tied.initial == 0:
        return parent
    low, high = sorted(parent.initial * (bound / tied.initial) for bound in (tied.low, tied.high))
    return parent._replace(low=max(parent.low, low), high=min(parent.high, high))


def _ties(control: ControlFile) -> dict[str, str]:
    """Return the formula of each tied parameter, which keeps its initial ratio to its parent."""
    return {
        tied.name: f"{tied.initial!r} * (`{tied.parent}` / {control.parameters[tied.parent].initial!r})"
        for tied in control.parameters.values()
        if tied.parent is not None
    }
