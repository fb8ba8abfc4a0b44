"""A number is read whole, or the evaluation fails."""

import contextlib
import json
import math
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppso_mpi.errors import EvaluationError
from ppso_mpi.readings import json_output
from ppso_mpi.readings.reading import Reading, windows

LAST = Reading()


def by(pattern):
    return Reading(pattern=pattern)


@pytest.mark.parametrize(
    ("reading", "text", "value"),
    [
        (LAST, "step 1\nstep 2\nresult: -3.5e-2\n\n", -0.035),
        (LAST, " F =  1.0D+03", 1000),
        (LAST, "0.25-100", 0.25e-100),
        (LAST, " 0.1250E 02", 12.5),
        (LAST, " 0.1250E+02-0.4375E+01", -4.375),
        (LAST, "  12-0.5", -0.5),
        (LAST, "cost=.5 (solver v2.1, x86_64)", 0.5),
        (LAST, "3 info", 3),
        (LAST, "it is 12.", 12),
        (LAST, "working...7", 7),
        (LAST, "12.5kg", 12.5),
        (LAST, "1.5,2.5", 2.5),
        (LAST, "1,2,3", 3),
        (LAST, "7:0.125", 0.125),
        (LAST, "1_000.5", 1000.5),
        (LAST, "\u22122.5", -2.5),
        (LAST, "0x1.8p+1", 3),
        (LAST, "1 then -Infinity", -math.inf),
        (LAST, "\x1b[32mphi = 0.75\x1b[0m", 0.75),
        (LAST, "cost 3\n*** Run complete ***\n" + "*" * 60, 3),
        (LAST, "*** cost = 3.5 ***", 3.5),
        (by("phi ="), "\x1b[1mphi\x1b[0m = \x1b[32m0.75\x1b[0m", 0.75),
        (by(r"loss: (\S+)"), "loss: 9\nloss: 2d0\ntook 5", 2),
        (by("L2 ="), "L2 = 7 in 5 s", 7),
        (by("ERR"), "ERR-0.4375E+01", -4.375),
        (by(r"ERR(\S+)"), "ERR0.4375E+01", 4.375),
        (by(r"cost\W*"), "cost = -3.5", -3.5),
        (by(r"cost = \S+"), "cost = 4.5", 4.5),
        (by(r"cost = \S+\n"), "cost = 4.5\n", 4.5),
        (by(r"cost\n"), "cost\n 4.5 6", 4.5),
        (by("err = ([0-9.]+)"), "err = 1.25\nother = -3", 1.25),
        (by(r"is (\d+)"), "it is 12.", 12),
        (by(r",(\S+)$"), "7,123.456", 123.456),
        (by(r"([\d.]+)m\b"), "length 12.5m", 12.5),
        (by(r"run-(\d+)"), "run-3", 3),
        (by(r"^.{8}(.{8})"), "1234.5672345.678", 2345.678),
        (Reading(json="a.b.1"), 'log 1\n{\n "a": {"b": [1, "2.5"]}\n}\n[done]', 2.5),
        (Reading(json="f"), '{"f": 1}\n{"f": 2}\n{"g": 3}\n[12:00] done', 2),
    ],
)
def test_readings(reading, text, value):
    assert reading.value(text) == value


@pytest.mark.parametrize(
    ("reading", "text", "message"),
    [
        (LAST, " \n", "printed nothing"),
        (LAST, "done", "no number"),
        (LAST, "step 3\nF = *******", "overflowed"),
        (LAST, "365.0  ********", "overflowed"),
        (LAST, "365.0********", "overflowed"),
        (LAST, "step 3\n********", "overflowed"),
        (LAST, "step 3\n******** kg", "overflowed"),
        (LAST, "step 3\ncost = None", "in place of"),
        (LAST, "cost 3,14", "decimal point"),
        (LAST, "cost 1,234.5", "decimal point"),
        (LAST, "cost 1.234,5", "decimal point"),
        (LAST, "1234.5672345.678", "runs into"),
        (LAST, "0.1250E+020.4375E+01", "runs into"),
        (LAST, "cost 3\n2026-01-05", "plain number"),
        (LAST, "cost 3\nat 12:30:05.5", "plain number"),
        (LAST, "R = 4.7k", "plain number"),
        (LAST, "1.2 x 10^-3", "plain number"),
        (LAST, "cost = 1.19e+", "cut short"),
        (LAST, "cost = -1.#INF", "cut short"),
        (LAST, "3 ERR-0.4375E+01", "joined to a word"),
        (LAST, "cost = -   3.5", "minus sign"),
        (by("cost ="), "cost = 3,14", "decimal point"),
        (by("cost"), "cost ****** in 5 s", "overflowed"),
        (by("cost"), "cost N/A after 5 s", "in place of"),
        (by("cost"), "5", "matches"),
        (by("err = ([0-9.]+)"), "err = 1.191212e+03", "ends inside a number"),
        (by(r"err = (\d+)"), "err = 3,14", "ends inside a number"),
        (by(r"err = (.{4})"), "err = 1.191212e+03", "ends inside a number"),
        (by(r"err\D*([\d.]+)"), "err = -4.5", "starts inside a number"),
        (by(r"err.*([\d.]+)"), "err = 41.5", "starts inside a number"),
        (by(r"err =\s+([-\d.]+)"), "err =  1.5\nerr =*****", "overflowed"),
        (by(r"err = ([\d.]+)"), "err = 1.5\nerr = -2.5", "later line"),
        (by(r"^ *\d+ +([\d.]+)$"), " 1  0.5\n 2  NaN\n", "later line"),
        (Reading(json="f"), '{"g": 1}', "no JSON"),
        (Reading(json="f"), '{"f": 1}\n{"f": null}', "not a number"),
        (Reading(json="f"), '{"f": 1}\n{"f": 2.5', "cut short"),
    ],
)
def test_unreadable_output_is_a_failure(reading, text, message):
    with pytest.raises(EvaluationError, match=message):
        reading.value(text)


def fortran_e(value, width, digits, letter):
    """The Ew.d and Dw.d descriptors: a mantissa below 1, and no letter before a three-digit exponent."""
    mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
    power = int(exponent) + (value != 0)
    body = f"{'-' * (value < 0)}0.{mantissa.replace('.', '')}"
    return fitted(body + (f"{power:+04d}" if abs(power) > 99 else f"{letter}{power:+03d}"), width), float(
        f"{body}e{power}"
    )


def fitted(text, width):
    return text.rjust(width) if len(text) <= width else "*" * width


@st.composite
def fields(draw):
    """The text of one column, and the value that it stands for (None for stars)."""
    value = draw(st.floats(-1e6, 1e6) | st.floats(-1e300, 1e300))
    digits, width = draw(st.integers(1, 9)), draw(st.integers(6, 22))
    kind = draw(
        st.sampled_from(["E", "D", "F", "I", "%e", "%E", "%g", "%f", "%+.3e", "%a", "repr", ",", "_"])
    )
    if kind in "ED":
        text, meant = fortran_e(value, width, digits, kind)
    elif kind in "FI":
        plain = f"{value:.{digits}f}" if kind == "F" else f"{int(value)}"
        text, meant = fitted(plain, width), float(plain)
    elif kind in ",_":
        text, meant = f" {value:{kind}.{digits}f}", float(f"{value:.{digits}f}")
    elif kind in ("%a", "repr"):
        text, meant = f" {value.hex() if kind == '%a' else value}", value
    else:
        text, meant = f" {kind % value}", float(kind % value)
    return text, None if "*" in text else meant, kind


def is_apart(text):
    """Digits that touch the digits of the last column cannot be told from them by anyone."""
    return not text[0].isdigit()


@settings(max_examples=1500)
@given(st.lists(fields(), max_size=3), fields(), st.lists(fields(), max_size=2), st.booleans())
def test_a_column_is_read_exactly_or_fails(before, field, after, coloured):
    text, meant, kind = field
    left = "".join(each if is_apart(each) else f" {each}" for each, *_ in before)
    right = "".join(f" {each}" for each, *_ in after)
    shown = f"\x1b[1;32m{text}\x1b[0m" if coloured else text
    # A whole number against the last column is the same text as an exponent with no letter.
    ends_plainly = not before or re.search(r"\.\d+(E.\d\d)?$", before[-1][0])
    gap = "" if "." in text and (is_apart(text) or ends_plainly) else " "
    cases = [
        (LAST, f"step 12\n{left}{gap}{shown}\n"),
        (by("f ="), f"f = 1.5\n{left} f ={shown}{right}\n"),
        (by(r"f =\s*(\S+)"), f"f = 1.5\n{left} f ={shown}{right}\n"),
        (by(r"f =\s*([0-9.]+)"), f"f = 1.5\n{left} f ={shown}{right}\n"),
        (by(r"f =\D*([0-9.eE+-]+)"), f"f = 1.5\n{left} f ={shown}\n"),
    ]
    for number, (reading, output) in enumerate(cases):
        must_read = meant is not None and kind != "," and number in (1, 2)
        with contextlib.nullcontext() if must_read else contextlib.suppress(EvaluationError):
            assert reading.value(output) == meant, output


def test_a_value_at_the_top_of_a_huge_file_is_found():
    Path("out").write_text("cost = 12.5\n" + "filler line with no label\n" * 800_000)
    assert by("cost =").find(windows(Path("out"))).value == 12.5
    assert by("cost =").find(windows(Path("out"), size=1 << 22)).value == 12.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_window_never_cuts_a_number(encoding):
    for padding in range(120):
        Path("out").write_text("words\n" * 40 + "f = 123456.75\n" + "." * padding, encoding)
        assert LAST.find(windows(Path("out"), size=128)).value == 123456.75


@pytest.mark.parametrize("line", ["[INFO] step", "[12:00:01] step", '{"step": 1', '{"step": 1}'])
def test_json_among_log_lines_takes_linear_work(line, monkeypatch):
    parsed = []
    decode = json.JSONDecoder().raw_decode
    monkeypatch.setattr(
        json_output._DECODER, "raw_decode", lambda s, *a: parsed.append(len(s)) or decode(s, *a)
    )
    text = f"{line}\n" * 5000 + '{\n"f": 2.5\n}\n'
    assert Reading(json="f").value(text) == 2.5
    assert sum(parsed) < 20 * len(text)
