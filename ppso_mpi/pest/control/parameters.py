"""The parameter data of a control file."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.pest.control.sections import Row, Section, external_rows, row_by_position
from ppso_mpi.pest.lines import Line, name_of, quoted

_COLUMNS = (
    *("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd"),
    *("pargp", "scale", "offset", "dercom"),
)
_REQUIRED_COLUMNS = ("parnme", "partrans", "parval1", "parlbnd", "parubnd")  # of an external file
_ALIASES = {
    "name": "parnme",
    "transform": "partrans",
    "value": "parval1",
    "lower_bound": "parlbnd",
    "upper_bound": "parubnd",
    "group": "pargp",
}
_TRANSFORMS = ("none", "log", "fixed", "tied")


class Parameter(NamedTuple):
    """One parameter. The model is given its value times `scale`, plus `offset`."""

    line: Line
    name: str
    transform: str
    initial: float
    low: float
    high: float
    group: str
    scale: float
    offset: float
    command: int  # the number of the command with which PEST would take its derivatives
    parent: str | None = None  # to which it is tied

    @property
    def is_adjustable(self) -> bool:
        return self.transform in ("none", "log")


def read_parameters(section: Section, folder: Path) -> dict[str, Parameter]:
    """Return the parameters by name, in the file's order."""
    parameters: dict[str, Parameter] = {}
    ties = []
    for row in _rows(section, folder):
        if row.cells.keys() == {"parnme", "partied"}:
            ties.append(row)
            continue
        parameter = _parameter(row)
        if twin := parameters.get(parameter.name):
            raise row.line.error(f"{parameter.name} is on line {twin.line.number} too. Rename or remove one.")
        parameters[parameter.name] = parameter
        if parameter.transform == "tied" and "partied" in row.cells:
            ties.append(row)
    for row in ties:
        tied = _with_parent(row, parameters)
        parameters[tied.name] = tied
    for parameter in parameters.values():
        if parameter.transform == "tied" and parameter.parent is None:
            raise parameter.line.error(
                f"{parameter.name} is tied, but to nothing. Add the line '{parameter.name} PARENT' below the "
                "parameters, or in an external file give it a partied."
            )
    return parameters


def _rows(section: Section, folder: Path) -> Iterator[Row]:
    if section.form == "external":
        yield from external_rows(section, folder, _REQUIRED_COLUMNS, _ALIASES)
        return
    for line in section.lines:
        if len(line.words()) == 2:
            yield row_by_position(line, ("parnme", "partied"), least=2)
        else:
            yield row_by_position(line, _COLUMNS, least=_COLUMNS.index("dercom"))


def _parameter(row: Row) -> Parameter:
    line = row.line
    transform = row.text("partrans").lower()
    if transform not in _TRANSFORMS:
        raise line.error(f"PARTRANS must be none, log, fixed or tied, not {quoted(transform)}.")
    parameter = Parameter(
        line=line,
        name=name_of(row.text("parnme")),
        transform=transform,
        initial=row.real("parval1"),
        low=row.real("parlbnd"),
        high=row.real("parubnd"),
        group=name_of(row.cells.get("pargp", "")),
        scale=row.real("scale", default=1.0),
        offset=row.real("offset", default=0.0),
        command=line.whole("DERCOM", row.cells.get("dercom", "1")),
    )
    if len(parameter.name.split()) != 1 or "`" in parameter.name:
        raise line.error(f"{quoted(parameter.name)} cannot be a name. Use one word, with no backtick.")
    if parameter.scale == 0:
        raise line.error(f"the SCALE of {parameter.name} is 0, so the model would never get it. Make it 1.")
    if not math.isfinite(parameter.initial * parameter.scale + parameter.offset):
        raise line.error(f"{parameter.name} is too large once it is scaled. Check its SCALE.")
    if parameter.is_adjustable:
        _check_bounds(parameter)
    return parameter


def _check_bounds(parameter: Parameter) -> None:
    if not parameter.low <= parameter.initial <= parameter.high:
        raise parameter.line.error(
            f"{parameter.name} starts at {parameter.initial!r}, outside its bounds of {parameter.low!r} to "
            f"{parameter.high!r}. Move the value or the bound."
        )
    if parameter.transform == "log" and parameter.low <= 0:
        raise parameter.line.error(
            f"{parameter.name} is log-transformed, so its lower bound must be above 0, not {parameter.low:g}."
        )


def _with_parent(row: Row, parameters: dict[str, Parameter]) -> Parameter:
    """Return the parameter that a row ties, with its parent."""
    name = name_of(row.text("parnme"))
    parent_name = name_of(row.text("partied"))
    for each in (name, parent_name):
        if each not in parameters:
            raise row.line.error(
                f"this line ties {quoted(name)} to {quoted(parent_name)}, but {quoted(each)} is no "
                "parameter. Correct the name, or complete the line."
            )
    tied = parameters[name]
    parent = parameters[parent_name]
    if tied.transform != "tied":
        raise row.line.error(f"{name} is given a parent, but is not tied. Tie it, or remove this line.")
    if tied.parent is not None:
        raise row.line.error(f"{name} is already tied to {tied.parent}. Remove one of the two lines.")
    if parent.transform == "tied":
        raise row.line.error(
            f"{name} is tied to {parent_name}, which is tied too. Tie it to that one's parent."
        )
    if parent.initial == 0:
        raise row.line.error(f"{name} is tied to {parent_name}, which starts at 0. Give that another value.")
    return tied._replace(parent=parent_name)
