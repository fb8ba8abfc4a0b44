"""What became of each line of a table's file, for `check` to show."""

import enum

import numpy as np

from ppso_mpi.messages import plural
from ppso_mpi.swarm.scores import Ints
from ppso_mpi.tables.text.splitting import squeezed

_MOST_STRETCHES = 8  # of lines, that are listed for one role
_MOST_QUOTES = 3  # lines that are quoted for one role
_LONGEST_QUOTE = 60  # characters


class Role(enum.Enum):
    """What a line is taken for. The values are as `check` prints them, in its order."""

    USED = "used"
    HEADER = "header"
    GAP = "passed over, as gaps"
    OUT_OF_RANGE = "passed over, as outside the range"
    HELD_BACK = "held back, for validation"
    NO_WEIGHT = "passed over, with no weight"
    NOT_CHOSEN = "passed over, as `where` does not choose them"
    TITLE = "passed over, as titles or units above the first row"
    NOTE = "passed over, as notes among or below the rows"
    TOTAL = "passed over, as totals"
    COMMENT = "passed over, as comments"
    OTHER_TABLE = "passed over, as part of another table"
    PAST_END = "passed over, as below the table's end"
    OUTSIDE = "passed over, as left out by `after`, `until` or `skip`"
    RULE = "passed over, as rules"
    BLANK = "passed over, as blank"


_ROLES = list(Role)
_QUOTED_ROLES = (Role.HEADER, Role.TITLE, Role.NOTE, Role.TOTAL, Role.COMMENT)


class Account:
    """Holds one role for each line of a file. Until it is given another, a line is blank."""

    def __init__(self, line_count: int) -> None:
        self._codes = np.full(line_count + 1, _ROLES.index(Role.BLANK), dtype=np.uint8)  # by line, from 1
        self._quotes: dict[Role, list[str]] = {}

    def mark(self, lines: int | slice | Ints, role: Role, text: str = "") -> None:
        """Give these lines a role. The `text` of the first few is shown beside it."""
        self._codes[lines] = _ROLES.index(role)
        quotes = self._quotes.setdefault(role, [])
        if text and role in _QUOTED_ROLES and len(quotes) < _MOST_QUOTES:
            quote = squeezed(text)[:_LONGEST_QUOTE]
            if quote not in quotes:
                quotes.append(quote)

    def copy_roles(self, sources: dict[int, int]) -> None:
        """Give each line the role of the line that it maps to."""
        self._codes[list(sources)] = self._codes[list(sources.values())]

    def lines_of(self, role: Role) -> Ints:
        """Return the numbers of the lines that have this role."""
        return np.flatnonzero(self._codes[1:] == _ROLES.index(role)) + 1

    def notes(self) -> list[str]:
        """Return a note for each role that any line has. Their counts add up to the file's lines."""
        notes = []
        for role in Role:
            lines = self.lines_of(role)
            if len(lines):
                note = f"{plural(len(lines), 'line')} {role.value}: {_stretches_text(lines)}"
                if quotes := self._quotes.get(role):
                    note += f" ({', '.join(map(repr, quotes))})"
                notes.append(note)
        return notes


def _stretches_text(lines: Ints) -> str:
    """Return line numbers as in "2, 5-40, 42"."""
    is_first = np.diff(lines, prepend=-1) > 1
    is_last = np.append(is_first[1:], True)
    firsts = lines[is_first].tolist()
    lasts = lines[is_last].tolist()
    shown = list(range(len(firsts)))
    if len(shown) > _MOST_STRETCHES:
        shown = [*shown[: _MOST_STRETCHES - 1], shown[-1]]
    texts = [str(firsts[k]) if firsts[k] == lasts[k] else f"{firsts[k]}-{lasts[k]}" for k in shown]
    if len(firsts) > _MOST_STRETCHES:
        texts.insert(-1, "...")
    return ", ".join(texts)
