"""Two ways to tell whether a file has changed: a cheap signature, and a checksum of its contents."""

import zlib
from pathlib import Path
from typing import NamedTuple

MIB = 1 << 20
_BLOCK_BYTES = MIB  # how much is read at a time
_SAMPLED_BLOCKS = 256  # the most blocks that a checksum reads


class Signature(NamedTuple):
    """What a write to a file changes, and can be had without reading it."""

    size: int
    modified_ns: int


def signature(path: Path) -> Signature | None:
    """Return a file's size and the time of its last write, or None if it does not exist."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Signature(status.st_size, status.st_mtime_ns)


def checksum(path: Path, length: int | None = None) -> str:
    """Return "SIZE CRC" for a file, or for its first `length` bytes.

    Of a huge file, only evenly spaced blocks are read.
    """
    size = path.stat().st_size if length is None else length
    stride = max(_BLOCK_BYTES, size // _SAMPLED_BLOCKS)
    crc = 0
    with path.open("rb") as file:
        for start in range(0, size, stride):
            file.seek(start)
            block = file.read(min(_BLOCK_BYTES, size - start))
            crc = zlib.crc32(block, crc)
    return f"{size} {crc:08x}"


def starts_with(path: Path, earlier_checksum: str) -> bool:
    """Return whether a file still begins with the contents that had this checksum."""
    earlier_size, _ = earlier_checksum.split()
    return checksum(path, int(earlier_size)) == earlier_checksum
