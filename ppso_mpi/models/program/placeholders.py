"""What the placeholders in a program's commands and inputs do with the variables."""

import collections
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ppso_mpi.errors import EvaluationError
from ppso_mpi.messages import listed
from ppso_mpi.models.program.field_template import FieldTemplate
from ppso_mpi.models.program.template import Placeholder, Template
from ppso_mpi.problem.search_space.rounding import UNFORMATTED, finest
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice, Real

# Where in the variables' ranges to look for a point at which the derived variables have values.
_SAMPLE_FRACTIONS = (0.0, 0.618, 0.382)
# Where in a range to take values with many digits, which a format such as g writes at its widest.
_MANY_DIGIT_FRACTIONS = (0.0012345678901, 0.6180339887499)
_MAX_WARNINGS_PER_TEMPLATE = 3


def sample_point(space: Space) -> dict[str, Any]:
    """Return some value of each variable by name, the derived ones too, to try formats on."""
    for fraction in _SAMPLE_FRACTIONS:
        inside = space.low + fraction * (space.high - space.low)
        point = space.point_at(inside)
        try:
            return space.with_derived(point)
        except EvaluationError:
            continue
    stand_ins = dict.fromkeys(space.known_names, 1)  # 1 suits every format of a number
    properties = {name: values[0] for name, (_, values) in space.properties.items()}
    return stand_ins | space.by_name(point) | properties


def names_used(templates: Iterable[Template], space: Space) -> set[str]:
    """Return the variables that reach the program, directly or through a property or a derived variable."""
    return space.sources(placeholder.name for placeholder in _placeholders(templates))


def roundings(templates: Sequence[Template], space: Space) -> dict[str, str]:
    """Return the finest format of each real or derived variable that is not passed on with all its digits."""
    formats: dict[str, set[str]] = collections.defaultdict(set)
    exact: set[str] = set()  # the variables that something receives with all their digits
    in_fields: dict[str, str] = {}  # the format of those in a PEST template
    for placeholder in _placeholders(templates):
        if rounding := placeholder.rounding:
            formats[placeholder.name].add(rounding)
            if placeholder.field:
                in_fields[placeholder.name] = rounding
        else:
            exact.add(placeholder.name)
    if space.derived:  # but a parameter that another is tied to takes the digits of its field, as in PEST
        exact |= space.derived.sources(space.derived.names) - in_fields.keys()

    unformatted = {
        placeholder.name for placeholder in _placeholders(templates) if not placeholder.format_spec
    }
    derived_names = space.derived.names if space.derived else ()
    finest_formats = {name: in_fields[name] for name in derived_names if name in in_fields}
    finest_formats |= {name: UNFORMATTED for name in derived_names if name in unformatted}
    for name, variable in zip(space.names, space.variables):
        if not isinstance(variable, Real) or variable.low == variable.high:
            continue
        if name in unformatted:
            finest_formats[name] = UNFORMATTED
        elif name in formats and name not in exact:
            finest_formats[name] = finest(formats[name], variable.low, variable.high)
    return finest_formats


def check_placeholders(
    templates: Sequence[Template], space: Space, delimiters: Iterable[str], used: set[str]
) -> list[str]:
    """Return warnings about the placeholders, and raise InputError for what would surely be misread.

    `used` has the variables that reach the program or a formula.
    """
    widest_values = _widest_values(space)
    warnings = []
    for template in templates:
        template.check_widths(widest_values)
        warnings += template.warnings[:_MAX_WARNINGS_PER_TEMPLATE]

    searched = [name for name, low, high in zip(space.names, space.low, space.high) if low < high]
    unused = [name for name in searched if name not in used]
    if unused:
        pest_marks = [each.delimiters for each in templates if isinstance(each, FieldTemplate)]
        example = unused[0].join(pest_marks[0] if pest_marks else delimiters)
        warnings.append(
            f"the program never receives {listed(unused)}. Put {example} in a command or a template."
        )
    return warnings


def _widest_values(space: Space) -> dict[str, list[Any]]:
    """Return, for each variable, the values that are likeliest to overflow a format."""
    values = {name: of_choices for name, (_, of_choices) in space.properties.items()}
    for name, variable in zip(space.names, space.variables):
        if isinstance(variable, Choice):
            values[name] = list(variable.choices)
            continue
        values[name] = [variable.high, variable.low]
        if isinstance(variable, Real):
            span = variable.high - variable.low
            values[name] += [variable.low + span * fraction for fraction in _MANY_DIGIT_FRACTIONS]
    return values


def _placeholders(templates: Iterable[Template]) -> Iterator[Placeholder]:
    for template in templates:
        yield from template.placeholders
