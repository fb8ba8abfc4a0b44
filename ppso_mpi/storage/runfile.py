"""The HDF5 run file. docs/run-file.md gives the layout."""

import contextlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import InputError
from ppso_mpi.messages import warn
from ppso_mpi.storage import formats
from ppso_mpi.storage.atomic import beside, replacing

FORMAT, FORMAT_VERSION = b"ppso_mpi run", 2
_CHUNK_BYTES = 1 << 18
_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)


class Piece(NamedTuple):
    """Rows `start` onward of the dataset `name`, which has `rows` in all."""

    name: str
    array: NDArray[Any]
    start: int = 0
    rows: int | None = None


def write(
    path: Path,
    documents: Mapping[str, Any],
    summary: Mapping[str, Any],
    pieces: Iterable[Piece],
    keep_previous: bool,
) -> None:
    # This HDF5 format checksums its metadata, and fletcher32 covers the data. Variable-length strings have
    # neither, so all text is stored at fixed length.
    with replacing(path, keep_previous) as file, h5py.File(file, "w", libver=("v110", "v110")) as run:
        run.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        for name, document in documents.items():
            text = json.dumps(document).encode()
            run.create_dataset(name, data=np.array([text]), fletcher32=True)
        attributes = run.create_group("result").attrs
        for key, value in summary.items():
            attributes[key] = (
                np.bytes_(value.encode(errors="replace")[:8000]) if isinstance(value, str) else value
            )
        dataset, current = None, None
        for name, array, start, rows in pieces:
            shape = (len(array) if rows is None else rows, *array.shape[1:])
            if dataset is None or name != current:
                checked = {"chunks": _chunks(shape), "fletcher32": True} if math.prod(shape) else {}
                data = array if shape == array.shape else None
                dataset, current = run.create_dataset(name, shape, array.dtype, data, **checked), name
            if array.size and shape != array.shape:
                dataset[start : start + len(array)] = array


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    room, chunks = _CHUNK_BYTES // 8, []
    for length in reversed(shape):
        pieces = -(-length // max(room, 1))
        chunks.append(-(-length // pieces))  # even pieces, since a chunk is stored whole
        room //= length
    return tuple(reversed(chunks))


class RunFile:
    """An open run file. Reading it runs nothing that it names."""

    def __init__(self, file: h5py.File, is_previous: bool) -> None:
        self._file, self.is_previous = file, is_previous
        self.settings: dict[str, Any] = json.loads(file["settings"][0])
        self.versions: dict[str, Any] = json.loads(file["versions"][0])
        self.version = int(file.attrs["format_version"])
        # The best evaluation, and the fields of the result that are tables.
        self.details: dict[str, Any] = json.loads(file["details"][0]) if self.version > 1 else {}
        self.summary: dict[str, Any] = {
            key: value.decode(errors="replace") if isinstance(value, bytes) else value.item()
            for key, value in file["result"].attrs.items()
        }

    def names(self, group: str) -> list[str]:
        """The datasets below a group, relative to it."""
        found: list[str] = []
        if group in self._file:
            self._file[group].visititems(
                lambda name, item: found.append(name) if isinstance(item, h5py.Dataset) else None
            )
        return found

    def read(self, name: str, rows: range | None = None) -> NDArray[Any]:
        return self._file[name][slice(rows.start, rows.stop) if rows is not None else ...]

    def read_group(self, group: str) -> dict[str, NDArray[Any]]:
        return {name: self.read(f"{group}/{name}") for name in self.names(group)}

    def private_names(self) -> dict[str, str]:
        """The arrays of `auto`'s own state: each stored name, with today's."""
        return {name: formats.private_name(name, self.version) for name in self.names("private")}

    def read_private(self, name: str) -> NDArray[Any]:
        return formats.private_array(self.read(f"private/{name}"), self.version)

    def verify(self) -> None:
        """Read everything, a slice at a time, so that a bad checksum shows now."""
        for name in self.names("/"):
            dataset = self._file[name]
            rows = max(1, (1 << 22) * len(dataset) // max(dataset.nbytes, 1))
            for start in range(0, len(dataset), rows):
                dataset[start : start + rows]


def _for_reading(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, and HDF5 wants the same flags


@contextlib.contextmanager
def opened(path: Path, whole: bool = True) -> Iterator[RunFile]:
    """The newest good checkpoint. Unless `whole`, only its settings are checked, and nothing is said."""
    if not path.is_file():
        raise InputError(f"there is no run file at {path}. Check the path.")
    damage = None
    for candidate in (path, beside(path, "prev")):
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(_for_reading(candidate))
                _check_format(file, candidate)
                run = RunFile(file, is_previous=candidate != path)
                if whole:
                    run.verify()
            except InputError:
                raise
            except PermissionError:
                raise InputError(f"{candidate} cannot be read: permission denied.") from None
            except _DAMAGE as error:
                damage = damage or str(error).splitlines()[0]
                continue
            if damage and whole:
                previous = f"{candidate.name}, from step {run.summary['nit']}"
                warn(f"{path} is damaged ({damage}). Using the previous checkpoint, {previous}.")
            yield run
            return
    raise InputError(
        f"{path} is damaged or is not a ppso_mpi run file ({damage}), and there is no good previous "
        "checkpoint beside it. Give the file that a run wrote with --out."
    )


def _check_format(file: h5py.File, path: Path) -> None:
    if "format" not in list(file.attrs) or str(file.attrs["format"]) != str(np.bytes_(FORMAT)):
        raise InputError(
            f"{path} is an HDF5 file, but not a ppso_mpi run file. Give the file that a run wrote."
        )
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this ppso_mpi reads. "
            "Upgrade ppso-mpi."
        )
