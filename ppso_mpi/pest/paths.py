"""Finding the files that a set-up names, though it was made on Windows."""

import contextlib
import os
import re
from pathlib import Path, PurePosixPath

from ppso_mpi.pest.lines import Line, quoted

_DRIVE = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def is_control_file(path: Path) -> bool:
    return path.suffix.lower() == ".pst"


def with_slashes(written: str) -> str:
    """Return a path with forward slashes, and with no needless dots."""
    return os.path.normpath(written.replace("\\", "/"))


def as_on_disk(folder: Path, name: str) -> str:
    """Return a path from `folder` with each part in the letter case that it has on the disk.

    A part stays as it is if it exists so, or if there is no single one that differs only in case.
    """
    found = PurePosixPath()
    for part in PurePosixPath(name).parts:
        if not os.path.lexists(folder / found / part):
            namesakes = _namesakes(folder / found, part)
            if len(namesakes) == 1:
                [part] = namesakes
        found /= part
    return str(found)


def _namesakes(folder: Path, name: str) -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        return [child.name for child in folder.iterdir() if child.name.lower() == name.lower()]
    return []


def checked_name(written: str, line: Line) -> str:
    """Return a path of the control file with forward slashes, unless it can name no file here."""
    if _DRIVE.match(written):
        raise line.error(
            f"{written} is a path on a Windows drive. Give it from the control file's folder instead."
        )
    if not written.strip() or "\0" in written:
        raise line.error(f"{quoted(written)} is not the name of a file. Correct it.")
    return with_slashes(written)


def existing_file(folder: Path, written: str, line: Line) -> Path:
    """Return the file that a line of the control file names, or raise an error if there is none."""
    path = folder / as_on_disk(folder, checked_name(written, line))
    if not os.path.isfile(path):  # noqa: PTH113 - which, unlike pathlib, never raises
        raise line.error(f"there is no file {quoted(written)}. Check the name, from {folder}.")
    return path
