"""Turning the model command of a control file, which may be written for Windows, into one that runs here."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.pest.lines import Line
from ppso_mpi.pest.paths import as_on_disk, with_slashes

# A command is made of these. Backslashes escape nothing, since they are more likely Windows's.
_ITEM = re.compile(
    r"""(?P<word> (?: "[^"]*" | '[^']*' | [^\s"'<>|&;()] )+ ) | (?P<other> \s+ | . )""", re.VERBOSE
)
_WHOLLY_QUOTED = re.compile(r"""(["'])([^"'\0]+ [^"'\0]*[^"'\0\s])\1""")
_NEEDS_A_SHELL = re.compile(r"""[<>|&;()$`*?]|^\w+=|^cd\s""")
_SEPARATORS = "|&;("  # after which a program is named
_OWN_FOLDER = "ppso_folder"  # a variable of the shell's, which holds the evaluation's folder
_BATCH_SUFFIXES = (".bat", ".cmd")
_WINDOWS_SUFFIXES = (*_BATCH_SUFFIXES, ".exe")
_WINDOWS_SHELLS = ("cmd", "cmd.exe", "call", "start")
_NATIVE_HEADERS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")  # the last two are macOS's
_NAME_ANOTHER = "Name a command that does the same here, as in --command 'sh run_model.sh'."


def words_of(command: Line, folder: Path, model_files: Collection[str]) -> list[str]:
    """Return the words that run a command in an evaluation's folder.

    Args:
        command: As the control file has it.
        folder: The control file's.
        model_files: The model's inputs and outputs, which need not exist yet.
    """
    command = _without_outer_quotes(command, folder)
    translator = _Translator(command, folder, model_files)
    items = [(match["word"], match["other"]) for match in _ITEM.finditer(command.text)]
    if any(other in ("'", '"') for _, other in items):
        raise command.error("the command has a quote that is not closed. Close it.")
    if "\0" in command.text:
        raise command.error("the command has a zero byte. Remove it.")
    if not _NEEDS_A_SHELL.search(command.text):
        program, *arguments = (_unquoted(word) for word, _ in items if word)
        return [*translator.program(program), *map(translator.argument, arguments)]

    pieces = []
    is_program_next = True
    has_left_folder = False
    for word, other in items:
        if other:
            pieces.append(other)
            is_program_next |= other in _SEPARATORS and pieces[-2:-1] != [">"]  # as in 2>&1
            continue
        plain = _unquoted(word)
        if is_program_next and "=" not in plain:
            translated = translator.program(plain, may_be_unknown=True)
            is_program_next = False
            has_left_folder |= plain in ("cd", "pushd")
        else:
            translated = [os.devnull if plain.lower() == "nul" else translator.argument(plain)]
        is_written = "".join(pieces).rstrip().endswith(">")
        if not (has_left_folder or is_written):
            translated = [_absolute_if_outside(each, folder) for each in translated]
        spelled = word if translated == [plain] else shlex.join(translated)
        pieces.append(_in_own_folder(spelled, folder))
    # Windows finds a program in the working folder too.
    return ["sh", "-c", f'{_OWN_FOLDER}=$PWD; PATH="$PATH:."; {"".join(pieces)}']


def _without_outer_quotes(command: Line, folder: Path) -> Line:
    """Return a command without quotes around the whole of it, unless they are those of a program's name."""
    match = _WHOLLY_QUOTED.fullmatch(command.text.strip())
    if not match:
        return command
    names = (as_on_disk(folder, with_slashes(match[2] + suffix)) for suffix in ("", *_WINDOWS_SUFFIXES))
    is_a_name = any(os.path.lexists(folder / name) for name in names)
    return command if is_a_name else command._replace(text=match[2])


def _absolute_if_outside(word: str, folder: Path) -> str:
    """Return a word, or the full path if it names a file above the folder, which has no copy."""
    path = Path(os.path.normpath(folder / word))
    is_outside = word.startswith("../") and not path.is_relative_to(folder)
    return str(path) if is_outside and os.path.isfile(path) else word  # noqa: PTH113


def _in_own_folder(word: str, folder: Path) -> str:
    """Return a word of the shell's with the folder's copy in the place of the folder, if it begins so."""
    match = re.match(rf"""(["']?){re.escape(str(folder))}(?=[/"']|$)""", word)
    if not match:
        return word
    opening_quote = match[1]
    return f'"${_OWN_FOLDER}"{opening_quote}{word[match.end() :]}'


def _unquoted(word: str) -> str:
    return re.sub(r""""([^"]*)"|'([^']*)'""", lambda match: match[1] or match[2] or "", word)


class _Translator:
    """Gives the words of one command the spellings of the files that they name."""

    def __init__(self, command: Line, folder: Path, model_files: Collection[str]) -> None:
        self._command = command
        self._folder = folder
        self._model_files = {name.lower(): name for name in model_files}

    def argument(self, word: str) -> str:
        """Return a word with forward slashes and the disk's letter case, if it names a file."""
        if not word or os.path.lexists(self._folder / word):
            return word
        name = self._on_disk(word)
        if os.path.isfile(self._folder / name):  # noqa: PTH113 - which, unlike pathlib, never raises
            return name
        if name.lower() in self._model_files:
            return self._model_files[name.lower()]
        has_its_folder = "/" in name and os.path.isdir((self._folder / name).parent)  # noqa: PTH112
        return name if "\\" in word and has_its_folder else word

    def _on_disk(self, word: str) -> str:
        return as_on_disk(self._folder, with_slashes(word))

    def program(self, word: str, may_be_unknown: bool = False) -> list[str]:
        """Return the words that start the program that a word names. Refuse one that needs Windows.

        In a shell's command, a word `may_be_unknown`: it may be the shell's own, or follow a `cd`.
        """
        if word.lower() in _WINDOWS_SHELLS and not shutil.which(word):
            raise self._command.error(f"{word} is a command of Windows, and cannot run here. {_NAME_ANOTHER}")
        stem = word[: -len(".exe")] if word.lower().endswith(".exe") else word
        for name in dict.fromkeys((word, stem)):
            if found := self._in_folder(name) or self._on_path(name):
                return found
        candidates = [self._on_disk(word + suffix) for suffix in _WINDOWS_SUFFIXES]
        for name in candidates:
            if found := self._in_folder(name):
                return found
        existing = [name for name in candidates if os.path.lexists(self._folder / name)]
        if word.lower().endswith(_WINDOWS_SUFFIXES) or existing:
            raise self._for_windows(word if word.lower().endswith(_WINDOWS_SUFFIXES) else existing[0])
        if may_be_unknown or self._on_disk(word).lower() in self._model_files:
            return [self.argument(word)]
        if os.path.lexists(self._folder / self._on_disk(word)):
            raise self._command.error(
                f"{word} is not executable. Make it so with chmod +x, or put its interpreter first."
            )
        raise self._command.error(
            f"there is no program {word}, in the control file's folder or on PATH. Install it, or name "
            "another command with --command."
        )

    def _in_folder(self, word: str) -> list[str] | None:
        """Return the words that start a program of the set-up's own, if it is one that runs here."""
        name = self._on_disk(word)
        path = self._folder / name
        try:
            with path.open("rb") as file:
                first_line = file.readline(256)
        except OSError:
            return None
        is_executable = os.access(path, os.X_OK)
        if first_line.startswith(b"#!") and first_line.endswith(b"\r\n") and b"sh" in first_line:
            raise self._command.error(
                f"the script {name} has Windows line endings. Convert it with dos2unix."
            )
        if first_line.startswith(b"#!") and (not is_executable or first_line.endswith(b"\r\n")):
            return [*os.fsdecode(first_line[2:]).split(), name]  # as an archive from Windows leaves it
        if name.lower().endswith(".py") and not first_line.startswith(b"#!"):
            return [*(self._on_path("python") or ()), name]
        if name.lower().endswith(".sh") and not first_line.startswith(b"#!"):
            return ["sh", name]
        if is_executable and first_line.startswith(_NATIVE_HEADERS):
            return [name if "/" in name else f"./{name}"]
        return None

    def _on_path(self, word: str) -> list[str] | None:
        for name in dict.fromkeys((word, word.lower())):
            if "/" not in with_slashes(name) and not word.startswith(".") and shutil.which(name):
                return [name]
        return [sys.executable] if word.lower() == "python" else None

    def _for_windows(self, name: str) -> InputError:
        if name.lower().endswith(_BATCH_SUFFIXES):
            return self._command.error(
                f"{name} is a Windows batch file, and cannot run here. {_NAME_ANOTHER}"
            )
        return self._command.error(
            f"{name} is a Windows program, and cannot run here. Put a build for this system, without .exe, "
            "in its place or on PATH, or name another command with --command."
        )
