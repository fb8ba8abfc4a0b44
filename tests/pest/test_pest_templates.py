import math
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pest_setups import damaged

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.cases.case import NO_CASE
from ppso_mpi.models.program.description import ProgramSettings, TemplateFile
from ppso_mpi.models.program.input_templates import read_input_templates
from ppso_mpi.pest.templates import parse_template
from ppso_mpi.problem.search_space.fixed_width import FieldFormat, number_text

NUMBERS = st.floats(-1e200, 1e200) | st.floats(-1e4, 1e4) | st.floats(-1e-3, 1e-3)


def filled(texts, point):
    for number, text in enumerate(texts):
        Path(f"{number}.tpl").write_text(text)
    program = ProgramSettings([], Path(), [TemplateFile(f"{number}.tpl") for number in range(len(texts))])
    return [each.template.fill(point) for each in read_input_templates(program, point, NO_CASE).values()]


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (2.5, 10, "2.50000000"),
        (1 / 3, 10, "0.33333333"),
        (-1 / 3, 6, "-.3333"),
        (12345.678, 6, "12346."),
        (99999.7, 6, "1.00e5"),
        (1.2345678e-12, 10, "1.2346e-12"),
        (1234567.0, 8, "1234567."),
        (-1e-119, 8, "-1.e-119"),
        (0.0, 4, "0.00"),
        (100.0, 3, "100"),
        (1e10, 4, "1e10"),
        (1e10, 3, None),
        (0.1, 40, "0.100000000000000000"),
    ],
)
def test_a_number_in_a_field(value, width, text):
    assert number_text(value, width) == text


def test_a_number_with_no_exponent():
    assert number_text(1.2345678e-5, 10, allows_exponents=False) == "0.00001235"
    assert float(number_text(1e-20, 10, allows_exponents=False)) == 0
    assert number_text(1e20, 10, allows_exponents=False) is None


@settings(max_examples=300)
@given(NUMBERS, st.integers(8, 30))
def test_no_format_of_pythons_that_fits_comes_closer(value, width):
    text = number_text(value, width)
    room = min(width, 20)
    assert len(text) == room
    assert re.fullmatch(r"-?\d*\.\d*(e-?\d+)?", text)
    rivals = [format(value, f".{digits}{kind}") for digits in range(1, 20) for kind in "ef"]
    closest = min((abs(float(rival) - value) for rival in rivals if len(rival) <= room), default=math.inf)
    assert abs(float(text) - value) <= closest


@settings(max_examples=300)
@given(
    NUMBERS, st.integers(8, 30), st.sampled_from([1.0, -1.0, 3.0, 1e-3]), st.sampled_from([0.0, 0.1, -250.0])
)
def test_the_rounded_value_is_what_the_model_gets(value, width, scale, offset):
    field = FieldFormat(width, scale, offset)
    rounded = field.rounded(value)
    assert rounded * scale + offset == pytest.approx(
        field.received(value), rel=1e-13, abs=1e-13 * abs(offset)
    )
    assert field.received(rounded) == pytest.approx(field.received(value), rel=1e-13, abs=1e-13 * abs(offset))


def test_scaling_there_and_back_leaves_a_round_value():
    assert [FieldFormat(12, *pair).rounded(0.1) for pair in ((3.0, 0.0), (1.0, 1000.0))] == [0.1, 0.1]


FIELDS = st.tuples(st.text(" ,{}1\n", max_size=3), st.sampled_from(["a", "A", "b"]), st.integers(8, 25))


@given(st.lists(st.lists(FIELDS, max_size=5), min_size=1, max_size=2), NUMBERS, NUMBERS)
def test_fields_keep_their_places_and_agree_with_the_narrowest(files, a, b):
    texts = ["".join(f"{gap}#{name:^{width - 2}}#" for gap, name, width in fields) for fields in files]
    point = {"a": a, "b": b}
    for fields, text in zip(files, filled([f"ptf #\n{text}" for text in texts], point)):
        for gap, name, width in fields:
            assert text.startswith(gap)
            number, text = text[len(gap) : len(gap) + width], text[len(gap) + width :]
            narrowest = min(each[2] for others in files for each in others if each[1].lower() == name.lower())
            assert float(number) == float(number_text(point[name.lower()], narrowest))
        assert text == ""


def test_integers_and_words_stay_as_they_are():
    point = {"n": 12, "soil": "clay", "on": True}
    assert filled(["ptf $\n$n  $|$soil$|$on $\n"], point) == ["   12|  clay| true\n"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ptf ~\n~a~\n~a~ ~b\n", "0.tpl, line 3: a ~ opens a field that is not closed"),
        ("ptf ~\n~  ~\n", "0.tpl, line 2: there is no name"),
        ("ptf ~\n\n~ aa ~\n", "0.tpl, line 3: unknown variable 'aa'. Did you mean 'a'?"),
        ("ptf x\n", "0.tpl, line 1: it must be ptf and then one character that is no letter"),
    ],
)
def test_a_faulty_template_names_its_line(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        filled([text], {"a": 1.0})


def test_a_damaged_template_loses_no_character_or_is_refused():
    refused = 0
    for text in damaged("ptf ~\nK = ~k1      ~, ~ K2 ~\n{braces} stay\n~k1  ~~k2   ~\n", 600):
        try:
            parsed = parse_template(text, "a.tpl")
        except InputError as error:
            assert re.match(r"a.tpl, line \d+: ", str(error)), text
            refused += 1
            continue
        mark = re.escape(parsed.delimiter)
        blanked = re.sub(f"{mark}.*?{mark}", lambda field: "?" * len(field[0]), text.partition("\n")[2])
        assert (
            "".join(each if isinstance(each, str) else "?" * each.width for each in parsed.pieces) == blanked
        )
    assert 100 < refused < 500
