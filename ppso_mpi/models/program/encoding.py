"""Refusing, before anything runs, the text that the locale's encoding cannot pass to the operating system.

A config file is UTF-8, but Python writes file names and arguments in the locale's encoding. Where that lacks
a letter, some calls raise, and others say that the file does not exist.
"""

import os
import sys
from collections.abc import Iterable

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.template import Template
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice


def check_encodable(text: str) -> None:
    """Raise InputError if `text` can be neither a file's name nor an argument in this locale."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        raise InputError(
            f"{text!r} has a letter that this locale's encoding, {sys.getfilesystemencoding()}, lacks. "
            "Set PYTHONUTF8=1, or use a UTF-8 locale."
        ) from None


def check_names_encodable(settings: ProgramSettings, result_files: Iterable[str]) -> None:
    """Check the name of each file of an evaluation, and the words of the launcher."""
    names: list[object] = [settings.run_file, *result_files, *(settings.launcher or ())]
    for template in settings.templates:
        names += [template.source, template.target]
    for copy in settings.copy:
        names += [copy.source, copy.target]
    for name in names:
        if name is not None:
            check_encodable(str(name))


def check_choices_encodable(arguments: Iterable[Template], space: Space) -> None:
    """Check every choice that may be put into a command. One that goes into an input file is always UTF-8."""
    variables = dict(zip(space.names, space.variables))
    for argument in arguments:
        for placeholder in argument.placeholders:
            variable = variables.get(placeholder.name)
            _, properties = space.properties.get(placeholder.name, (0, []))
            for choice in variable.choices if isinstance(variable, Choice) else properties:
                check_encodable(str(choice))
