"""What each word of a command refers to. The command runs in an evaluation's folder, not in the user's."""

import contextlib
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.changes import Input
from ppso_mpi.models.program.files.staging import Staging
from ppso_mpi.models.program.template import Template

_INTERPRETER = re.compile(
    r"(ba|da|z|k|c|tc)?sh|python[\d.]*|pypy\d?|perl|ruby|node|julia|Rscript|octave|lua|tclsh"
)
_SCRIPT_SUFFIXES = (".sh", ".bash", ".py", ".r", ".jl", ".pl", ".rb", ".jar", ".tcl", ".exe")


class Named(NamedTuple):
    """A file or folder of the user's that a word names, and that `copy` does not list."""

    prefix: str  # such as --mesh=
    path: Path


class Commands:
    def __init__(
        self, folder: Path, staging: Staging, filled: Mapping[str, Path], written: Collection[str]
    ) -> None:
        """`filled` gives the template of each input, and `written` the files that values are read from."""
        self._folder, self._staging, self._filled = folder, staging, filled
        own = {*filled, *written, *staging.files, *staging.folders}
        self._own = own | {str(parent) for name in own for parent in PurePosixPath(name).parents}
        self._holders = {str(PurePosixPath(name).parent) for name in written}
        self._words: list[list[Template | Named | str]] = []
        self.inputs: dict[str, Input] = {}  # those that are not staged
        self.named: list[Path] = []
        self.templates: list[Template] = []

    def read(
        self, commands: Sequence[Sequence[str]], sample: Mapping[str, Any], marks: Sequence[str]
    ) -> None:
        mentioned = {os.path.normpath(word.rpartition("=")[2]) for words in commands for word in words}
        self._unmentioned = {
            os.path.realpath(source): name for name, source in self._filled.items() if name not in mentioned
        }
        for words in commands:
            located: list[Template | Named | str] = []
            for k, word in enumerate(words):
                template = Template(word, sample, "the command", marks)
                if template.fields:
                    self.templates.append(template)
                    located.append(template)
                elif k == 0:
                    located.append(self._program(word, may_be_built=bool(self._words)))
                else:
                    earlier = next((each for each in words[k - 1 :: -1] if each[:1] != "-"), "")
                    located.append(self._argument(template.fill(sample), Path(earlier).name))
            self._words.append(located)

    def _own_name(self, name: str) -> str | None:
        """The name in the evaluation's folder of what `name` means in the user's."""
        if os.path.normpath(name) in self._own:
            return name
        path = self._folder / name
        inside = os.path.relpath(path, self._folder)
        if inside in self._own and inside != "." and inside not in self._holders:
            return inside
        own = self._unmentioned.get(os.path.realpath(path)) or self._staging.copy_of(path)
        if (
            own is None
            and not Path(name).is_absolute()
            and str(PurePosixPath(inside).parent) in self._staging.folders
        ):
            return name if "/" in inside else None
        return own

    def _program(self, word: str, may_be_built: bool) -> str:
        on_path = "/" not in word and shutil.which(word)
        own = None if on_path and os.path.normpath(word) not in self._own else self._own_name(word)
        if own and (own := os.path.normpath(own)) in self._filled:
            return f"./{own}"
        if own in self._staging.files and os.access(self._staging.files[own].source, os.X_OK):
            return f"./{own}"
        if on_path:
            return str(Path(on_path).absolute())
        path = self._folder / word
        if shutil.which(path):
            self.inputs[word] = Input(path, "script")
            return str(path)
        if may_be_built and "/" in word and not path.exists() and not Path(word).is_absolute():
            return word  # an earlier command may make it
        fix = (
            "Make it executable, or put its interpreter first."
            if path.is_file()
            else "Check the name and PATH."
        )
        raise InputError(f"the program {word!r} cannot be run. {fix}")

    def _argument(self, word: str, earlier: str) -> Named | str:
        key, equals, name = word.rpartition("=") if re.match(r"-|\w+=", word) else ("", "", word)
        if name.strip("./") == "" or len(name) > 4000 or "\0" in name or "\n" in name:
            return word
        with contextlib.suppress(OSError):  # a word that could not be a file's name
            return self._file_argument(key + equals, name, earlier)
        return word

    def _file_argument(self, prefix: str, name: str, earlier: str) -> Named | str:
        path = self._folder / name
        if own := self._own_name(name):
            return prefix + own
        if path.is_file() and (_INTERPRETER.fullmatch(earlier) or _is_program(path)):
            self.inputs[name] = Input(path, "script")
            return f"{prefix}{path}"
        if Path(name).is_absolute():
            if path.is_file() or (not path.exists() and path.parent.is_dir()):
                self.inputs[name] = Input(path, "outside")
        elif (path.is_file() or ("/" in name and path.is_dir())) and not self._staging.is_left_out(path):
            self.named.append(Path(os.path.normpath(path)))
            if path.is_file():
                self.inputs[name] = Input(path, "data")
            return Named(prefix, self.named[-1])
        return prefix + name

    def fill(self, point: Mapping[str, Any], copies: Mapping[Path, Path]) -> list[list[str]]:
        """`copies` gives this evaluation's own copy of each of `named`."""

        def text(word: Template | Named | str) -> str:
            if isinstance(word, Named):
                return f"{word.prefix}{copies[word.path]}"
            return word if isinstance(word, str) else word.fill(point)

        return [[text(word) for word in words] for words in self._words]


def _is_program(path: Path) -> bool:
    """The executable bit says little: some mounts set it on every file."""
    with path.open("rb") as file:
        return path.suffix.lower() in _SCRIPT_SUFFIXES or file.read(4).startswith((b"#!", b"\x7fELF"))
