"""Reading text files however they were saved."""

import codecs
from pathlib import Path

from ppso_mpi.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def encoding_of(data: bytes) -> str:
    """UTF-8, unless a byte-order mark or a zero byte says otherwise."""
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def decode(data: bytes, errors: str = "strict", encoding: str | None = None) -> str:
    """Lines come out ending in LF."""
    encoding = encoding or encoding_of(data)
    text = data.decode(encoding, errors if encoding == "utf-8" else "replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, errors: str = "strict") -> str:
    try:
        data = path.read_bytes()
        return decode(data, errors)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte {data[error.start]:#x} is not UTF-8. Save the file as UTF-8."
        ) from None
