"""The templates of a program's input files, and what they and the commands do with the variables."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.messages import listed
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.files.staging import inner_name
from ppso_mpi.models.program.template import Template
from ppso_mpi.problem.rounding import finest, rounding_of
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Choice, Real
from ppso_mpi.text import read_text


class Deck(NamedTuple):
    """One input file, before it is filled."""

    source: Path
    text: str
    template: Template


def sample_point(space: Space) -> dict[str, Any]:
    """Any value of each variable, the derived ones too, to try formats on."""
    for share in (0.0, 0.618, 0.382):
        point = space.snap_to_valid((space.low + share * (space.high - space.low))[None])[0]
        try:
            return space.with_derived(point)
        except EvaluationError:
            continue
    return space.by_name(point) | dict.fromkeys(space.derived.names if space.derived else (), 1)


def read_decks(settings: ProgramSettings, sample: Mapping[str, Any]) -> dict[str, Deck]:
    """By the name of the filled file in an evaluation's folder."""
    decks: dict[str, Deck] = {}
    for each in settings.templates:
        source = settings.folder / Path(each.source).expanduser()
        is_marked = source.suffix.lower() in (".template", ".tmpl", ".tpl")
        name = inner_name(each.target or (source.stem if is_marked else source.name), "a template's input")
        if name in decks:
            raise InputError(
                f"{decks[name].source} and {source} would both be written to {name}. Give one a `to`."
            )
        text = read_text(source, errors="surrogateescape")  # a legacy code page passes through
        where = os.path.normpath(source)
        decks[name] = Deck(
            source, text, Template(text, sample, where, each.delimiters or settings.delimiters)
        )
    return decks


def roundings(templates: Iterable[Template], space: Space) -> dict[str, str]:
    """The finest format of each real variable that is never passed on with all its digits."""
    styles: dict[str, set[str | None]] = {}
    for field in (field for template in templates for field in template.fields):
        styles.setdefault(field.name, set()).add(rounding_of(field.style))
    exact = space.derived.sources(space.derived.names) if space.derived else set()
    return {
        name: finest({style for style in styles[name] if style}, each.low, each.high)
        for name, each in zip(space.names, space.variables)
        if isinstance(each, Real)
        and each.low < each.high
        and None not in styles.get(name, {None})
        and name not in exact
    }


def check_variables(templates: list[Template], space: Space, marks: Iterable[str]) -> list[str]:
    """Warnings about the placeholders. What would surely be misread is refused."""
    extremes: dict[str, list[Any]] = {}
    for name, each in zip(space.names, space.variables):
        if isinstance(each, Choice):
            extremes[name] = list(each.choices)
        else:
            inner = [
                each.low + (each.high - each.low) * share for share in (0.0012345678901, 0.6180339887499)
            ]
            extremes[name] = [each.high, each.low, *(inner if isinstance(each, Real) else ())]
    for template in templates:
        template.check_widths(extremes)
    warnings = [warning for template in templates for warning in template.warnings[:3]]
    used = names_used(templates, space)
    if unused := [
        name for j, name in enumerate(space.names) if space.low[j] < space.high[j] and name not in used
    ]:
        placeholder = unused[0].join(marks)
        warnings.append(
            f"the program never receives {listed(unused)}. Put {placeholder} in a command or a template."
        )
    return warnings


def names_used(templates: Iterable[Template], space: Space) -> set[str]:
    used = {field.name for template in templates for field in template.fields}
    return used | space.derived.sources(used) if space.derived else used
