"""What each word of a command refers to.

The user writes a command as they would type it in the config's folder, but it runs in an evaluation's. So
each word that names a file is pointed at the right one: the evaluation's own, a script where it lies, or a
private copy.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.cases.case import Case
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.encoding import check_encodable
from ppso_mpi.models.program.files.changes import Role, WatchedFile
from ppso_mpi.models.program.files.imports import imported_neighbours
from ppso_mpi.models.program.files.staging import Staging
from ppso_mpi.models.program.processes.launcher import without_launcher_mark
from ppso_mpi.models.program.template import Template

_INTERPRETER = re.compile(
    r"(ba|da|z|k|c|tc)?sh|python[\d.]*|pypy\d?|perl|ruby|node|julia|Rscript|octave|lua|tclsh"
)
_PROGRAM_SUFFIXES = (".sh", ".bash", ".py", ".r", ".jl", ".pl", ".rb", ".jar", ".tcl", ".exe")
_PROGRAM_HEADERS = (b"#!", b"\x7fELF")
_OPTION = re.compile(r"-|\w+=")  # how a word such as --mesh=FILE or mesh=FILE begins
_MAX_PATH_LENGTH = 4000  # a longer word is not taken for a file's name


class _NamedFile(NamedTuple):
    """A word that names a file or folder of the user's which `copy` does not list."""

    prefix: str  # such as --mesh=
    path: Path


_Word = Template | _NamedFile | str


class Commands:
    """A program's commands, with each word resolved as far as it can be without a point."""

    def __init__(
        self,
        settings: ProgramSettings,
        sample: Mapping[str, Any],
        case: Case,
        staging: Staging,
        template_sources: Mapping[str, Path],
        result_files: Collection[str],
    ) -> None:
        """Resolve the commands of `settings`, for one case.

        `sample` is any point, by name. `template_sources` gives the template of each filled input, and
        `result_files` are the files that values are read from.
        """
        self._config_folder = settings.folder
        self._staging = staging
        self._filled_inputs = set(template_sources)
        self._own_names = _with_parents({*template_sources, *result_files, *staging.files, *staging.folders})
        self._result_folders = {str(PurePosixPath(name).parent) for name in result_files}
        commands = [
            [
                Template(word, sample, "the command", settings.delimiters, case)
                for word in without_launcher_mark(words)
            ]
            for words in settings.commands
        ]
        # The words as if the case's constants had been typed into them.
        self.as_typed = [[word.with_constants for word in words] for words in commands]
        self._inputs_by_template = _inputs_by_template(self.as_typed, template_sources)

        self.templates: list[Template] = []  # the words with placeholders of variables
        self.named_paths: list[Path] = []  # what each evaluation needs a private copy of
        self.watched: dict[str, WatchedFile] = {}  # the files that the commands name and that are not staged
        self._commands = [self._resolve(words, is_first=index == 0) for index, words in enumerate(commands)]

    def fill(self, point: Mapping[str, Any], copies: Mapping[Path, Path]) -> list[list[str]]:
        """Return the commands of one evaluation. `copies` gives its copy of each of `named_paths`."""

        def filled(word: _Word) -> str:
            if isinstance(word, Template):
                return word.fill(point)
            if isinstance(word, _NamedFile):
                return f"{word.prefix}{copies[word.path]}"
            return word

        return [[filled(word) for word in words] for words in self._commands]

    def _resolve(self, words: Sequence[Template], is_first: bool) -> list[_Word]:
        """Resolve the words of one command. `is_first` is true if no command runs before it."""
        resolved: list[_Word] = []
        for index, template in enumerate(words):
            check_encodable(template.literal_text)
            if template.placeholders:
                self.templates.append(template)
                resolved.append(template)
            elif index == 0:
                resolved.append(self._resolve_program(template.literal_text, may_be_built=not is_first))
            else:
                follows_interpreter = _ends_with_interpreter([word.with_constants for word in words[:index]])
                resolved.append(self._resolve_argument(template.literal_text, follows_interpreter))
        return resolved

    def _resolve_program(self, word: str, may_be_built: bool) -> str:
        """Return the path by which to start a command's first word.

        `may_be_built` is true if an earlier command could make the program.
        """
        on_path = shutil.which(word) if "/" not in word else None
        # A program on PATH gives way only to a file of the evaluation's that has that very name.
        if not on_path or os.path.normpath(word) in self._own_names:
            own_program = self._own_program(word)
            if own_program:
                return f"./{own_program}"
        if on_path:
            return str(Path(on_path).absolute())

        path = self._config_folder / word
        if shutil.which(path):
            self._watch_script(word, path)
            return str(path)
        if may_be_built and "/" in word and not path.exists() and not Path(word).is_absolute():
            return word
        if path.is_file():
            advice = "Make it executable, or put its interpreter first."
        else:
            advice = "Check the name and PATH."
        raise InputError(f"the program {word!r} cannot be run. {advice}")

    def _watch_script(self, name: str, path: Path) -> None:
        """Watch a program that is run where it lies, and the neighbours that a Python one imports."""
        self.watched[name] = WatchedFile(path, Role.SCRIPT)
        for module in imported_neighbours(path) if path.suffix == ".py" else ():
            module_name = os.path.normpath(Path(name).parent / os.path.relpath(module, path.parent))
            self.watched[module_name] = WatchedFile(module, Role.SCRIPT)

    def _own_program(self, word: str) -> str | None:
        """Return the name of the filled input or the staged executable that `word` means, if there is one."""
        name = self._own_name(word)
        if not name:
            return None
        name = os.path.normpath(name)
        staged = self._staging.files.get(name)
        if name in self._filled_inputs or (staged and os.access(staged.source, os.X_OK)):
            return name
        return None

    def _resolve_argument(self, word: str, follows_interpreter: bool) -> _NamedFile | str:
        """Resolve an argument, which may be a file's name or an option that ends with one."""
        prefix, name = _split_option(word)
        if _may_be_a_file(name):
            with contextlib.suppress(OSError):  # the file system has its own limits on names
                return self._resolve_file(prefix, name, follows_interpreter)
        return word

    def _resolve_file(self, prefix: str, name: str, follows_interpreter: bool) -> _NamedFile | str:
        """Point an argument at the file that `name` means. If there is none, the argument stays as it is."""
        own_name = self._own_name(name)
        if own_name:
            return prefix + own_name

        path = self._config_folder / name
        if path.is_file() and (follows_interpreter or _is_program(path)):
            self._watch_script(name, path)
            return f"{prefix}{path}"

        if Path(name).is_absolute():
            may_be_created = not path.exists() and path.parent.is_dir()
            if path.is_file() or may_be_created:
                self.watched[name] = WatchedFile(path, Role.SHARED)
            return prefix + name

        # A word with no slash may be a keyword that only happens to be a folder's name too.
        is_users_path = path.is_file() or ("/" in name and path.is_dir())
        if not is_users_path or self._staging.is_left_out(path):
            return prefix + name
        if path.is_file():
            self.watched[name] = WatchedFile(path, Role.DATA)
        named_path = Path(os.path.normpath(path))
        self.named_paths.append(named_path)
        return _NamedFile(prefix, named_path)

    def _own_name(self, name: str) -> str | None:
        """Return the name in an evaluation's folder of what `name` means in the config's, if it is there."""
        if os.path.normpath(name) in self._own_names:
            return name

        path = self._config_folder / name
        relative = os.path.relpath(path, self._config_folder)
        if relative in self._own_names and relative != "." and relative not in self._result_folders:
            return relative

        own_name = self._inputs_by_template.get(os.path.realpath(path)) or self._staging.name_of_copy(path)
        if own_name:
            return own_name

        # A file in a staged subfolder is the evaluation's, even if the program has yet to write it.
        is_in_staged_subfolder = "/" in relative and str(Path(relative).parent) in self._staging.folders
        if is_in_staged_subfolder and not Path(name).is_absolute():
            return name
        return None


def _with_parents(names: Collection[str]) -> set[str]:
    """Return these relative paths, and all folders that hold them."""
    paths = set(names)
    for name in names:
        paths.update(map(str, PurePosixPath(name).parents))
    return paths


def _inputs_by_template(
    commands: Sequence[Sequence[str]], template_sources: Mapping[str, Path]
) -> dict[str, str]:
    """Return the filled inputs that no command names, by the real paths of their templates.

    A command that names the template of such an input is taken to mean the input.
    """
    mentioned = set()
    for words in commands:
        for word in words:
            _, _, name = word.rpartition("=")
            mentioned.add(os.path.normpath(name))
    return {
        os.path.realpath(source): name for name, source in template_sources.items() if name not in mentioned
    }


def _ends_with_interpreter(words: Sequence[str]) -> bool:
    """Return whether the last of these words, flags aside, is an interpreter. The next is then its script."""
    for word in reversed(words):
        if not word.startswith("-"):
            return bool(_INTERPRETER.fullmatch(Path(word).name))
    return False


def _split_option(word: str) -> tuple[str, str]:
    """Split "--mesh=wing.msh" into "--mesh=" and "wing.msh". Any other word has an empty prefix."""
    if not _OPTION.match(word):
        return "", word
    key, equals, value = word.rpartition("=")
    return key + equals, value


def _may_be_a_file(name: str) -> bool:
    """Return whether a word could name a file, and is more than dots and slashes."""
    if not name.strip("./") or len(name) > _MAX_PATH_LENGTH:
        return False
    return "\0" not in name and "\n" not in name


def _is_program(path: Path) -> bool:
    """Return whether a file is a script or a binary, by its name or its first bytes.

    The executable bit says little: some mounts set it on every file.
    """
    with path.open("rb") as file:
        header = file.read(max(map(len, _PROGRAM_HEADERS)))
    return path.suffix.lower() in _PROGRAM_SUFFIXES or header.startswith(_PROGRAM_HEADERS)
