"""The lines of a program's output, found without splitting all of it."""

from collections.abc import Iterator


def line_start(text: str, position: int) -> int:
    """Return where the line that holds `position` starts."""
    return text.rfind("\n", 0, position) + 1


def line_end(text: str, position: int) -> int:
    """Return where the line that holds `position` ends: at its line break, or at the end of the text."""
    end = text.find("\n", position)
    return end if end >= 0 else len(text)


def line_at(text: str, position: int) -> str:
    """Return the line that holds `position`, without its line break."""
    return text[line_start(text, position) : line_end(text, position)]


def lines_backwards(text: str) -> Iterator[str]:
    """Yield the lines of `text`, the last first."""
    end = len(text)
    while end > 0:
        start = line_start(text, end)
        yield text[start:end]
        end = start - 1
