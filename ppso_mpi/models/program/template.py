"""Text with `{name}` placeholders, for a program's arguments and its input files."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError, unknown
from ppso_mpi.models.program.cases.case import NO_CASE, Case
from ppso_mpi.problem.search_space.fixed_width import FieldFormat, number_text
from ppso_mpi.problem.search_space.rounding import rounding_of, shortened, width_of

BRACES = ("{", "}")
_MAX_BODY_LENGTH = 200  # how far after an opening mark of the user's the closing one is looked for
MAX_NAMES_SHOWN = 20  # of the variables, in the error for an unknown one

# Other braces are left alone, so JSON, awk and ${SHELL_VARIABLES} need no escaping.
_IN_BRACES = re.compile(
    r"""  \{\{ (?P<escaped> [\w.-]+ (?: :[^{}\n]* )? ) \}\}
        | (?P<dollar> \$? ) \{ (?P<body> [^{}\n]+ ) \}""",
    re.VERBOSE,
)
_LOOKS_LIKE_PLACEHOLDER = re.compile(r"[^\W\d][\w.-]*(:\S+)?")


class FixedField(NamedTuple):
    """A field of a PEST template."""

    width: int
    format: FieldFormat  # which all fields of its variable share
    pads_with_zeros: bool

    def text(self, value: Any) -> str:
        """Return a value at the right of the field. One that does not fit is longer than the field."""
        if not isinstance(value, float):
            return (str(value).lower() if isinstance(value, bool) else str(value)).rjust(self.width)
        number = number_text(self.format.received(value), self.width, self.format.allows_exponents)
        if number is None:
            return "*" * (self.width + 1)
        return number.zfill(self.width) if self.pads_with_zeros else number.rjust(self.width)


class Placeholder(NamedTuple):
    """A place in a template for the value of one variable or constant."""

    name: str
    format_spec: str  # as in Python, such as 8.3f
    line: int
    touches_another: bool = False  # if so, only its width keeps the two values apart
    field: FixedField | None = None  # in a PEST template, where `format_spec` only describes this

    @property
    def rounding(self) -> str | None:
        """The style in which it drops digits, or None if it keeps them all."""
        return self.field.format.style if self.field else rounding_of(self.format_spec)

    @property
    def must_fit(self) -> bool:
        """Whether a value that overflows is an error."""
        return self.touches_another or self.field is not None

    def text(self, value: Any) -> str:
        """Format a value. With no format, a number has every digit that fits in 20 characters."""
        if self.field:
            return self.field.text(value)
        if isinstance(value, bool):
            return str(value).lower()
        return format(value, self.format_spec) if self.format_spec else format(shortened(value))

    def overflows(self, value: Any) -> bool:
        """Return whether the format has a width, and this value is wider."""
        width = self.field.width if self.field else width_of(self.format_spec)
        return 0 < width < len(self.text(value))


class Template:
    """A text, split into its literal pieces and its placeholders.

    Attributes:
        placeholders: Those of variables. A case's constants count as part of the text.
        delimiters: The marks that open and close one.
    """

    _REMEDY_FOR_OVERFLOW = "Narrow its bounds, or print fewer digits."

    def __init__(
        self,
        text: str,
        sample: Mapping[str, Any],
        where: str,
        delimiters: Sequence[str] = BRACES,
        case: Case = NO_CASE,
    ) -> None:
        """Parse `text`, and refuse unknown names and unfit formats before any evaluation meets them.

        `sample` is any point, by name. `where` says in messages where the text comes from.
        """
        self._where = where
        self._has_lines = "\n" in text
        self.delimiters = tuple(delimiters)
        self.warnings: list[str] = []
        self._case = case
        self._kind_of_name = "variable"
        if case.name:
            self._kind_of_name = "variable or constant" if sample else "constant"
        sample = {**case.constants, **sample}
        self._pieces = _with_touching_marked(self._parse(text, sample))
        self._fields = [piece for piece in self._pieces if isinstance(piece, Placeholder)]
        self.placeholders = [field for field in self._fields if field.name not in case.constants]
        self._distinct_fields = _first_of_each_kind(self._fields)
        self._check_formats(sample)

    def _parse(self, text: str, sample: Mapping[str, Any]) -> list[str | Placeholder]:
        """Split `text` into literal pieces, none of them empty, and placeholders."""
        pieces: list[str | Placeholder] = []
        position = 0  # all text before it is in `pieces`
        line = 1
        for match in _candidate_pattern(self.delimiters).finditer(text):
            if match.start() < position:  # the last placeholder's closing mark, where both marks are alike
                continue
            line += text.count("\n", position, match.start())
            pieces.append(text[position : match.start()])
            position = match.end()

            groups = match.groupdict()
            if groups.get("escaped"):
                pieces.append("{" + groups["escaped"] + "}")
                continue
            dollar = groups.get("dollar", "")
            placeholder = self._placeholder(groups["body"], line, sample, follows_dollar=bool(dollar))
            if placeholder is None:
                pieces.append(match[0])
            else:
                pieces += [dollar, placeholder]
                _, closing = self.delimiters
                position = match.end("body") + len(closing)
        pieces.append(text[position:])
        return [piece for piece in pieces if piece != ""]

    def _placeholder(
        self, body: str, line: int, sample: Mapping[str, Any], follows_dollar: bool
    ) -> Placeholder | None:
        """Return the placeholder that the text between two marks is, or None if it is the program's own."""
        written, _, format_spec = (part.strip() for part in body.partition(":"))
        if self._case.provides(written, self._location(line)) or written in sample:
            return Placeholder(written, format_spec, line)
        if follows_dollar:  # a shell's variable
            return None

        marked = body.join(self.delimiters)
        name = {name.lower(): name for name in sample}.get(written.lower())
        if name is not None:
            kind = "constant" if self._case.provides(name, self._location(line)) else "variable"
            self.warnings.append(
                f"{self._location(line)}: {marked} is filled with the {kind} {name}, though its case "
                'differs. If it is the program\'s own, set delimiters = ["<<", ">>"].'
            )
            return Placeholder(name, format_spec, line)
        if _LOOKS_LIKE_PLACEHOLDER.fullmatch(body):
            problem = unknown(self._kind_of_name, written, sample, MAX_NAMES_SHOWN)
            escape = "write {" + marked + "} or " if self.delimiters == BRACES else ""
            raise InputError(
                f"{self._location(line)}: {problem} If it is the program's own, {escape}choose other marks, "
                'such as delimiters = ["<<", ">>"].'
            )
        return None

    def _check_formats(self, sample: Mapping[str, Any]) -> None:
        for placeholder in self._distinct_fields:
            try:
                placeholder.text(sample[placeholder.name])
            except (ValueError, TypeError) as error:
                location = self._location(placeholder.line)
                raise InputError(
                    f"{location} has a format that does not suit {placeholder.name}: {error}."
                ) from None

    @property
    def literal_text(self) -> str:
        """The text with its constants, but without the placeholders of variables."""
        return "".join(piece for piece in map(self._settled, self._pieces) if isinstance(piece, str))

    @property
    def with_constants(self) -> str:
        """The text with its constants, and with each variable's name and format in braces."""
        return "".join(
            piece if isinstance(piece, str) else f"{{{piece.name}:{piece.format_spec}}}"
            for piece in map(self._settled, self._pieces)
        )

    @property
    def value_lines(self) -> list[int]:
        """The numbers of the lines of the filled text that hold a variable or a constant."""
        numbers: set[int] = set()
        added_lines = 0  # by constants of several lines
        for field in self._fields:
            first = field.line + added_lines
            text = self._settled(field)
            if isinstance(text, str):
                added_lines += text.count("\n")
            numbers.update(range(first, field.line + added_lines + 1))
        return sorted(numbers)

    def _settled(self, piece: str | Placeholder) -> str | Placeholder:
        """Return a constant's placeholder as its text, and any other piece as it is."""
        if isinstance(piece, Placeholder) and piece.name in self._case.constants:
            return piece.text(self._case.constants[piece.name])
        return piece

    def check_widths(self, widest_values: Mapping[str, Sequence[Any]]) -> None:
        """Add a warning for each format that one of its variable's `widest_values` overflows.

        It is an error instead where the value would run into the next one.
        """
        widest_values = {**widest_values, **{name: [value] for name, value in self._case.constants.items()}}
        for placeholder in self._distinct_fields:
            values = widest_values.get(placeholder.name, ())
            too_wide = next(filter(placeholder.overflows, values), None)
            if too_wide is None:
                continue
            problem = self._describe_overflow(placeholder, too_wide)
            if placeholder.must_fit:
                raise InputError(f"{problem}. {self._REMEDY_FOR_OVERFLOW}")
            self.warnings.append(f"{problem}. Check that the program allows that.")

    def fill(self, point: Mapping[str, Any]) -> str:
        """Return the text with the point's values in it. Raise EvaluationError if one is too wide."""
        constants = self._case.constants
        texts = {}
        for placeholder in self._distinct_fields:  # a grid may have one parameter in a million fields
            name = placeholder.name
            value = constants[name] if name in constants else point[name]
            if placeholder.must_fit and placeholder.overflows(value):
                raise EvaluationError(self._describe_overflow(placeholder, value))
            texts[name, placeholder.format_spec] = placeholder.text(value)
        return "".join(
            piece if isinstance(piece, str) else texts[piece.name, piece.format_spec]
            for piece in self._pieces
        )

    def _describe_overflow(self, placeholder: Placeholder, value: Any) -> str:
        return (
            f"{self._location(placeholder.line)}: {placeholder.name} = {placeholder.text(value)} is wider "
            f"than its format {placeholder.format_spec}, and would shift the columns after it"
        )

    def _location(self, line: int) -> str:
        return f"{self._where}, line {line}" if self._has_lines else self._where


def file_name_in(case: Case, name: str, where: str, delimiters: Sequence[str]) -> str:
    """Return a file's name with a case's constants in it. With no cases, braces are part of the name."""
    if not case.name:
        return name
    filled = Template(name, {}, where, delimiters, case).literal_text
    if not filled or "\0" in filled:
        raise InputError(
            f"{where} has {name}, which names no file in the case {case.name}. Check its constants."
        )
    return filled


def _candidate_pattern(delimiters: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern for what may be a placeholder. Its group `body` is the text between the marks."""
    if delimiters == BRACES:
        return _IN_BRACES
    opening, closing = map(re.escape, delimiters)
    # A match takes only the opening mark. If that is the program's own, a placeholder may start in `body`.
    return re.compile(rf"{opening}(?=(?P<body>.{{1,{_MAX_BODY_LENGTH}}}?){closing})")


def _first_of_each_kind(fields: Sequence[Placeholder]) -> list[Placeholder]:
    """Return the placeholders without those that only repeat another further on."""
    first: dict[tuple[str, str, bool], Placeholder] = {}
    for field in fields:
        first.setdefault((field.name, field.format_spec, field.touches_another), field)
    return list(first.values())


def _with_touching_marked(pieces: Sequence[str | Placeholder]) -> list[str | Placeholder]:
    """Return the pieces, with `touches_another` set on placeholders that have no text between them."""
    marked = list(pieces)
    for index, (left, right) in enumerate(itertools.pairwise(pieces)):
        if isinstance(left, Placeholder) and isinstance(right, Placeholder):
            marked[index] = left._replace(touches_another=True)
            marked[index + 1] = right._replace(touches_another=True)
    return marked
