"""The observation data and the prior information of a control file."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.pest.control.parameters import Parameter
from ppso_mpi.pest.control.sections import Row, Section, external_rows, row_by_position
from ppso_mpi.pest.lines import Line, name_of, quoted
from ppso_mpi.pest.prior_information import Term

_COLUMNS = ("obsnme", "obsval", "weight", "obgnme")
_ALIASES = {"name": "obsnme", "value": "obsval", "group": "obgnme"}
_INEQUALITY_COLUMNS = ("less_than", "greater_than")
_EQUATION_COLUMNS = ("pilbl", "equation", "weight", "obgnme")
_EQUATION_ALIASES = {"name": "pilbl", "group": "obgnme"}
_TERM = re.compile(
    r"""\s* (?: (?P<sign> [-+] ) \s* )? (?P<factor> [^\s*]+ ) \s* \* \s*
        (?: log \s* \( \s* (?P<logged> \S+? ) \s* \) (?=\s|$|[-+]) | (?P<plain> [^\s*]+ ) )""",
    re.VERBOSE | re.IGNORECASE,
)
_FORM_OF_EQUATION = "LABEL 1.0 * log(p) - 2.0 * q = VALUE WEIGHT GROUP"


class Observation(NamedTuple):
    """An observation, or an article of prior information. It adds (weight * residual)^2 to phi."""

    line: Line
    name: str
    value: float
    weight: float
    group: str
    terms: tuple[Term, ...] = ()  # of prior information: the left side of its equation


def read_groups(section: Section | None) -> set[str]:
    """Return the names of the observation groups that are declared. Refuse a covariance matrix."""
    if section is None or section.form == "external":
        return set()
    groups = set()
    for line in section.lines:
        name, *rest = line.words()
        if rest:
            raise line.error(
                f"the group {quoted(name)} has {quoted(rest[-1])}, but a group's covariance matrix or target "
                "is not supported. Remove it to use the weights alone."
            )
        groups.add(name_of(name))
    return groups


def read_observations(section: Section, folder: Path, groups: set[str]) -> list[Observation]:
    """Return the observations in the file's order. `groups` are those that it declares."""
    if section.form == "external":
        rows = external_rows(section, folder, _COLUMNS, _ALIASES)
    else:
        rows = [_row_of_observation(line, groups) for line in section.lines]
    observations = []
    for row in rows:
        observation = _observation(row, row.text("obsnme"), row.real("obsval"))
        for column in _INEQUALITY_COLUMNS:
            if observation.weight and row.cells.get(column, "nan").lower() != "nan":
                raise row.line.error(f"the inequality {column} is not supported. Empty that cell.")
        observations.append(observation)
    return observations


def _row_of_observation(line: Line, groups: set[str]) -> Row:
    row = row_by_position(line, (*_COLUMNS, "remark"), least=len(_COLUMNS))
    if "remark" in row.cells and name_of(row.cells["obgnme"]) not in groups:
        raise line.error("it has more items than OBSNME OBSVAL WEIGHT OBGNME. Put a # before any remark.")
    return row


def _observation(row: Row, written_name: str, value: float, terms: tuple[Term, ...] = ()) -> Observation:
    name = name_of(written_name)
    group = name_of(row.text("obgnme"))
    for each in (name, group):
        if len(each.split()) != 1 or "\0" in each:
            raise row.line.error(f"{quoted(each)} cannot be a name. Use one word.")
    weight = row.real("weight")
    if weight < 0:
        raise row.line.error(f"the weight of {name} is negative. Give it 0 or more.")
    if not math.isfinite(weight * value * weight * value):
        raise row.line.error(f"the weighted value of {name} is too large to be squared. Check it.")
    return Observation(row.line, name, value, weight, group, terms)


def read_prior_information(
    section: Section | None, folder: Path, parameters: Mapping[str, Parameter]
) -> list[Observation]:
    """Return the articles of prior information in the file's order."""
    if section is None:
        return []
    if section.form == "external":
        rows = external_rows(section, folder, _EQUATION_COLUMNS, _EQUATION_ALIASES, may_be_empty=True)
    else:
        rows = [_row_of_equation(line) for line in _with_continuations_joined(section.lines)]
    articles = []
    for row in rows:
        left, equals, right = row.text("equation").rpartition("=")
        if not equals or len(right.split()) != 1:
            raise _malformed(row.line)
        terms = tuple(_terms(left, row.line, parameters))
        value = row.line.real("the value of the equation", right.strip())
        articles.append(_observation(row, row.text("pilbl"), value, terms))
    return articles


def _with_continuations_joined(lines: list[Line]) -> list[Line]:
    joined: list[Line] = []
    for line in lines:
        if not line.text.startswith("&"):
            joined.append(line)
        elif joined:
            joined[-1] = joined[-1]._replace(text=f"{joined[-1].text} {line.text[1:]}")
        else:
            raise line.error("& continues a line, but there is none before it. Remove it.")
    return joined


def _row_of_equation(line: Line) -> Row:
    words = line.text.split()
    if len(words) < len(_EQUATION_COLUMNS):
        raise _malformed(line)
    label, *equation, weight, group = words
    return Row(line, dict(zip(_EQUATION_COLUMNS, (label, " ".join(equation), weight, group))))


def _malformed(line: Line) -> Exception:
    return line.error(f"this is no equation of prior information. Write it as {_FORM_OF_EQUATION}.")


def _terms(left_side: str, line: Line, parameters: Mapping[str, Parameter]) -> Iterator[Term]:
    text = left_side.strip()
    position = 0
    while position < len(text) or position == 0:
        match = _TERM.match(text, position)
        if match is None or (position > 0 and not match["sign"]):
            raise _malformed(line)
        position = match.end()
        name = name_of(match["logged"] or match["plain"])
        if name not in parameters:
            raise line.error(f"{quoted(name)} is no parameter. Correct the name.")
        is_logged = match["logged"] is not None
        if is_logged and not _is_always_positive(parameters[name], parameters):
            raise line.error(f"{name} may be 0 or less, and so has no log. Raise its lower bound.")
        factor = line.real(f"the factor of {name}", match["factor"])
        yield Term(-factor if match["sign"] == "-" else factor, name, is_logged)


def _is_always_positive(parameter: Parameter, parameters: Mapping[str, Parameter]) -> bool:
    if parameter.parent is not None:
        return parameter.initial > 0 and _is_always_positive(parameters[parameter.parent], parameters)
    return (parameter.low if parameter.is_adjustable else parameter.initial) > 0
