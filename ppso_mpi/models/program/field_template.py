"""A PEST template, whose fields keep their widths."""

from collections.abc import Mapping, Sequence
from typing import Any

from ppso_mpi.errors import unknown
from ppso_mpi.models.program.cases.case import Case
from ppso_mpi.models.program.description import NumberStyle
from ppso_mpi.models.program.template import MAX_NAMES_SHOWN, FixedField, Placeholder, Template
from ppso_mpi.pest.templates import Field, ParsedTemplate
from ppso_mpi.problem.search_space.fixed_width import FieldFormat

_LEAST_PRECISION = 1e-3  # as a share of a value. A field that changes one by more is worth a warning


class FieldTemplate(Template):
    """Gives each value as many digits as fit in the narrowest of its fields."""

    _REMEDY_FOR_OVERFLOW = "Widen its narrowest field, or narrow its bounds."

    def __init__(
        self,
        parsed: ParsedTemplate,
        sample: Mapping[str, Any],
        where: str,
        case: Case,
        narrowest: Mapping[str, int],
        style: NumberStyle,
    ) -> None:
        """`narrowest` has the least width of each name's fields in all templates, by lower-case name."""
        self._parsed = parsed
        self._sample = sample
        self._narrowest = narrowest
        self._style = style
        super().__init__("", sample, where, (parsed.delimiter, parsed.delimiter), case)

    def _parse(self, text: str, sample: Mapping[str, Any]) -> list[str | Placeholder]:
        """Look up the names of the fields. The text itself was parsed beforehand, to find the narrowest."""
        by_lower_case: dict[str, list[str]] = {}
        for name in sample:
            by_lower_case.setdefault(name.lower(), []).append(name)
        return [
            self._placeholder_of(piece, by_lower_case) if isinstance(piece, Field) else piece
            for piece in self._parsed.pieces
        ]

    def _placeholder_of(self, field: Field, by_lower_case: Mapping[str, list[str]]) -> Placeholder:
        namesakes = by_lower_case.get(field.name.lower(), [])
        if len(namesakes) > 1:
            raise field.line.error(
                f"{field.name} could be {' or '.join(namesakes)}, as letter case does not count. Rename one."
            )
        name = namesakes[0] if namesakes else field.name
        self._case.provides(name, field.line.place)
        if not namesakes:
            known = [each for names in by_lower_case.values() for each in names]
            raise field.line.error(str(unknown(self._kind_of_name, name, known, MAX_NAMES_SHOWN)))
        scale, offset = self._style.scalings.get(name, (1.0, 0.0))
        number_format = FieldFormat(
            self._narrowest[name.lower()], scale, offset, self._style.allows_exponents
        )
        fixed_field = FixedField(field.width, number_format, self._style.pads_with_zeros)
        line_of_input = field.line.number - 1  # which lacks the template's first line
        spec = f"{number_format.style} in {field.width}"
        return Placeholder(name, spec, line_of_input, field=fixed_field)

    def check_widths(self, widest_values: Mapping[str, Sequence[Any]]) -> None:
        """Also warn of a value that its field changes much, unless the search only takes values that fit."""
        super().check_widths(widest_values)
        for placeholder in {each.name: each for each in self._distinct_fields}.values():
            assert placeholder.field is not None
            name = placeholder.name
            value = self._case.constants.get(name, self._sample.get(name))
            is_searched = len(set(widest_values.get(name, ()))) > 1
            if is_searched or not isinstance(value, float):
                continue
            number_format = placeholder.field.format
            rounded = number_format.rounded(value)
            if abs(rounded - value) > _LEAST_PRECISION * abs(value):
                self.warnings.append(
                    f"{self._location(placeholder.line)}: {name} = {value:.7g} becomes {rounded!r} in its "
                    f"narrowest field, of {number_format.width} characters. Widen it."
                )

    def _describe_overflow(self, placeholder: Placeholder, value: Any) -> str:
        assert placeholder.field is not None
        return (
            f"{self._location(placeholder.line)}: {placeholder.name} = {value!r} does not fit in a field of "
            f"{placeholder.field.format.width} characters"
        )

    def _location(self, line: int) -> str:
        return f"{self._where}, line {line + 1}"
