"""Reading text files however they were saved."""

import codecs
from pathlib import Path

from ppso_mpi.errors import InputError

DOS_END_OF_FILE = "\x1a"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def encoding_of(data: bytes) -> str:
    """Return the text's encoding: UTF-8, unless a byte-order mark or a zero byte shows another."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of an ASCII character is zero.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def decode(data: bytes, errors: str = "strict", encoding: str | None = None) -> str:
    """Decode text, without its byte-order mark and with every line ending in LF.

    `errors` applies to UTF-8. In another encoding, bytes that cannot be decoded are always replaced.
    """
    encoding = encoding or encoding_of(data)
    if encoding != "utf-8":
        errors = "replace"
    text = data.decode(encoding, errors).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, errors: str = "strict") -> str:
    """Read and decode a file, or raise an `InputError` that says what is wrong with it."""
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
