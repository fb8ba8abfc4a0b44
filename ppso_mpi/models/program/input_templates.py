"""Reading the templates of a program's input files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.cases.case import Case
from ppso_mpi.models.program.description import NumberStyle, ProgramSettings
from ppso_mpi.models.program.field_template import FieldTemplate
from ppso_mpi.models.program.files.staging import inner_name
from ppso_mpi.models.program.template import Template
from ppso_mpi.pest.templates import ParsedTemplate, has_header, parse_template
from ppso_mpi.text import read_text

_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")  # dropped from the filled file's name


class InputTemplate(NamedTuple):
    """One input file, before it is filled."""

    source: Path
    text: str
    template: Template


class _File(NamedTuple):
    """A template that has been read, but whose names have yet to be looked up."""

    source: Path
    text: str
    delimiters: Sequence[str]
    parsed: ParsedTemplate | None  # if it is one of PEST's


def read_input_templates(
    settings: ProgramSettings, sample: Mapping[str, Any], case: Case
) -> dict[str, InputTemplate]:
    """Read and parse each template, and return them by the filled file's name in an evaluation's folder."""
    files: dict[str, _File] = {}
    for entry in settings.templates:
        source = settings.folder / Path(entry.source).expanduser()
        default_name = source.stem if source.suffix.lower() in _TEMPLATE_SUFFIXES else source.name
        name = inner_name(entry.target or default_name, "a template's input")
        if name in files:
            raise InputError(
                f"{files[name].source} and {source} would both be written to {name}. Give one a `to`."
            )
        text = read_text(source, errors="surrogateescape")  # a legacy code page passes through
        is_pest = settings.pest is not None or has_header(text)
        parsed = parse_template(text, os.path.normpath(source)) if is_pest else None
        files[name] = _File(source, text, entry.delimiters or settings.delimiters, parsed)

    narrowest = _narrowest_fields([file.parsed for file in files.values() if file.parsed])
    style = settings.pest.number_style if settings.pest else NumberStyle()
    inputs = {}
    for name, (source, text, delimiters, parsed) in files.items():
        where = os.path.normpath(source)
        if parsed is None:
            template = Template(text, sample, where, delimiters, case)
        else:
            template = FieldTemplate(parsed, sample, where, case, narrowest, style)
        inputs[name] = InputTemplate(source, text, template)
    return inputs


def _narrowest_fields(templates: Sequence[ParsedTemplate]) -> dict[str, int]:
    """Return the least width of each name's fields, by the name in lower case."""
    widths: dict[str, int] = {}
    for template in templates:
        for field in template.fields:
            name = field.name.lower()
            widths[name] = min(field.width, widths.get(name, field.width))
    return widths
