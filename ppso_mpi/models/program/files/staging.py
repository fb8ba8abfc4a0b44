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

_BESIDE_A_RUN = re.compile(r"(.+)\.(?:work|evals|best|prev|lock|tmp|prev\.tmp)")


class Staged(NamedTuple):
    source: Path
    is_link: bool
    is_named: bool  # by its own name, rather than with a folder or a glob
    is_incidental: bool  # it came with the whole of the config's folder, where logs and notes also lie


def inner_name(name: str, what: str) -> str:
    """A path inside an evaluation's folder, in its plainest form."""
    path = PurePosixPath(os.path.normpath(name))
    if path.is_absolute() or ".." in path.parts:
        raise InputError(
            f"{what}, {name}, must lie inside the evaluation's own folder. Give a relative name."
        )
    return str(path)


class Staging:
    def __init__(self, settings: ProgramSettings, filled: Sequence[str], written: Sequence[str]) -> None:
        """`filled` are the inputs made from templates, and `written` the files that values are read from."""
        self._folder, self._run_file = settings.folder, settings.run_file and settings.run_file.resolve()
        self._left_out = [each.source[1:].rstrip("/") for each in settings.copy if each.source[:1] == "!"]
        self.files: dict[str, Staged] = {}
        self.folders: dict[str, Path] = {}  # each with its source
        self.warnings: list[str] = []
        for entry in settings.copy:
            if not entry.source.startswith("!"):
                self._add(entry)
        for name in filled:
            if name in self.folders:
                raise InputError(f"the input {name} is also a copied folder. Give it another name.")
            replaced = self.files.pop(name, None)
            if replaced and replaced.is_named:
                self.warnings.append(
                    f"{name} is made from its template, so the one under `copy` is not used."
                )
        for name in written:  # left from a run by hand, it would pass for this evaluation's result
            if name in self.files and (self.files[name].is_link or not self.files[name].is_named):
                del self.files[name]
        for name in (*self.files, *filled):
            for parent in map(str, PurePosixPath(name).parents):
                if parent in self.files or parent in filled:
                    raise InputError(f"{parent} would be both a file and the folder of {name}. Rename one.")

    def _add(self, entry: Copy) -> None:
        path = self._folder / Path(entry.source).expanduser()
        if path.exists():
            self._add_path(path, entry.target or Path(os.path.normpath(path)).name, entry, is_named=True)
            return
        matches = sorted(glob.glob(os.path.expanduser(entry.source), root_dir=self._folder, recursive=True))  # noqa: PTH111, PTH207
        if not matches:
            absent = "matches no file" if glob.has_magic(entry.source) else "does not exist"
            raise InputError(f"{path}, listed under `copy`, {absent}. Check the path.")
        # As with cp, a match lands under its own name. Below a **, it keeps its folders.
        base = (
            self._folder / Path(entry.source.partition("**")[0]).expanduser()
            if "**" in entry.source
            else None
        )
        for match in (self._folder / each for each in matches):
            keeps_folders = base and match.is_relative_to(base)
            name = match.relative_to(base) if base and keeps_folders else Path(match.name)
            if not self.is_left_out(match) and not any(
                map(self.is_left_out, match.parents[: len(name.parts) - 1])
            ):
                self._add_path(match, str(Path(entry.target or ".") / name), entry, is_named=False)

    def _add_path(self, path: Path, target: str, entry: Copy, is_named: bool) -> None:
        if path.is_dir() and self._folder.resolve().is_relative_to(path.resolve()):
            is_whole = path.resolve() == self._folder.resolve() and entry.target is None
            target, is_incidental = "." if is_whole else target, True
        else:
            is_incidental = not is_named and entry.source in ("*", "./*", "**", "**/*", "*.*")
        for name, source in self._tree(path, inner_name(target, "the target of a copy"), ()):
            if source.is_dir():
                self.folders[name] = source
                continue
            if not source.is_file():
                raise InputError(
                    f'{source} cannot be copied: it is no regular file. Add "!{source.name}" to `copy`.'
                )
            staged = Staged(source, entry.is_link, is_named and source == path, is_incidental)
            other = self.files.get(name)
            if other and not other.source.samefile(source):
                raise InputError(
                    f"{other.source} and {source} would both be copied to {name}. Give one a name of its own "
                    "with { from = ..., to = ... }."
                )
            if not other or staged.is_named or (staged.is_link and not other.is_named):
                self.files[name] = staged

    def _tree(self, path: Path, name: str, above: tuple[Path, ...]) -> Iterator[tuple[str, Path]]:
        """Links are followed, since a copied link would lead back to the user's own file."""
        yield name, path
        if path.is_dir():
            if path.resolve() in above:
                raise InputError(f'{path} is a link to a folder that holds it. Add "!{path.name}" to `copy`.')
            try:
                children = sorted(path.iterdir())
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
            for child in children:
                if not self.is_left_out(child):
                    yield from self._tree(
                        child, str(PurePosixPath(name, child.name)), (*above, path.resolve())
                    )

    def is_left_out(self, path: Path) -> bool:
        """The files of this run or another, and those that `copy` excludes."""
        run = _BESIDE_A_RUN.fullmatch(path.name)
        stem = path.parent.resolve() / (run[1] if run else path.name)
        if stem == self._run_file or (run and run[1].endswith((".h5", ".hdf5"))) or _is_run_file(path):
            return True
        relative = os.path.relpath(path, self._folder)
        return any(fnmatch.fnmatch(name, each) for each in self._left_out for name in (relative, path.name))

    @functools.cached_property
    def _by_source(self) -> dict[str, str]:
        sources = {**self.folders, **{name: each.source for name, each in self.files.items()}}
        return {os.path.realpath(source): name for name, source in reversed(sources.items())}

    def copy_of(self, path: Path) -> str | None:
        """The name, in an evaluation's folder, of this file or folder of the user's."""
        wanted = os.path.realpath(path)
        if wanted in self._by_source:
            return self._by_source[wanted]
        parent = self._by_source.get(os.path.realpath(path.parent))
        return str(PurePosixPath(parent, path.name)) if parent and parent != "." else None

    def place(self, folder: Path) -> None:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, staged in self.files.items():
            if "/" in name:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if staged.is_link:
                (folder / name).symlink_to(staged.source)
            elif not staged.is_incidental or staged.source.exists():  # an editor's file may come and go
                private_copy(staged.source, folder / name)


def private_copy(source: Path, target: Path) -> None:
    """Writable, and with the original's time, so that a later write shows."""
    shutil.copyfile(source, target)
    status = source.stat()
    with contextlib.suppress(PermissionError):  # some mounts have fixed modes
        target.chmod(stat.S_IMODE(status.st_mode) | stat.S_IWUSR)
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def _is_run_file(path: Path) -> bool:
    """A mesh may be HDF5 too, so the name is not enough."""
    if path.suffix.lower() not in (".h5", ".hdf5") or not path.is_file():
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        return b"ppso_mpi run" in file.read(4096)
    return False
