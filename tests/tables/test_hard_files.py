"""Files as real loggers and solvers write them, read through `check` and through a group."""

import datetime as dt
import math
import re
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pytest
from tables.groups import Refused, matched, measured, seconds

from ppso_mpi.tables.text import limits

HOURS = [dt.datetime(2021, 6, 1, hour) for hour in range(5)]


def save(rows, name="m.txt", change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(name)


def rewrite_sheet(change, name="m.txt"):
    with zipfile.ZipFile(name) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, data in parts.items():
            archive.writestr(each, change(data) if each.endswith("sheet1.xml") else data)


@pytest.mark.parametrize(
    "clock", [dt.datetime.time, lambda t: dt.timedelta(hours=t.hour), lambda t: f"{t:%H:%M}"]
)
def test_a_workbook_with_a_date_and_a_time(clock):
    save([["Date", "Time", "Level"], *([t.date(), clock(t), t.hour + 0.5] for t in HOURS)])
    assert measured(None, at="Date", column="Level") == {seconds(t): t.hour + 0.5 for t in HOURS}


@pytest.mark.parametrize(("row", "cell"), [([2, "=B2*2"], "B3"), (["=A2+1", 6], "A3")])
@pytest.mark.parametrize("is_last", [True, False])
def test_a_formula_with_no_stored_value_is_refused_by_its_cell(row, cell, is_last):
    save([["t", "q", "other"], [1, 5, "=1+1"], row, *[[3, 7]] * (not is_last)])
    with pytest.raises(Refused, match=f"cell {cell} .* formula"):
        measured(None)


def test_a_formula_with_a_stored_value_is_read():
    save([["t", "q"], [1, 5], [2, "=B2*2"], [3, '=""']])
    rewrite_sheet(
        lambda xml: re.sub(rb"(B2\*2</f>)<v ?(/>|></v>)", rb"\1<v>10</v>", xml).replace(
            b'r="B4"', b'r="B4" t="str"'
        )
    )
    assert measured(None) == {1: 5, 2: 10}


def test_the_zero_that_a_library_stores_for_a_formula_is_refused():
    save([["t", "q"], [1, 5], [2, "=B2*2"]])
    rewrite_sheet(lambda xml: re.sub(rb"</f><v ?(/>|></v>)", rb"</f><v>0</v>", xml))
    with pytest.raises(Refused, match="cell B3"):
        measured(None)


def test_a_formatted_cell_far_below_adds_no_rows():
    save(
        [["t", "q"], [1, 5], [2, 6]], change=lambda sheet: setattr(sheet["B1048576"], "number_format", "0.0")
    )
    assert measured(None) == {1: 5, 2: 6}


@pytest.mark.long
def test_a_workbook_with_too_many_rows_is_refused_though_it_does_not_say_so():
    save([["t", "q"]])
    rows = b"<row><c><v>1</v></c><c><v>2</v></c></row>" * 1_040_000
    rewrite_sheet(
        lambda xml: re.sub(rb"<dimension[^>]*>", b"", xml).replace(b"</sheetData>", rows + b"</sheetData>")
    )
    with pytest.raises(Refused, match="over 1,000,000 rows"):
        measured(None)


def test_the_limit_on_size_is_of_the_unpacked_workbook(monkeypatch):
    monkeypatch.setattr(limits, "MOST_MEGABYTES", 1)
    save([["t", "q"], [1, 5]])
    rewrite_sheet(lambda xml: xml.replace(b"</sheetData>", b" " * 2_000_000 + b"</sheetData>"))
    assert Path("m.txt").stat().st_size < 100_000
    with pytest.raises(Refused, match="limit of 1 MB once unpacked"):
        measured(None)


def test_a_text_table_with_too_many_rows_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    with pytest.raises(Refused, match="over 1,000 rows"):
        measured("t,q\n" + "1,2\n" * 1300)


@pytest.mark.long
def test_memory_grows_with_the_columns_used_and_not_with_the_width():
    def peak(width):
        rest = ",1.234567" * (width - 2)
        names = "".join(f",c{k}" for k in range(width - 2))
        Path("m.txt").write_text(f"t,q{names}\n" + "".join(f"{k},{k % 9}{rest}\n" for k in range(30_000)))
        tracemalloc.start()
        assert len(measured(None)) == 30_000
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(131) < 1.5 * peak(2)


READ = {
    "the header again, beside text": ("t,q,site\n1,5,a\n2,6,b\nt,q,site\n3,7,c\n", {}, {1: 5, 2: 6, 3: 7}),
    "R with tabs": ('"t"\t"q"\t"s"\n"1"\t10\t5\t8\n"2"\t20\t6\t9\n', {}, {10: 5, 20: 6}),
    "R with spaces": ('"t" "q" "s"\n"1" 10 5 8\n"2" 20 6 9\n', {}, {10: 5, 20: 6}),
    "R's print": ("   t   q s\n1 10 5.5 8\n2 20 6.5 9\n", {}, {10: 5.5, 20: 6.5}),
    "a last column with no name": ("t,q\n0,5,A\n1,6,B\n", {}, {0: 5, 1: 6}),
    "numbered labels": ("t,q\n#1,5\nW2,6\n#3,7\n# W4,8\n", {}, {"#1": 5, "W2": 6, "#3": 7}),
    "only numbered labels": ("t q\n#1 5\n#2 6\n", {}, {"#1": 5, "#2": 6}),
    "a row that is commented out": ("t,q\n1,5\n#2,6\n3,7\n", {}, {1: 5, 3: 7}),
    "labels that begin as months do": (
        "t,q\nJunction 41,5\nJunction 42,6\nTank 1,7\n",
        {},
        {"Junction 41": 5, "Junction 42": 6, "Tank 1": 7},
    ),
    "labels with spaces, between spaces": (
        "t             q\nJunction 41   5\nOutlet        6\nTank 1        7\n",
        {},
        {"Junction 41": 5, "Outlet": 6, "Tank 1": 7},
    ),
    "labels that are mostly numbers": (
        "t,q\n10,5\n11,6\n12,7\nT1,8\n",
        {},
        {"10": 5, "11": 6, "12": 7, "T1": 8},
    ),
    "a total, with no at": ("site,q\nA,5\nB,6\nTotal,11\n", {"at": None}, {1: 5, 2: 6}),
    "a total with no label": ("site,q\nA,5\nB,6\n,11\n", {"at": None}, {1: 5, 2: 6}),
    "a total under numbers": ("t q\n1 5\n2 6\nSum 11\n", {"at": None}, {1: 5, 2: 6}),
    "a year of the last century": (
        "t,q\n01-Jan-75,5\n",
        {"date_format": "%d-%b-%y"},
        {seconds("1975-01-01"): 5},
    ),
    "one before 1969": ("t,q\n01-Jan-55,5\n", {"year": 1955}, {seconds("1955-01-01"): 5}),
    "months": ("t,q\nJan-20,5\n", {"date_format": "%b-%y"}, {seconds("2020-01-01"): 5}),
    "24:00 in a format": (
        "t,q\n01/02/2021 23:00,5\n01/02/2021 24:00,6\n",
        {"date_format": "%m/%d/%Y %H:%M"},
        {seconds("2021-01-02 23:00"): 5, seconds("2021-01-03"): 6},
    ),
    "no year, over the new year": (
        "t,q\n 12/31  24:00:00,5\n 01/01  01:00:00,6\n",
        {"year": 2021},
        {seconds("2022-01-01"): 5, seconds("2022-01-01 01:00"): 6},
    ),
    "a day of the year": (
        "y d q\n2000 60 5\n",
        {"at": ["y", "d"], "date_format": "%Y %j"},
        {seconds("2000-02-29"): 5},
    ),
    "a time with PM, between spaces": (
        "2021-06-01 01:00 PM 5\n",
        {"at": 1, "column": 4},
        {seconds("2021-06-01 13:00"): 5},
    ),
    "names below line 200": (
        "KEY\tQUANT\t1.5\tA setting\n" * 300 + "\tt\tq\n\ts\tA\n\t1\t5\n\t2\t6\n",
        {},
        {1: 5, 2: 6},
    ),
    "names on each page": (
        "Index   t    q\n--------------\n0\t1.0\t5\t\n\f\n"
        "Index   t    q\n--------------\n1\t2.0\t6\t\n\nTime = 0.1\n",
        {},
        {1: 5, 2: 6},
    ),
    "pages with titles": ("Page 1\nt q\n1 5\n2 6\n\nPage 2\nt q\n3 7\n", {}, {1: 5, 2: 6, 3: 7}),
    "names that run together": (
        "       RCH       t  SED_INtons SED_OUTtonsSEDCONCmg/kg\n"
        "REACH    1       1  0.4936E-07  0.3184E-08  0.5000E+01\n"
        "REACH    1       2  0.4936E-07  0.3184E-08  0.6000E+01\n",
        {"column": "SEDCONCmg/kg"},
        {1: 5, 2: 6},
    ),
    "names on two lines": (
        "          Average  Maximum\n  t         Depth    Depth\n  J1         0.08     5.00\n",
        {"column": "Maximum Depth"},
        {"J1": 5},
    ),
    "numbers that run together": (
        "        Demand      Head         q\n  t       m3/h         m         m\n"
        "  2     100.00-300144.94-300294.94\n  1   -1120.00    210.00      0.00  Reservoir\n",
        {},
        {1: 0, 2: -300294.94},
    ),
    "a long remark after a row": ("t q\n1 5\n2 6 # cleaned on day 2\n3 7\n", {}, {1: 5, 2: 6, 3: 7}),
    "a note with a word for each column": ("t,q\n5,5\nadded later,by hand\n1,7\n", {}, {5: 5, 1: 7}),
    "labels that begin as totals do": ("s,q\nN,5\nMAX-1,9\nTotal P,7\n", {"at": None}, {1: 5, 2: 9, 3: 7}),
    "a total under a rule": ("s q\nA 5\nB 6\n-----\nSystem 5.5\n", {"at": None}, {1: 5, 2: 6}),
    "a first column with gaps": ("y,q\n2020,5\n,6\n2021,8\n,9\n", {"at": None}, {1: 5, 2: 6, 3: 8, 4: 9}),
    "labels with brackets": ('t,q\n"h(1,1)",5\n"h(2,1)",6\n', {}, {"h(1,1)": 5, "h(2,1)": 6}),
    "labels that are pairs": ("t;q\n(1,1);5\n(1,200);6\n", {}, {"1 1": 5, "1 200": 6}),
    "ditto marks": ('t,q,s\n1,5,A\n2,6,"\n3,7,"\n', {}, {1: 5, 2: 6, 3: 7}),
    "a footer under labels": ("t q\nA 5\nB 6\nElapsed time: 0.5 s\n", {}, {"A": 5, "B": 6}),
    "a name that is wider than its column": (
        "                    Reported\n  t      Depth   Max Depth\n  J1      0.08        5.00\n",
        {"column": "Reported Max Depth"},
        {"J1": 5},
    ),
    "no year, over a winter": (
        "t,q\n15 Nov,5\n15 Mar,6\n",
        {"year": 2020},
        {seconds("2020-11-15"): 5, seconds("2021-03-15"): 6},
    ),
    "times with no colon or padding": (
        "2020,1,230,5\n2020,1,2400,6\n",
        {"at": [1, 2, 3], "column": 4, "date_format": "%Y %j %H%M"},
        {seconds("2020-01-01 02:30"): 5, seconds("2020-01-02"): 6},
    ),
    "a remark after a row": ("t q\n1 5\n2 6  Reservoir\n3 7\n", {}, {1: 5, 2: 6, 3: 7}),
    "vectors": (
        "# Time\n1 (1.5 -0.02 0) (7 8 9)\n2 (2.5 -0.03 0) (7 8 9)\n",
        {"at": "Time", "column": 3},
        {1: -0.02, 2: -0.03},
    ),
    "a name after a vector": ("t\tU\tq\n1\t(1 2 3)\t5\n", {}, {1: 5}),
    "gain and phase": (
        "Freq.\tV(out)\n1\t(-3dB,-45°)\n2\t(-4dB,-50°)\n",
        {"at": "Freq.", "column": 3},
        {1: -45, 2: -50},
    ),
    "a setting with the same name": ("Parameter,q\nInterval,15\n\nt,q\n1,5\n", {"at": 1}, {1: 5}),
    "a note that begins with a number": ("t q\n1 5\n2 6\n\n2 rows were written in all\n", {}, {1: 5, 2: 6}),
}


@pytest.mark.parametrize("case", READ)
def test_what_is_read(case):
    text, keys, expected = READ[case]
    assert measured(text, **keys) == expected


@pytest.mark.parametrize(("at", "column"), [("Date Time, GMT-06:00", "Temp"), ("Date Time", 3), (2, 3)])
def test_a_header_with_commas_in_quotes_beside_a_date_format(at, column):
    text = (
        '"Plot Title: 20417"\n"#","Date Time, GMT-06:00","Temp, °C (LGR S/N: 20417, SEN S/N: 20417)",'
        '"Stopped"\n'
        "1,06/01/21 01:00:00 PM,5,\n2,06/01/21 02:00:00 PM,6,Logged\n"
    )
    found = measured(text, at=at, column=column, date_format="%m/%d/%y %I:%M:%S %p")
    assert found == {seconds("2021-06-01 13:00"): 5, seconds("2021-06-01 14:00"): 6}


REFUSED = {
    "R without quotes": ("t\tq\ts\n1\t10\t5\t8\n2\t20\t6\t9\n", {}, "3 names on line 1 for 4 columns"),
    "a total that is not the sum": ("s,q\nA,5\nB,6\nTotal,7\n", {"at": None}, "until = 'Total'"),
    "a long label": ("t q\nA 5\nUpper North Fork Creek 6\nB 7\n", {}, "line 3, has 5 cells"),
    "a first label with a space": ("Main Street 9.0\nA 1.0\nB 2.0\n", {"at": None, "column": 2}, "line 1"),
    "fields that run together": ("t q\n1 0.25\n2 0.5\n3112.3000\n", {"at": None}, "line 4, has 1 cell"),
    "an overflow beside the position": ("t q\n1 5\n2*****\n3 7\n", {"at": None}, "line 3, has 1 cell"),
    "an overflow in the only column": ("q\n5\n*****\n7\n", {"at": None}, "overflowed"),
    "a note, and rows that overlap": ("t q\n1 5\n2 6\n\nlogger restarted\n2 6\n3 7\n", {}, "2 tables"),
    "a number past an interval": ("t\tci\tq\n1\t(4, 6)\t5\n", {"column": 3}, "Give the column's name"),
    "a century": ("t,q\n01-Jan-75,5\n", {}, "century .* date_format"),
    "an infinite value": ("t,q\n1,5\n2,inf\n3,7\n", {"group": {"sigma": "1%"}}, "line 3 is not finite"),
    "a bad last label": ("t,q\nW1,5\nW2,<0.1\n", {}, "line 3"),
    "a bad first label": ("t,q\nW1,<0.1\nW2,5\n", {}, "line 2"),
    "a word among numbers": ("t,q\n1,5\nabc,6\n3,7\n", {}, "line 3: 'abc' is not a number"),
    "a label with a space": ("t q\nA 5\nB 6\nTank 1 7\n", {}, "line 4, has 3 cells"),
    "columns that change places": ("t,q,s\n1,5,8\nt,s,q\n2,9,6\n", {}, "2 tables"),
    "a vector by its name": ("t\tq\n1\t(1 2 3)\n", {}, "number of one: 2, 3, 4"),
    "a time in a far column": (
        "t,q,clock\n2021-06-01,5,01:00\n2021-06-01,6,02:00\n2021-06-02,5,01:00\n2021-06-02,7,02:00\n",
        {},
        "clock holds times of day, so add it to `at`",
    ),
    "a time that clocks skipped": ("t,q\n2021-03-14 02:30,5\n", {"timezone": "America/Denver"}, "skipped"),
    "no such row": ("t,q,RCH\n1,5,1\n1,6,2\n", {"where": {"RCH": 3}}, "Column RCH has '1', '2'"),
    "no such heading": ("u (x,y)\n1 5\n", {"after": "u (x,y)"}, r"Write after = 'u \\\(x,y\\\)'"),
    "no such end": ("t q\n1 5\n", {"until": "End"}, "no line of m.txt matches until = 'End'"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_refused(case):
    text, keys, message = REFUSED[case]
    with pytest.raises(Refused, match=message):
        measured(text, **keys)


def test_months_with_short_years_ask_for_a_format():
    with pytest.raises(Refused, match="If 'Jan-20' is a date, give its date_format"):
        matched("t,q\nJan-20,5\nFeb-20,6\n", "t,q\n2020-01-01,5\n2020-02-01,6\n")


def test_a_blank_simulated_cell_is_no_value_but_nan_is_a_failure():
    assert matched("t,q\n1,5\n3,7\n", "t,a,q\n0,1,\n1,1,10\n2,1,\n5,1,50\n").values == [10, 30]
    with pytest.raises(Refused, match="at 3 is nan"):
        matched("t,q\n1,5\n3,7\n", "t,q\n1,10\n2,nan\n5,50\n")


def test_a_simulated_row_that_is_cut_short_is_a_failure():
    with pytest.raises(Refused, match="at 2 is nan"):
        matched("t,q\n2,5\n", "t q\n1 5\n2\n3 7\n")


def test_whole_numbers_may_be_matched_as_labels():
    assert matched("t,q\n01,5\n02,5\n", "t,q\n01,1\nT1,9\n02,2\n").values == [1, 2]
    assert matched("t,q\n1.5,5\n", "t,q\n1,1\n2,2\nR2,9\n").values == [1.5]
    with pytest.raises(Refused, match="has no row for 12"):
        matched("t,q\n11,5\n12,5\n", "t,q\n11,1\n13,3\n", match="exact")


@pytest.mark.parametrize("mark", ["3e30", "-1.000000E+30", "3.0000001e+30", "-999.99"])
def test_a_solvers_mark_is_named_if_it_is_used(mark):
    simulated = f"t,q\n1,10\n2,{mark}\n3,12\n"
    with pytest.raises(Refused, match=re.escape(f"{float(mark):g} on line 3 of s.txt is a solver's mark")):
        matched("t,q\n1,9\n2.5,11\n", simulated)
    assert matched("t,q\n1,9\n3,11\n", simulated).values == [10, 12]
    assert math.isclose(matched("t,q\n2,9\n", simulated, simulated={"missing": []}).values[0], float(mark))
