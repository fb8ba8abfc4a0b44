"""Clean and messy forms of one table are read alike, or refused with the key that settles it."""

import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppso_mpi.tables.matching.group import Group
from ppso_mpi.tables.matching.spec import GroupSpec
from ppso_mpi.tables.spec import TableSpec

DAYS, FLOWS = [dt.datetime(2020, 3, day) for day in (9, 11, 14, 25)], [1.5, 1234.25, -0.125, 40.0]
SECONDS = [(day - dt.datetime(1970, 1, 1)).total_seconds() for day in DAYS]


def read(text, at=("Date",), column="Flow", **keys):
    if text is not None:
        Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    spec = TableSpec("t.csv", column, at, **keys)
    found = Group(GroupSpec("flow", spec, spec), Path()).observations
    return None if found.at is None else found.at.tolist(), found.measured.tolist()


def table(head="Date,Flow\n", mark=",", date="%Y-%m-%d", number=repr, tail="", order=list):
    return (
        head
        + "".join(order([f"{day:{date}}{mark}{number(flow)}\n" for day, flow in zip(DAYS, FLOWS)]))
        + tail
    )


def comma(value):
    return repr(value).replace(".", ",")


MESSY = {
    "clean": table(),
    "semicolons and decimal commas": table("Date;Flow\n", ";", "%d.%m.%Y", comma),
    "thousands": table("Date;Flow\n", ";", number=lambda v: f"{v:,.3f}".translate({44: 46, 46: 44})),
    "quoted thousands": table('"Date","Flow"\n', number=lambda v: f'"{v:,.3f}"'),
    "quoted decimal commas": table(number=lambda v: f'"{comma(v)}"'),
    "tabs": table("Date\tFlow\n", "\t", "%d/%m/%Y"),
    "spaces": table("Date     Flow\n", "   ", "%m/%d/%Y"),
    "spaces and decimal commas": table("Date Flow\n", " ", number=comma),
    "spaces, with a time": table("Date Flow (m3/s)\n", " ", "%Y-%m-%d %H:%M"),
    "date and time columns": table("Date,Time,Flow\n", date="%Y-%m-%d,%H:%M:%S"),
    "titles and units": table(
        "Gauge 12, Flow, 2020\nDate\n\nDate,Flow\n-,m3/s\n\n", tail="\n,\nTotal,1275.6\n"
    ),
    "names in a comment": table("# made in 2020\n# Date, Flow\n", ", "),
    "another case, with units": table("DATE , flow [m³/s],\n", number=lambda v: f"{v},"),
    "Excel's hint": table("sep=;\nDate;Flow\n", ";"),
    "a line break in a cell": table('Date,"Site\nname",Flow\n', ',"by the\nbridge",'),
    "bars": table("| Date | Flow |\n|---|---|\n", " | "),
    "gaps": table(tail="2020-04-01,nan\n2020-04-02,#N/A\n2020-04-03,\n2020-04-04\n2020-04-05,NA\n"),
    "unsorted": table(order=reversed),
    "a repeated heading": table(order=lambda lines: [*lines[:2], "\fDate,Flow\n", *lines[2:]]),
    "Fortran": table("Date Flow\n", " ", number=lambda v: f"{v:.6E}".replace("E", "D")),
    "a Unicode minus": table(number=lambda v: repr(v).replace("-", "\u2212")),
    "UTF-16 and CRLF": table("Date\tFlow\n", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a BOM and CR": table().replace("\n", "\r").encode("utf-8-sig"),
    "Latin-1": table("Débit à 20°\nDate;Flow\n", ";").encode("latin-1"),
    "German months": table("Date;Flow\n", ";", "%d. März %Y", comma),
    **{
        form: table("Date;Flow\n", ";", form)
        for form in (
            *(
                "%Y/%m/%d",
                "%Y%m%d",
                "%d-%b-%y",
                "%d %B %Y",
                "%b %d, %Y",
                "%d.%m.%y",
                "%d-%m-%Y",
                "%Y-%m-%dT%H:%M:%SZ",
            ),
            *("%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f", "%a %d %b %Y", "%Y%m%d%H%M", "%d%b%Y"),
        )
    },
}


@pytest.mark.parametrize("form", MESSY)
def test_a_messy_table_is_the_clean_one(form):
    assert read(MESSY[form]) == (SECONDS, FLOWS)


@pytest.mark.parametrize("form", [form for form in MESSY if "time" not in form and "break" not in form])
def test_by_column_numbers_too(form):
    assert read(MESSY[form], (1,), 2) == (SECONDS, FLOWS)


def test_a_workbook():
    book = openpyxl.Workbook()
    for row in (["Gauge"], [], ["Date", "Flow"], *zip(DAYS, FLOWS), [dt.date(2020, 4, 1), "#N/A"]):
        book.active.append(row)
    book.save("t.csv")
    assert read(None) == (SECONDS, FLOWS)
    book.create_sheet("notes").append(["text"])
    book.save("t.csv")
    with pytest.raises(ValueError, match="several sheets"):
        read(None)
    assert read(None, sheet="Sheet") == (SECONDS, FLOWS)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("y,m,d,q\n2020,3,9,1\n2020,3,11,2\n", {"at": ("y", "m", "d"), "column": "q"}, (SECONDS[:2], [1, 2])),
        (
            "0 1\n2 2\n",
            {"at": (1,), "column": 2, "start": "2020-03-09", "unit": "days"},
            (SECONDS[:2], [1, 2]),
        ),
        ("2\n0.1E+01-0.2E+01\n0.3E+01 0.4+101\n", {"at": (1,), "column": 2}, ([1, 3], [-2, 4e100])),
        ("well,head\nW 2,5\nW 1,7.5\n", {"at": ("well",), "column": "head"}, (["W 1", "W 2"], [7.5, 5])),
        ("t;q\n0:30;1\n1:00;2\n", {"at": (1,), "column": 2}, ([1800, 3600], [1, 2])),
        ("q\n1,5\n2,25\n", {"at": (), "column": "q"}, (None, [1.5, 2.25])),
        ("t,q\n1,5\n2,25\n", {"at": (1,), "column": 2}, ([1, 2], [5, 25])),
        ("1,5\n2,25\n", {"at": (1,), "column": 2}, ([1, 2], [5, 25])),
        ("t;q\n0,5;1,250\n1,5;2,500\n", {"at": (1,), "column": 2}, ([0.5, 1.5], [1.25, 2.5])),
        ("Date;Flow\n2020-03-09T02:00+02:00;1\n", {}, (SECONDS[:1], [1])),
    ],
)
def test_other_shapes(text, keys, expected):
    assert read(text, **keys) == expected


@pytest.mark.parametrize(
    ("text", "message", "keys", "values"),
    [
        (
            "Date,Flow\n09/03/2020,1\n11/03/2020,2\n",
            'date_format = "%d/%m/%Y" or',
            {"date_format": "%d/%m/%Y"},
            [1, 2],
        ),
        ("Date;Flow\n2020-03-09;1,234\n2020-03-11;12,500\n", "decimal =", {"decimal": "."}, [1234, 12500]),
        ("Date;Flow\n09.03.2020;1,234\n11.03.2020;12\n", "decimal =", {"decimal": ","}, [1.234, 12]),
        (
            "Date,Flow\n2020-03-09,1\n2020-03-10,-9999\n2020-03-11,2\n",
            "missing = -9999",
            {"missing": [-9999]},
            [1, 2],
        ),
        (
            "Date,Flow\n2020-03-09,1\n2020-03-10,ice\n2020-03-11,2\n",
            'missing = "ice"',
            {"missing": ["ice"]},
            [1, 2],
        ),
    ],
)
def test_what_is_unclear_names_the_key_that_settles_it(text, message, keys, values):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **keys) == (SECONDS[:2], values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(number=comma), "decimal commas"),
        ("Date;Flow\n2020-03-09;1,5\n2020-03-11;2.5\n", "both"),
        ("Date Stage Flow\n2020-03-09 1 2\n2020-03-10 3\n2020-03-11 4 5\n", "not clear which"),
        ("Date,Flow\n2020-03-09,1\n2020-13-45,2\n2020-03-11,3\n", "line 3"),
        ("Date,Flow\n2020-03-09,1\n,2\n2020-03-11,3\n", "line 3"),
        ("Date,Flow\n2020-03-09,1\n2020-03-11,3\n2020-03-1x,2\n", "line 4"),
        ("Date,Flow\n2020-03-09,<0.1\n2020-03-11,3\n", "not a number"),
        ("Date,Flow\nnan,1\n2020-03-11,3\n2020-03-12,3\n", "line 2"),
        ("Date,Flow,Flow\n2020-03-09,1,2\n", "2 columns called"),
        ("Date,Flows\n2020-03-09,1\n", "Did you mean 'Flows'"),
        ("Date,Flow\n", "no numbers"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "old format"),
        (b"PK\x03\x04", "not an xlsx"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=5),
    st.sampled_from([".0f", ".1f", ".3f", ",.0f", ",.2f", ".4e"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.booleans(),
)
def test_no_table_is_misread(values, style, mark, is_european, has_names):
    texts = [format(value, style) for value in values]
    truth = [float(text.replace(",", "")) for text in texts]
    texts = [text.translate({44: 46, 46: 44}) if is_european else text for text in texts]
    if is_european and style == ",.0f":  # 1.234 alone is taken to have a decimal point, as documented
        return
    cells = [f'"{text}"' if mark in text else text for text in texts]
    text = f"t{mark}q\n" * has_names + "".join(f"{k}{mark}{cell}\n" for k, cell in enumerate(cells))
    try:
        found = read(text, (1,), 2, missing=[])
    except ValueError:
        return
    np.testing.assert_array_equal(found, (range(len(truth)), truth), err_msg=text)
