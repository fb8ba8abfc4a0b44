"""Private copies of the files that a command names and `copy` does not list.

A program often opens the neighbours of the file that it is given, as a netlist includes its models, or writes
its report beside it. So each named file gets a stand-in for its whole folder, outside the evaluation's own.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePosixPath

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.changes import Input, is_log, signature
from ppso_mpi.models.program.files.staging import private_copy

_LARGEST_NAMED = 1 << 28  # bytes; a larger file is linked
_LARGEST_NEIGHBOUR, _NEIGHBOURS_BYTES, _MOST_NEIGHBOURS = 1 << 20, 1 << 23, 200


class NamedFiles:
    def __init__(
        self, named: Iterable[Path], base: Path, own: Sequence[str], is_left_out: Callable[[Path], bool]
    ) -> None:
        """`own` are the filled inputs and the files of values, which replace their namesakes."""
        self._base, self._own, self._is_left_out = base, own, is_left_out
        self._named = list(dict.fromkeys(named))
        self._stems = {path.stem for path in self._named}
        self._places: dict[Path, PurePosixPath] = {}
        self._folders: list[PurePosixPath] = []
        self._entries: dict[PurePosixPath, tuple[str, Path]] = {}  # how each is made, and from what
        self._room = [_NEIGHBOURS_BYTES, _MOST_NEIGHBOURS]
        self.inputs: dict[str, Input] = {}
        roots = list(dict.fromkeys(path if path.is_dir() else path.parent for path in self._named))
        for k, root in enumerate(roots):
            self._plan(root, PurePosixPath(str(k), root.name), root, is_deep=root in self._named)
        for path in self._named:
            root = path if path.is_dir() else path.parent
            self._places[path] = PurePosixPath(str(roots.index(root)), root.name, path.relative_to(root))
            if path.is_file():
                is_small = path.stat().st_size <= _LARGEST_NAMED
                self._entries[self._places[path]] = ("copy" if is_small else "link", path)

    def _plan(self, folder: Path, place: PurePosixPath, root: Path, is_deep: bool) -> None:
        self._folders.append(place)
        inner: set[str] = set()
        for name in self._own:
            for path in {root / name, self._base / name}:
                if path.parent == folder:
                    self._entries[place / path.name] = ("own", Path(name))
                elif path.is_relative_to(folder) and (folder != root or path.parts[len(root.parts)] != ".."):
                    inner.add(path.relative_to(folder).parts[0])
        for name in sorted({*(os.listdir(folder) if folder.is_dir() else ()), *inner}):  # noqa: PTH208
            child = folder / name
            if place / name in self._entries or self._is_left_out(child):
                continue
            if name in inner or (is_deep and child.is_dir() and not child.is_symlink() and self._room[1] > 0):
                self._room[1] -= 1
                self._plan(child, place / name, root, is_deep)
                continue
            size = child.stat().st_size if child.is_file() and os.access(child, os.R_OK) else None
            fits = size is not None and size <= min(_LARGEST_NEIGHBOUR, self._room[0]) and self._room[1] > 0
            # A report is often named after the deck, and a write through a link would reach the user's.
            is_namesake = size is not None and size <= _LARGEST_NAMED and child.stem in self._stems
            fits = fits or is_namesake
            if fits or not is_log(child):
                self._entries[place / name] = ("copy" if fits else "link", child)
            if fits and not is_namesake:
                self._room = [self._room[0] - (size or 0), self._room[1] - 1]
            if size is not None and not is_log(child) and (is_deep or not fits):
                self.inputs[os.path.relpath(child, self._base)] = Input(child, "incidental")

    def place(self, scratch: Path, evaluation: Path) -> dict[Path, Path]:
        """Make the copies in `scratch`, and return where each named path now is."""
        for place in self._folders:
            (scratch / place).mkdir(parents=True, exist_ok=True)
        for place, (how, source) in self._entries.items():
            if how != "copy":
                (scratch / place).symlink_to(evaluation / source)  # a full path stays as it is
            elif source.exists():
                private_copy(source, scratch / place)
        return {path: scratch / place for path, place in self._places.items()}

    def verify(self, copies: dict[Path, Path], before: dict[Path, tuple[int, int] | None]) -> None:
        """Its old contents could pass for a result whenever the program failed to write it."""
        for path, copy in copies.items():
            if path.is_file() and not copy.is_symlink() and signature(copy) != before[path]:
                name = os.path.relpath(path, self._base)
                raise InputError(
                    f"the program writes {name}, which the command names and which already exists. Your "
                    f'file is unchanged. If it is left from a run by hand, remove it or add "!{name}" to '
                    f'`copy`. If it is an input that the program edits, add "{name}" to `copy`.'
                )
