"""The errors for a file that a command cannot write."""

from pathlib import Path

from ppso_mpi.errors import InputError


def require_folder_of(out: Path) -> None:
    """Refuse an --out whose folder does not exist, before any slow work is done."""
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Choose another --out.")


def cannot_write(out: Path, error: OSError) -> InputError:
    """Return the error to raise when writing --out has failed."""
    return InputError(f"cannot write {out} ({error.strerror}). Choose another --out.")
