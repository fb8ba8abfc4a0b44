"""A known series in random dialects is read exactly or refused, and no bytes crash or hang the reader."""

import contextlib
import random
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from tables.dialects import write_series
from tables.groups import match_of

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.readings.section import Section
from ppso_mpi.tables.account import Role
from ppso_mpi.tables.columns import read_table
from ppso_mpi.tables.matching.group import Group
from ppso_mpi.tables.matching.spec import GroupSpec
from ppso_mpi.tables.spec import TableError, TableSpec

FILE = Path("series.dat")


def is_read(seed):
    """True if the series is read, False if it is refused, and None if that was right. A misreading fails."""
    written = write_series(seed, FILE)
    context = f"seed {seed}, {written.keys}\n{written.text}"
    try:
        table = read_table(FILE, TableSpec(FILE.name, **written.keys))
    except TableError as error:
        assert re.search(r"line \d|cell [A-Z]\d|\w = |numbers", str(error)), context
        return None if written.is_ambiguous else False
    if written.is_ambiguous and "time_zone" in dict(table.doubts):
        return None
    has_value = ~np.isnan(table.columns[0])
    positions = table.times.utc if table.times and table.times.utc is not None else table.at
    assert positions[has_value].tolist() == written.positions, context
    assert table.columns[0][has_value].tolist() == written.values, context
    assert table.lines[has_value].tolist() == written.lines_used, context
    assert table.account.lines_of(Role.USED).tolist() == table.lines.tolist(), context
    lines = written.text.split("\n")
    assert all(lines[number - 1] == "" for number in table.account.lines_of(Role.BLANK)), context
    return True


@pytest.mark.parametrize("first_seed", [0, pytest.param(1000, marks=pytest.mark.long)])
def test_every_dialect_is_read_exactly_or_refused(first_seed):
    count = 3000 if first_seed == 1000 else 600
    outcomes = {seed: is_read(seed) for seed in range(first_seed, first_seed + count)}
    refused = [seed for seed, outcome in outcomes.items() if outcome is False]
    unambiguous = [outcome for outcome in outcomes.values() if outcome is not None]
    assert len(unambiguous) > 0.9 * count
    assert len(refused) <= 0.02 * len(unambiguous), refused


PIECES = [
    *(
        b"\n",
        b"\r",
        b",",
        b";",
        b"\t",
        b" ",
        b"|",
        b'"',
        b"#",
        b"(",
        b")",
        b"\x0c",
        b"\x1b[",
        b"\xff",
        b"\x00",
    ),
    *(
        b"24:00",
        b"+99:99",
        b"1e999",
        b"9" * 5000,
        b"nan",
        b"-",
        b"Date",
        b"Flow",
        b"\xc2\xb2",
        b"\xd9\xa3",
        b"Total",
    ),
    *(b"0001-01-01", b"9999-12-31 24:00", b" CST", b"(1 2)", b"Feb 29", b"sep=\n", b"\xef\xbb\xbf", b"\x1a"),
]
MORE_KEYS = [
    *({}, {}, {}, {"at": []}, {"year": 2021}, {"timezone": "Europe/Berlin"}, {"skip": 2}, {"delimiter": " "}),
    *(
        {"where": {"1": [1.0]}},
        {"where": {"Stage": ["a"]}},
        {"date_format": "%d/%m %H"},
        {"date_format": "%"},
    ),
    *(
        {"section": Section("a", None, "last")},
        {"section": Section("Stage")},
        {"section": Section(None, "1")},
    ),
    *(
        {"at": [1, 2, 3]},
        {"start": "2020-01-01", "unit": "days"},
        {"column": 40},
        {"at": [9]},
        {"decimal": ","},
    ),
]


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([0, 1, 3, 20])):
        start = chance.randrange(len(data) + 1)
        length = chance.choice([0, 0, 1, 5, 200])
        data[start : start + length] = chance.choice([*PIECES, b"", b"", data[:length]])
    return bytes(data)


def spoil(chance):
    """Damage the file: a workbook mostly within one of its parts, so that it still unpacks."""
    if not zipfile.is_zipfile(FILE) or chance.random() < 0.2:
        FILE.write_bytes(mutated(FILE.read_bytes(), chance))
        return
    with zipfile.ZipFile(FILE) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([*parts, *["xl/worksheets/sheet1.xml"] * 5])
    with zipfile.ZipFile(FILE, "w") as archive:
        for each, data in parts.items():
            archive.writestr(each, mutated(data, chance) if each == name else data)


def fuzz(seed):
    chance = random.Random(seed)
    keys = write_series(seed, FILE).keys | chance.choice(MORE_KEYS)
    spoil(chance)
    spec = TableSpec(FILE.name, **keys)
    options = chance.choice([{}, {}, {"aggregate": "mean"}, {"match": "path"}]) if spec.at else {}
    try:
        group = Group(GroupSpec("flow", spec, spec, **options), Path())
        match_of(group)
    except (InputError, EvaluationError):
        return False
    return True


@pytest.mark.parametrize("seeds", [range(500), pytest.param(range(500, 4000), marks=pytest.mark.long)])
def test_a_damaged_file_gives_a_table_or_a_message(seeds):
    assert 0.1 < np.mean([fuzz(seed) for seed in seeds]) < 0.9


@pytest.mark.timeout(60)
@pytest.mark.parametrize(
    "piece", ["(", "( ", '"', '",', "1", "1,", "1 ", " ", "-", "#", "a ", "Flow ", "1:", "[a"]
)
@pytest.mark.parametrize("column", [2, "Flow"])
def test_a_very_long_line_does_not_hang_the_reader(piece, column):
    long_line = piece * 100_000
    FILE.write_text(f"Flow{long_line}x\nt Flow\n{long_line}x\n1 5\n2 6\n\n{long_line}x\n")
    with contextlib.suppress(TableError):
        assert read_table(FILE, TableSpec(FILE.name, column, [1])).columns[0].tolist()[-2:] == [5, 6]
