"""Reading the templates of a program's input files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.cases.case import Case
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.files.staging import inner_name
from ppso_mpi.models.program.template import Template
from ppso_mpi.text import read_text

_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")  # dropped from the filled file's name


class InputTemplate(NamedTuple):
    """One input file, before it is filled."""

    source: Path
    text: str
    template: Template


def read_input_templates(
    settings: ProgramSettings, sample: Mapping[str, Any], case: Case
) -> dict[str, InputTemplate]:
    """Read and parse each template, and return them by the filled file's name in an evaluation's folder."""
    inputs: dict[str, InputTemplate] = {}
    for entry in settings.templates:
        source = settings.folder / Path(entry.source).expanduser()
        default_name = source.stem if source.suffix.lower() in _TEMPLATE_SUFFIXES else source.name
        name = inner_name(entry.target or default_name, "a template's input")
        if name in inputs:
            raise InputError(
                f"{inputs[name].source} and {source} would both be written to {name}. Give one a `to`."
            )
        text = read_text(source, errors="surrogateescape")  # a legacy code page passes through
        delimiters = entry.delimiters or settings.delimiters
        template = Template(text, sample, os.path.normpath(source), delimiters, case)
        inputs[name] = InputTemplate(source, text, template)
    return inputs
