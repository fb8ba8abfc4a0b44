import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pest_setups import damaged

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.pest.cursor import follow
from ppso_mpi.pest.instructions import parse_instructions
from ppso_mpi.pest.lines import lines_of


def read(instructions, output, delimiters="", header="pif @\n"):
    Path("out").write_bytes(output if isinstance(output, bytes) else output.encode(errors="surrogateescape"))
    parsed = parse_instructions(lines_of(header + instructions, "a.ins"))
    return dict(zip(parsed.readers, follow(parsed, Path("out"), "out", delimiters), strict=True))


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        ("l1 !a!\nL2 !B!", "1\n2\n3", [1, 3]),
        ("@x@ !a!\n@x@ !b!", "x 1 x 2\nx 3\n", [1, 3]),
        ("@T@ @two@ @=@ !a!", "T one = 1\ntwo T = 2\nT two = 3\n", [3]),
        ("@ at  2 @ !a!", " at 2 5\n at  2 6\n", [6]),
        ("l1 w !a!\nl1 w !b!", "  1 2\n3\t4\n", [1, 4]),
        ("l1 w w !a!", "1,2,3\n", [3]),
        ("l1 w !a!", "Well,north 7\n", [7]),
        ("l1 !a! !dum! !DUM! !b!", "1,x, 2020-01-01 ,4\n", [1, 4]),
        ("l1 @=@ !a! @%@ !b! @-@ !c!", "s=21.5% 1.0e-3-7\n", [21.5, 1e-3, 7]),
        ("l1 t4 !a!\nl1 t3 !b!\nl1 t3 w !c!", "1234567\nx -2.5\n1 2 3\n", [567, -2.5, 3]),
        ("l2 !a!", b"10%\r90%\r\r\n4\r\r\n", [4]),
        ("l1 [a]1:8 [b]9:16 [c]17:99", "1236.5678495.123-900.999\n", [1236.567, 8495.123, -900.999]),
        ("l1 (a)5:5 (b)8:12", "x -12.5    3.75e2\n", [-12.5, 375]),
        ("@K=@ (a)1:4", "K=1.5\n", [1.5]),
        ("l1 !a!\n& !b!\n\n & w !c!", "1 2 3\n", [1, 2, 3]),
        ("l1 !a! !b! !c! !d!", "1.5D+02 0.25-100 +.5 7.\n", [150, 0.25e-100, 0.5, 7]),
        ("l2 [a]1:3", b"\x0c\xff\r\n2.5\r\n", [2.5]),
        ("@\xb0C@ [a]5:7", "\xb0C 1.57\n", [1.5]),  # columns are bytes
        ("l1 !a!\nl1 !b!", "1\n2\n".encode("utf-16"), [1, 2]),
        ("l1 [a]1:1", "12\n".encode("utf-8-sig"), [1]),
    ],
)
def test_what_instructions_read(instructions, output, values):
    assert list(read(instructions, output).values()) == values


def test_further_delimiters():
    assert read("l1 !a! w w !b!", "1|2|3\n", delimiters="|") == {"a": 1, "b": 3}
    assert read("l1 w !a!", "1,2 3\n", delimiters=",") == {"a": 2}


@pytest.mark.parametrize(
    ("instructions", "output", "message"),
    [
        (
            "l1\nl1 !a! !b!",
            "x\n 1.5 ***** 2\n",
            "a.ins, line 3: !b! finds '*****', which is not a number. The cursor is in out, line 2, after "
            "column 5: ' 1.5 <cursor>***** 2'",
        ),
        ("l2 !a!", "1\n", "l2 goes past the end of the output"),
        ("@x@ !a!", "", "@x@ is on no later line. The cursor is above the first line of out"),
        ("@x@ @y@", "x\ny\n", "@y@ is on no later line after the markers before it"),
        ("l1 @y@ !a!", "x 1\ny 2\n", "@y@ is not on the rest of the line"),
        ("l1 w !a!", "1,2 3\n", "other numbers if a comma counts as a blank"),
        ("l1 @,@ !a!", "1,,3\n", "nothing between two commas"),
        ("l1 @,@ !dum! @,@ !a!", "x,,3,4\n", "nothing between two commas"),
        ("l1 t3 !a!", "1 2 7\n", "may or may not be meant"),
        ("l1 !a! !b!", "1 \n", "!b! finds no more on the line"),
        ("l1 !a!", "12abc\n", "'12abc', which is not a number"),
        ("l1 [a]1:5", "1 2 3\n", "'1 2 3', which is not a number"),
        ("l1 [a]7:9", "1\n", "nothing in those columns"),
        ("l1 (a)2:3", "1   2\n", "nothing in those columns"),
        ("l1 !a! [b]1:3", "1.5\n", "already been passed"),
        ("l1 !a! t2", "1.5 2\n", "move the cursor back"),
    ],
)
def test_a_failed_instruction_says_why(instructions, output, message):
    with pytest.raises(EvaluationError, match=re.escape(message)):
        read(instructions, output)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ptf ~\n", "line 1: it must be pif"),
        ("pif !\n", "line 1: ! has another meaning"),
        ("pif @\nw !a!", "line 2: it begins with 'w'"),
        ("pif @\n& !a!", "line 2: & continues a line"),
        ("pif @\nl1\n11 !a!", "line 3: '11' is not an instruction"),
        ("pif @\nl0", "line 2: 'l0' is not an instruction"),
        ("pif @\n@open !a!", "line 2: a @ opens a marker"),
        ("pif @\nl1 [a]5:4", "line 2: the columns of '[a]5:4' go backwards"),
        ("pif @\nl1 !a!\nl1 (A)1:2", "line 3: a is read on line 2 too"),
    ],
)
def test_a_faulty_file_names_its_line(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, "", header="")


NUMBER_STYLES = ("r", ".3f", ".6E", "+.2g")
WAYS = ("free", "whitespace", "marker", "tab", "fixed", "semi-fixed", "dum")
CELLS = st.tuples(
    st.floats(-1e12, 1e12),
    st.sampled_from(NUMBER_STYLES),
    st.integers(2, 5),
    st.sampled_from(WAYS),
    st.integers(0, 9),
)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), st.booleans(), st.lists(CELLS, max_size=5)), max_size=5))
def test_any_way_to_a_number_finds_it(rows):
    """The output and its instructions are written side by side, so the place of each number is known."""
    output = []
    instructions = []
    expected = {}
    for row, (skipped, by_marker, cells) in enumerate(rows):
        output += ["filler 1.0 2.0"] * skipped
        line = f"row {row}:" if by_marker else ""
        items = [f"@row {row}:@" if by_marker else f"l{skipped + 1}"]
        for value, style, gap, way, shift in cells:
            name = f"o{len(expected)}"
            text = repr(value) if style == "r" else format(value, style)
            line += " " * gap + ("v=" if way == "marker" else "")
            first = len(line) + 1
            line += text
            touched = min(first + shift, len(line))
            items.append(
                {
                    "free": f"!{name}!",
                    "whitespace": f"w !{name}!",
                    "marker": f"@v=@ !{name}!",
                    "tab": f"t{first - 1} !{name}!",
                    "fixed": f"[{name}]{first - shift % 2}:{len(line) + shift % 2}",
                    "semi-fixed": f"({name}){touched}:{touched + shift}",
                    "dum": "!dum!",
                }[way]
            )
            if shift == 9:
                items.append("\n&")
            if way != "dum":
                expected[name] = float(text)
        output.append(line)
        instructions.append(" ".join(items))
    assert read("\n".join(instructions), "\n".join(output) + "\n") == expected


def test_damaged_instructions_read_only_numbers_that_are_there():
    instructions = "pif @\n@head@ @=@ !a! @m@\nl1 w !b! t12 !dum!\n& (c)17:18\nl2 [d]1:4 !e!\n"
    output = "title\nhead = 1.5m\nx 2.25, y zzz   -3.125\n\n4.75 6e1\n"
    outcomes = {"read": 0, "refused": 0}
    cases = [(each, output) for each in damaged(instructions, 600)]
    cases += [(instructions, each) for each in damaged(output, 600)]
    for text, printed in cases:
        try:
            values = read(text, printed, header="")
        except (InputError, EvaluationError) as error:
            assert re.match(r"a.ins, line \d+: ", str(error)), (text, printed)
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        if "[d]1:4" in text and printed == output:
            assert set(values.values()) <= {1.5, 2.25, -3.125, 4.75, 60}, text
    assert min(outcomes.values()) > 150
