"""Private copies of the files that a command names and `copy` does not list.

A program often opens the neighbours of the file that it is given, as a netlist includes its models, or writes
its report beside it. So the whole folder of each named file is mirrored in the evaluation's private folder.
Small files are copied into the mirror, and the rest are linked.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.changes import Role, WatchedFile, is_log
from ppso_mpi.models.program.files.fingerprints import MIB, Signature, signature
from ppso_mpi.models.program.files.staging import private_copy

# Each evaluation pays for these copies, so whatever exceeds a limit is linked.
_MAX_NAMED_BYTES = 256 * MIB  # of a named file, or a neighbour with the same stem
_MAX_NEIGHBOUR_BYTES = MIB  # of any other neighbour
_MAX_TOTAL_NEIGHBOUR_BYTES = 8 * MIB
_MAX_NEIGHBOURS = 200  # files and folders together


class _Entry(NamedTuple):
    """A file in a mirror."""

    source: Path  # a full path for a file of the user's, and a relative one for the evaluation's own
    is_link: bool


class NamedFiles:
    """The plan of the mirrors. It is made once, and carried out for each evaluation."""

    def __init__(
        self,
        named: Iterable[Path],
        config_folder: Path,
        own_names: Sequence[str],
        is_left_out: Callable[[Path], bool],
    ) -> None:
        """Plan a mirror for each of the `named` files and folders.

        `own_names` are the evaluation's filled inputs and result files. In a mirror, links to them replace
        the user's files of the same names.
        """
        self._config_folder = config_folder
        self._own_names = own_names
        self._is_left_out = is_left_out
        named = list(dict.fromkeys(named))
        self._named_stems = {path.stem for path in named}
        self._bytes_left = _MAX_TOTAL_NEIGHBOUR_BYTES
        self._neighbours_left = _MAX_NEIGHBOURS
        self.watched: dict[str, WatchedFile] = {}  # the neighbours that must not change

        # A "place" is a path within the private folder.
        self._folders: list[PurePosixPath] = []
        self._entries: dict[PurePosixPath, _Entry] = {}
        self._places: dict[Path, PurePosixPath] = {}  # of the named paths

        roots = dict.fromkeys(map(_mirrored_folder, named))
        # The number keeps folders of the same name apart.
        mirrors = {root: PurePosixPath(str(number), root.name) for number, root in enumerate(roots)}
        for root, mirror in mirrors.items():
            self._plan_folder(root, mirror, root, is_recursive=root in named)
        for path in named:
            root = _mirrored_folder(path)
            place = mirrors[root] / path.relative_to(root)
            self._places[path] = place
            if path.is_file():
                self._entries[place] = _Entry(path, is_link=path.stat().st_size > _MAX_NAMED_BYTES)

    def _plan_folder(self, folder: Path, place: PurePosixPath, root: Path, is_recursive: bool) -> None:
        """Plan the mirror of `folder`, which is `root` or lies below it.

        A subfolder is linked whole, unless the evaluation's own files belong in it, or `is_recursive`.
        """
        self._folders.append(place)
        needed_subfolders = self._plan_own_files(folder, place, root)
        existing = {child.name for child in folder.iterdir()} if folder.is_dir() else set()
        for name in sorted(existing | needed_subfolders):
            child = folder / name
            if place / name in self._entries or self._is_left_out(child):
                continue
            may_descend = is_recursive and self._neighbours_left > 0
            if name in needed_subfolders or (may_descend and child.is_dir() and not child.is_symlink()):
                self._neighbours_left -= 1
                self._plan_folder(child, place / name, root, is_recursive)
            else:
                self._plan_neighbour(child, place / name, is_in_named_folder=is_recursive)

    def _plan_own_files(self, folder: Path, place: PurePosixPath, root: Path) -> set[str]:
        """Link the evaluation's own files that belong in `folder`. Return the subfolders that hold more."""
        subfolders = set()
        for name in self._own_names:
            # The name may be meant from the named file's folder, or from the config's.
            for path in {root / name, self._config_folder / name}:
                if path.parent == folder:
                    self._entries[place / path.name] = _Entry(Path(name), is_link=True)
                elif folder in path.parents:
                    subfolder = path.relative_to(folder).parts[0]
                    leaves_root = folder == root and subfolder == ".."
                    if not leaves_root:
                        subfolders.add(subfolder)
        return subfolders

    def _plan_neighbour(self, path: Path, place: PurePosixPath, is_in_named_folder: bool) -> None:
        """Plan a copy of a neighbour if the limits allow, and otherwise a link. A log is never linked."""
        is_readable = path.is_file() and os.access(path, os.R_OK)
        is_copied = is_readable and self._reserve_copy(path)
        if is_copied or not is_log(path):
            self._entries[place] = _Entry(path, is_link=not is_copied)
        if is_readable and not is_log(path) and (is_in_named_folder or not is_copied):
            self.watched[os.path.relpath(path, self._config_folder)] = WatchedFile(path, Role.INCIDENTAL)

    def _reserve_copy(self, path: Path) -> bool:
        """Return whether a neighbour may be copied, and if so count it against the limits."""
        size = path.stat().st_size
        # A report is often named after the input, and a write through a link would reach the user's file.
        if path.stem in self._named_stems and size <= _MAX_NAMED_BYTES:
            return True
        if size > min(_MAX_NEIGHBOUR_BYTES, self._bytes_left) or self._neighbours_left <= 0:
            return False
        self._bytes_left -= size
        self._neighbours_left -= 1
        return True

    def place(self, private: Path, evaluation_folder: Path) -> dict[Path, Path]:
        """Make the mirrors in `private`, and return the copy of each named path."""
        for place in self._folders:
            (private / place).mkdir(parents=True, exist_ok=True)
        for place, (source, is_link) in self._entries.items():
            if is_link:
                (private / place).symlink_to(evaluation_folder / source)  # a full path stays as it is
            elif source.exists():
                private_copy(source, private / place)
        return {path: private / place for path, place in self._places.items()}

    def verify(self, copies: Mapping[Path, Path], before: Mapping[Path, Signature | None]) -> None:
        """Raise InputError if the program wrote its copy of a named file, which had the signature `before`.

        The old contents could pass for a result whenever the program failed to write it.
        """
        for path, copy in copies.items():
            if path.is_file() and not copy.is_symlink() and signature(copy) != before[path]:
                name = os.path.relpath(path, self._config_folder)
                raise InputError(
                    f"the program writes {name}, which the command names and which already exists. Your "
                    f'file is unchanged. If it is left from a run by hand, remove it or add "!{name}" to '
                    f'`copy`. If it is an input that the program edits, add "{name}" to `copy`.'
                )


def _mirrored_folder(named: Path) -> Path:
    return named if named.is_dir() else named.parent
