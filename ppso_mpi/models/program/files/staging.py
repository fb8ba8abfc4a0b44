"""Which of the user's files go into each evaluation's folder. The plan is made once, when a run starts."""

import contextlib
import fnmatch
import functools
import glob
import os
import re
import shutil
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.description import Copy, ProgramSettings

_HDF5_SUFFIXES = (".h5", ".hdf5")
_BESIDE_A_RUN_FILE = re.compile(r"(?P<run_file>.+)\.(?:work|evals|best|prev|lock|tmp|prev\.tmp)")
_RUN_FILE_MARK = b"ppso_mpi run"
_RUN_FILE_HEADER_BYTES = 4096  # how far into a run file that mark may lie
_GLOBS_OF_EVERYTHING = ("*", "./*", "**", "**/*", "*.*")


class StagedFile(NamedTuple):
    """A file of the user's that each evaluation gets a copy of, or a link to."""

    source: Path
    is_link: bool
    is_listed: bool  # `copy` gives its own name, rather than a folder or a glob
    is_incidental: bool  # it came with the whole of the config's folder, where logs and notes also lie


def inner_name(name: str, what: str) -> str:
    """Return a path within an evaluation's folder in its normal form, and refuse one that leads outside.

    `what` says what the path is for, in the error.
    """
    path = PurePosixPath(os.path.normpath(name))
    if path.is_absolute() or ".." in path.parts:
        raise InputError(
            f"{what}, {name}, must lie inside the evaluation's own folder. Give a relative name."
        )
    return str(path)


class Staging:
    """The files and folders that `copy` puts into an evaluation's folder, by their names there."""

    def __init__(
        self, settings: ProgramSettings, filled_inputs: Sequence[str], result_files: Sequence[str]
    ) -> None:
        """Expand `copy`, less the inputs that templates make and the files that values are read from."""
        self._config_folder = settings.folder
        self._run_file = settings.run_file.resolve() if settings.run_file else None
        self._excluded_patterns = [
            entry.source.removeprefix("!").rstrip("/") for entry in settings.copy if entry.is_exclusion
        ]
        self.files: dict[str, StagedFile] = {}
        self.folders: dict[str, Path] = {}  # each with its source
        self.warnings: list[str] = []

        for entry in settings.copy:
            if not entry.is_exclusion:
                self._add_entry(entry)
        self._drop_filled_inputs(filled_inputs)
        self._drop_old_results(self._in_any_letter_case(result_files) if settings.pest else result_files)
        self._check_no_file_is_a_folder(filled_inputs)

    def _add_entry(self, entry: Copy) -> None:
        """Add what one entry of `copy` names. It is a glob only if nothing has that very name."""
        path = self._config_folder / Path(entry.source).expanduser()
        if path.exists():
            target = entry.target or Path(os.path.normpath(path)).name
            self._add_tree(path, target, entry, is_listed=True)
            return
        pattern = os.path.expanduser(entry.source)  # noqa: PTH111
        matches = sorted(glob.glob(pattern, root_dir=self._config_folder, recursive=True))  # noqa: PTH207
        if not matches:
            problem = "matches no file" if glob.has_magic(entry.source) else "does not exist"
            raise InputError(f"{path}, listed under `copy`, {problem}. Check the path.")
        for match in matches:
            self._add_match(self._config_folder / match, entry)

    def _add_match(self, match: Path, entry: Copy) -> None:
        """Add one match of a glob under its own name, as cp would. Below a **, it keeps its folders."""
        name = Path(match.name)
        if "**" in entry.source:
            before_stars, _, _ = entry.source.partition("**")
            base = self._config_folder / Path(before_stars).expanduser()
            if match.is_relative_to(base):
                name = match.relative_to(base)
        kept_folders = match.parents[: len(name.parts) - 1]
        if not any(self.is_left_out(path) for path in (match, *kept_folders)):
            target = Path(entry.target or ".") / name
            self._add_tree(match, str(target), entry, is_listed=False)

    def _add_tree(self, path: Path, target: str, entry: Copy, is_listed: bool) -> None:
        """Add a file, or a folder and all that it holds, under the name `target`."""
        config_folder = self._config_folder.resolve()
        if path.is_dir() and config_folder.is_relative_to(path.resolve()):
            is_incidental = True
            if path.resolve() == config_folder and entry.target is None:
                target = "."
        else:
            is_incidental = not is_listed and entry.source in _GLOBS_OF_EVERYTHING

        for name, source in self._walk(path, inner_name(target, "the target of a copy"), ancestors=()):
            if source.is_dir():
                self.folders[name] = source
            else:
                self._add_file(
                    name, StagedFile(source, entry.is_link, is_listed and source == path, is_incidental)
                )

    def _walk(self, path: Path, name: str, ancestors: tuple[Path, ...]) -> Iterator[tuple[str, Path]]:
        """Yield the name in an evaluation's folder, and the source, of `path` and of everything below it.

        Links are followed, since a copied link would lead back to the user's own file.
        """
        yield name, path
        if not path.is_dir():
            return
        real_path = path.resolve()
        if real_path in ancestors:
            raise InputError(f'{path} is a link to a folder that holds it. Add "!{path.name}" to `copy`.')
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
        for child in children:
            if not self.is_left_out(child):
                yield from self._walk(child, str(PurePosixPath(name, child.name)), (*ancestors, real_path))

    def _add_file(self, name: str, file: StagedFile) -> None:
        """Add one file. If several entries bring it, one that lists it by name decides, or else a link."""
        source = file.source
        if not source.is_file():
            raise InputError(
                f'{source} cannot be copied: it is no regular file. Remove it, or add "!{source.name}" to '
                "the config's `copy`."
            )
        earlier = self.files.get(name)
        if earlier and not earlier.source.samefile(source):
            raise InputError(
                f"{earlier.source} and {source} would both be copied to {name}. Give one a name of its own "
                "with { from = ..., to = ... }."
            )
        if earlier is None or file.is_listed or (file.is_link and not earlier.is_listed):
            self.files[name] = file

    def _drop_filled_inputs(self, filled_inputs: Sequence[str]) -> None:
        """Do not copy a file that a template makes."""
        for name in filled_inputs:
            if name in self.folders:
                raise InputError(f"the input {name} is also a copied folder. Give it another name.")
            replaced = self.files.pop(name, None)
            if replaced and replaced.is_listed:
                self.warnings.append(
                    f"{name} is made from its template, so the one under `copy` is not used."
                )

    def _in_any_letter_case(self, names: Sequence[str]) -> list[str]:
        """Return the staged files that have one of these names, but for letter case."""
        in_lower_case = {name.lower() for name in names}
        return [name for name in self.files if name.lower() in in_lower_case]

    def _drop_old_results(self, result_files: Sequence[str]) -> None:
        """Do not stage a result file, unless a copy of it is asked for by name.

        Left from a run by hand, it would pass for this evaluation's result.
        """
        for name in result_files:
            file = self.files.get(name)
            if file and (file.is_link or not file.is_listed):
                del self.files[name]

    def _check_no_file_is_a_folder(self, filled_inputs: Sequence[str]) -> None:
        for name in (*self.files, *filled_inputs):
            for parent in map(str, PurePosixPath(name).parents):
                if parent in self.files or parent in filled_inputs:
                    raise InputError(f"{parent} would be both a file and the folder of {name}. Rename one.")

    def is_left_out(self, path: Path) -> bool:
        """Return whether a path is never copied: it belongs to a run, or `copy` excludes it with a !."""
        if self._belongs_to_a_run(path):
            return True
        relative = os.path.relpath(path, self._config_folder)
        return any(
            fnmatch.fnmatch(relative, pattern) or fnmatch.fnmatch(path.name, pattern)
            for pattern in self._excluded_patterns
        )

    def _belongs_to_a_run(self, path: Path) -> bool:
        """Return whether a path is the file of this run or another, or is kept beside one."""
        beside = _BESIDE_A_RUN_FILE.fullmatch(path.name)
        run_name = beside["run_file"] if beside else path.name
        if path.parent.resolve() / run_name == self._run_file:
            return True
        if beside:
            return run_name.endswith(_HDF5_SUFFIXES)
        return _is_run_file(path)

    @functools.cached_property
    def _names_by_source(self) -> dict[str, str]:
        """The first name under which each source is staged, by its real path."""
        sources = self.folders | {name: file.source for name, file in self.files.items()}
        names: dict[str, str] = {}
        for name, source in sources.items():
            names.setdefault(os.path.realpath(source), name)
        return names

    def name_of_copy(self, path: Path) -> str | None:
        """Return the name in an evaluation's folder of a user's path, if it or its folder is staged."""
        name = self._names_by_source.get(os.path.realpath(path))
        if name is not None:
            return name
        folder_name = self._names_by_source.get(os.path.realpath(path.parent))
        if folder_name is None or folder_name == ".":
            return None
        return str(PurePosixPath(folder_name, path.name))

    def place(self, folder: Path) -> None:
        """Make the copies and links in an evaluation's folder."""
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, file in self.files.items():
            target = folder / name
            if "/" in name:
                target.parent.mkdir(parents=True, exist_ok=True)
            if file.is_link:
                target.symlink_to(file.source)
            elif not file.is_incidental or file.source.exists():  # an editor's file may come and go
                private_copy(file.source, target)


def private_copy(source: Path, target: Path) -> None:
    """Copy a file and make the copy writable. It keeps the original's times, so that a later write shows."""
    shutil.copyfile(source, target)
    status = source.stat()
    with contextlib.suppress(PermissionError):  # some mounts have fixed modes
        target.chmod(stat.S_IMODE(status.st_mode) | stat.S_IWUSR)
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def _is_run_file(path: Path) -> bool:
    """Return whether a file holds a run. A mesh may be HDF5 too, so the name is not enough."""
    if path.suffix.lower() not in _HDF5_SUFFIXES or not path.is_file():
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        return _RUN_FILE_MARK in file.read(_RUN_FILE_HEADER_BYTES)
    return False
