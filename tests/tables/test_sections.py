"""Picking one table of several, or one series of several, and the account of the other lines."""

import re
import tomllib

import numpy as np
import pytest
from support import config, write
from tables.groups import Refused, matched, measured


def link(name, flows):
    rows = "".join(
        f"   06/13/2023 00:{5 * k:02}:00 {flow:10.3f}     0.100\n" for k, flow in enumerate(flows, start=1)
    )
    return (
        f"  <<< Link {name} >>>\n  {'-' * 44}\n                             Flow  Velocity\n"
        f"  Date        Time            LPS     m/sec\n  {'-' * 44}\n{rows}  \n  \n"
    )


def run(steps, first):
    rows = "".join(f"{step:8} {first + k:12} -6.77\n" for k, step in enumerate(steps))
    return (
        f"Per MPI rank memory allocation (min/avg/max) = 3.098 | 3.098 | 3.098 Mbytes\n"
        f"Step Temp E_pair \n{rows}"
        "Loop time of 0.0173753 on 1 procs for 200 steps with 108 atoms\n\n97.4% CPU use with 1 MPI tasks\n"
    )


def nodes(heading, values):
    rows = "".join(f"{node:10}  0.000000E+00 {value:13.6E}\n" for node, value in enumerate(values, start=1))
    return f"\n {heading} for set ALL and time  0.1000000E+01\n\n{rows}"


SEWER = (
    "  Node   Type      Depth\n  J1     JUNCTION   0.08\n\n"
    + link("C1", [1, 2, 3])
    + link("C10", [4, 5, 6])
    + link("C2", [7, 8, 9])
    + "  Analysis ended on:  Fri Dec 25 10:06:08 2026\n"
)
FILES = {
    "SWMM": (SEWER, {"at": "Date", "column": "Flow"}, [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    "SWMM by number": (SEWER, {"at": 1, "column": 3}, [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    "LAMMPS": (
        run([0, 50, 100], 1) + run([100, 150], 4),
        {"at": "Step", "column": "Temp"},
        [[1, 2, 3], [4, 5]],
    ),
    "CalculiX": (
        nodes("displacements (vx,vy)", [1, 2])
        + nodes("forces (fx,fy)", [3, 4])
        + nodes("displacements (vx,vy)", [5, 6]),
        {"at": 1, "column": 3},
        [[1, 2], [3, 4], [5, 6]],
    ),
    "Gamry": (
        "".join(
            f"CURVE{k}\tTABLE\n\tPt\tt\tq\n\t#\ts\tA\n\t0\t0.1\t{k}\n\t1\t0.2\t{k + 5}\n" for k in (1, 2)
        ),
        {},
        [[1, 6], [2, 7]],
    ),
    "no header": ("Run 1\n1 5\n2 6\nRun 2\n1 7\n2 8\n", {"at": 1, "column": 2}, [[5, 6], [7, 8]]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_refusal_lists_the_tables_with_keys_that_pick_each(name):
    text, keys, tables = FILES[name]
    with pytest.raises(Refused, match=f"has {len(tables)} tables") as refusal:
        measured(text, **keys)
    offered = re.findall(r"(?:with: |; )(.*?) \(from line \d+\)", str(refusal.value))
    picks = [tomllib.loads(f"keys = {{ {each} }}")["keys"] for each in offered]
    assert [list(measured(text, **keys, **pick).values()) for pick in picks] == tables


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("SWMM", {"after": "Link C10", "until": "Link C2"}, [4, 5, 6]),
        ("SWMM", {"after": "<<< Link", "occurrence": "last"}, [7, 8, 9]),
        ("SWMM", {"until": "Link C10"}, [1, 2, 3]),
        ("LAMMPS", {"after": "^Step", "occurrence": 2}, [4, 5]),
        ("LAMMPS", {"after": "Per MPI", "occurrence": 1, "at": None, "column": 2}, [1, 2, 3]),
        ("CalculiX", {"after": "forces", "until": r"^\s*$", "at": None}, [3, 4]),
        ("CalculiX", {"after": "forces", "at": None}, [3, 4]),
    ],
)
def test_a_section(name, keys, expected):
    text, usual_keys, _ = FILES[name]
    assert list(measured(text, **usual_keys | keys).values()) == expected


def test_a_heading_that_matches_twice_is_refused():
    with pytest.raises(Refused, match=r"matches 2 lines .* add occurrence = 1"):
        measured(SEWER, at="Date", column="Flow", after="Link C1")
    with pytest.raises(Refused, match="occurrence = 3, but"):
        measured(SEWER, at="Date", column="Flow", after="Link C1", occurrence=3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Start\nt q\n1 5\nWARNING: the step was cut back\n2 6\nDone in 3 s\n", [5, 6]),
        ("Start\nt q\n1 5\n\f\nt q\n2 6\n", [5, 6]),
        ("Start\n1 5\n2 6\n\n total volume at time 0.1\n\n 3.2E-03\n", [5, 6]),
        ("# Start 1\n1 5\n2 6\n\n\n# Next\n1 7\n2 8\n", [5, 6]),
        ("Start\nt q\n1 5\n2 6\nWarning: step cut\n2 6.5\n3 70\n", [5, 6, 6.5, 70]),
        ("Start at 0:00:00 hrs\nA 1 5 2 3\nB 1 6 2 3\n\nLinks 0:00:00 of the day\n", [1, 1]),
        ("Start\nTime: 0.5\nt q\n1 5\n2 6\n", [5, 6]),
    ],
)
def test_a_table_ends_where_its_rows_do(text, expected):
    assert list(measured(text, after="Start", at=None, column=2).values()) == expected


def test_a_table_that_may_go_on_after_a_paragraph_is_doubted():
    text = "Start\nt q\n1 5\n2 6\n\nWARNING: the step was cut back\n\n3 7\nEnd\n"
    simulated = "t q\n1 1\n3 3\n"
    assert "may go on at line 8" in matched(text, simulated, {"after": "Start"}).doubts["section_end"]
    assert matched(text, simulated, {"after": "Start", "until": "End"}) == ([1, 2, 3], {})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Link C1\nNo results.\n\nLink C2\nt q\n1 7\n2 8\n", {}),
        ("Link C1\nt q\n\nLink C2\nt q\n1 7\n2 8\n", {}),
        ("Link C1\n\nNo results.\n\n*******\nOutfall\n*******\n\nt q\n1 7\n", {"at": None, "column": 2}),
        ("Link C1 at noon\n\nAgain: Link C1\nt q\n1 7\n", {"occurrence": 1}),
    ],
)
def test_the_next_table_does_not_stand_in_for_an_absent_one(text, keys):
    with pytest.raises(Refused, match="no table with these columns follows line 1"):
        measured(text, after="Link C1", **keys)


def test_nor_for_one_whose_names_do_not_fit():
    text = "AC\nIndex t q\n0\t1\t1.0e+00,\t2.0e-01\n1\t2\t1.0e+00,\t3.0e-01\n\nDC\nIndex t q\n0\t1\t5\n"
    with pytest.raises(Refused, match="3 names on line 2 for 4 columns"):
        measured(text, after="AC")
    assert measured(text, after="AC", at=2, column=4) == {1: 0.2, 2: 0.3}


@pytest.mark.parametrize(
    ("text", "start"),
    [("Node J1\nt depth\n1 5\n2 6\n\nLink C2\nt q\n1 7\n", "Node"), ("A\nt q\n1 7\n2 8\n\n1 9\n2 9\n", "A")],
)
def test_a_table_that_may_not_be_the_headings_whole_table_is_doubted(text, start):
    assert matched(text, "t q\n1 1\n2 2\n", {"after": start}).doubts.keys() == {"section_end"}


def test_an_empty_where_pools_the_tables_that_have_the_names():
    rule = "-" * 20
    text = "".join(
        f"Nodes at {k}\n{rule}\nNode q\n{rule}\nJ1 {k}.5\nJ2 {k}.7\n\n"
        f"Links at {k}\n{rule}\nLink v\n{rule}\nP1 99\n\n"
        for k in (1, 2)
    )
    assert list(measured(text, at=None, where={}).values()) == [1.5, 1.7, 2.5, 2.7]
    with pytest.raises(Refused, match="has 2 tables"):
        measured(text, at=None)


@pytest.mark.parametrize(
    ("text", "keys", "code"),
    [
        ("t,q,s\n1,5,A\n2,6,B\n", {"where": {"s": ["A", "Bb"]}}, "passed_over"),
        ("t,q,s\n1,5,A\n2,6,\n1,7,B\n2,8,\n", {"where": {"s": "A"}}, "passed_over"),
        ("t,q\n1,5\n2,6\nOutlet,7\n", {}, "passed_over"),
        ("t,q,s\n1,15,A\n2,16,A\n3,1", {}, "cut_short"),
    ],
)
def test_a_row_that_may_be_lost_or_cut_is_doubted(text, keys, code):
    assert matched(text, "t q\n1 1\n3 3\n", keys).doubts.keys() == {code}


def test_tables_whose_rows_go_on_are_joined_with_a_doubt():
    text = "Curve 1\nt,q\n1,5\nCurve 2\nt,q\n2,6\n"
    assert matched(text, "t,q\n1,1\n2,2\n").doubts.keys() == {"pooled"}
    assert matched(text, "t,q\n1,1\n2,2\n", {"where": {}}) == ([1, 2], {})


REACHES = "      RCH    t     q\n" + "".join(
    f"REACH   {reach} {day:4} {reach * (10 + day):5}\n" for day in range(1, 7) for reach in (1, 2, 3)
)
ONE_SERIES = "t,q\n1,22\n6,32\n"


@pytest.mark.parametrize("where", [{"RCH": 2}, {"2": "2"}, {"rch": [2.0]}, {"1": "REACH", "RCH": 2}])
def test_where_picks_one_series(where):
    assert measured(REACHES, where=where) == {day: 20 + 2 * day for day in range(1, 7)}
    assert matched(ONE_SERIES, REACHES, simulated={"where": where}) == ([22, 32], {})


@pytest.mark.parametrize("tables", [(REACHES, ONE_SERIES), (ONE_SERIES, REACHES)])
def test_interleaved_series_are_listed(tables):
    with pytest.raises(Refused, match=r"3 series: 1, 2, 3. Pick one with where = \{ RCH = 1 \}"):
        matched(*tables)


def test_replicates_are_pooled_and_series_that_differ_a_little_are_doubted():
    noise = np.random.default_rng(1).normal(size=(30, 3))

    def table(offset):
        return "t,flask,q\n" + "".join(
            f"{t},{k},{5 * t + noise[t, k] + offset * k}\n" for t in range(30) for k in range(3)
        )

    simulated = "t,q\n0,0\n30,150\n"
    assert matched(table(0), simulated).doubts == {}
    assert "where = { flask = 0 }" in matched(table(4), simulated).doubts["pooled"]
    assert matched(table(100), simulated, {"where": {}}).doubts == {}


def test_check_accounts_for_every_line(command):
    lines = [
        *(
            "sep=;",
            "Gauge 12",
            "# a comment",
            "",
            "t;q;site",
            "s;m;",
            "1;5;A",
            '2;6;"A',
            'B"',
            "3;;A",
            "4;8;A",
        ),
        *("Logger restarted", "t;q;site", "5;9;A", "9;9;A", "--------", "Total;37;", "End", "1;2;3"),
    ]
    write(m_csv="\n".join(lines), s_txt="1 1\n5 5\n")
    group = (
        '[observations.g]\nmeasured = { file = "m.csv", at = "t", column = "q", until = "^End", '
        'where = { site = "A" } }\n'
        "simulated = { at = 1, column = 2 }\nrange = [0, 6]"
    )
    code, out, err = command("check", config("command = 'cat s.txt'", more=group))
    assert code == 0, err
    found = {}
    for count, role, stretches in re.findall(
        r"(\d+) lines? (.*): ([-\d, ]+?)(?: \(.*)?$", out.split("\ncommand")[0], re.M
    ):
        ends = [[int(end) for end in stretch.split("-")] for stretch in stretches.split(", ")]
        found[role.removeprefix("passed over, as ")] = [
            line for pair in ends for line in range(pair[0], pair[-1] + 1)
        ]
        assert int(count) == len(found[role.removeprefix("passed over, as ")])
    assert found == {
        "used": [7, 11, 14],
        "header": [5, 13],
        "gaps": [10],
        "outside the range": [15],
        "`where` does not choose them": [8, 9],
        "titles or units above the first row": [2, 6],
        "notes among or below the rows": [12],
        "totals": [17],
        "comments": [3],
        "left out by `after`, `until` or `skip`": [1, 18, 19],
        "rules": [16],
        "blank": [4],
    }
    assert "2 lines used: 1-2" in out.split("\nsimulated")[1]
