import re
from pathlib import Path

import pytest
from pest_setups import COMMAND, CONTROL, changed, damaged

from ppso_mpi.errors import InputError
from ppso_mpi.pest.control.file import read_control_file

PRIOR = """\
* prior information
p1 1.0 * a - 2.5D0 * log(B) + -1 * log(idle)
&  = 0.25 3.0
& Smooth
p2 2*a=1 0 smooth
"""
VERSION_2 = {
    "case.pst": f"""\
pcf version=2
* control data keyword
pestmode estimation  # a remark
noptmax 0
* parameter data external
Tables\\PARAMETERS.csv
* observation data external
early.txt sep w
late.csv sep=; missing_values NA
* model command line
{COMMAND}
* model input external
inputs.csv
* model output
model.ins model.out
* prior information external
prior.csv
""",
    "tables/parameters.csv": """\
,"note, or two",PARNME,partrans,parval1,parlbnd,parubnd,pargp,scale,offset,dercom,partied
0,"x, y",A,none,1,-10,10,all,,,1.0,
1,,b,LOG,2,0.01,50,all,0.5,1,1,
2,,c,fixed,0.5,0.1,1,all,2,0,1,
3,,d,tied,0.2,0.1,0.3,all,1,0,1,B
4,,idle,log,3,0.1,99,all,1,0,1,
,,,,,,,,,,,
""",
    "early.txt": "name value weight group\ny1 7.1 2 early\ny2 13.9 1 early\n",
    "late.csv": "obsnme;obsval;weight;obgnme;less_than;value\ny3;24.2;0.5;late;NA;9\ny4;0;0;late;;9\n",
    "inputs.csv": "pest_file,model_file\nmodel.tpl,model.in\n",
    "prior.csv": "pilbl,equation,weight,obgnme\np1,1 * a - 2.5 * log(b) - 1 * log(idle) = 0.25,3,smooth\n"
    "p2,2.0 * a = 1.0,0,smooth\n",
}


def read(text, encoding="utf-8"):
    Path("case.pst").write_bytes(text.encode(encoding, "surrogateescape"))
    return read_control_file(Path("case.pst"))


def problem_of(control):
    """All that it states, without the lines."""
    rows = (*control.parameters.values(), *control.observations, *control.prior_information)
    return [row[1:] for row in (*rows, *control.inputs, *control.outputs)], control.commands[0].text


def test_all_of_a_control_file():
    control = read(CONTROL + PRIOR + '++ lambdas(0.1, 1) additional_ins_delimiters("|;")\n++# a remark')
    assert control.parameters["b"][1:] == ("b", "log", 2.0, 0.01, 50.0, "all", 0.5, 1.0, 1, None)
    assert control.parameters["d"].parent == "b"
    assert [row[1:5] for row in control.observations[1:3]] == [
        ("y2", 13.9, 1, "early"),
        ("y3", 24.2, 0.5, "late"),
    ]
    assert [row[1:] for row in control.prior_information] == [
        ("p1", 0.25, 3.0, "smooth", ((1, "a", False), (-2.5, "b", True), (-1, "idle", True))),
        ("p2", 1.0, 0.0, "smooth", ((2, "a", False),)),
    ]
    assert (control.target_phi, control.delimiters) == (None, "|;")
    assert {"* parameter groups", "noptmax=30", "lambdas=0.1, 1"} < set(control.passed_over)
    assert not [each for each in control.passed_over if "delimiters" in each or "pestmode" in each]
    assert control.warnings == [
        "case.pst, line 4: NPRIOR is 0, but the file lists 2. Those that it lists are used."
    ]


def write_version_2(**replaced):
    Path("tables").mkdir(exist_ok=True)
    for name, text in (VERSION_2 | replaced).items():
        Path(name).write_text(text, errors="surrogateescape")
    return Path("case.pst")


def test_version_2_states_the_same_problem():
    assert problem_of(read_control_file(write_version_2())) == problem_of(read(CONTROL + PRIOR))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CONTROL.replace("\n", "  \r\n") + "\x1a", "utf-8-sig"),
        (CONTROL.replace("* ", "\n# r\xe9sum\xe9\n*   ").replace("y1 ", "y1\t"), "cp1252"),
        (CONTROL.replace("all 1.0 0.0 1", "ALL 1.0D+00 0. # no DERCOM").replace("y2", "Y2"), "utf-16"),
        (changed(CONTROL, ("y2 13.9 1.0 early", "y2,13.9,1.0,early")), "utf-8"),
        (changed(CONTROL, ("input/output", "input"), ("model.ins", '* MODEL OUTPUT\n"model.ins"')), "utf-8"),
    ],
)
def test_other_ways_to_write_it(text, encoding):
    assert problem_of(read(text, encoding)) == problem_of(read(CONTROL))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("pcf", "ptf ~", 1, "begins with pcf"),
        ("estimation", "prediction", 3, "PESTMODE 'prediction' is not supported"),
        ("estimation", "regularization", 3, "needs a group whose name begins with regul"),
        ("5 4 1 0 2", "5 4 1 1 2", 4, "NPRIOR is 1, but the file lists 0"),
        ("point", "point 1 0 0 obsreref", 5, "re-referencing"),
        ("1 1 single", "2 1 single", 30, "NTPLFLE is 2"),
        ("* parameter groups", "* svd assist", 11, "SVD-assist"),
        ("* observation groups", "* observation grups", 20, "Did you mean '\\* observation groups'"),
        ("none ", "logit", 14, "PARTRANS"),
        ("1.0 -10.0", "11.0 -10.0", 14, "outside its bounds"),
        ("0.01 50.0", "0 50.0", 15, "lower bound must be above 0"),
        ("all 0.5", "all 0", 15, "SCALE of b is 0"),
        ("0.5 1.0 1", "0.5", 15, "needs 9 items"),
        ("idle log", "A log", 18, "a is on line 14 too"),
        ("d b\n", "", 17, "tied, but to nothing"),
        ("d b\n", "d e\n", 19, "'e' is no parameter"),
        ("d b\n", "d b\nc b\n", 20, "is not tied"),
        ("late\n", "late late.cov\n", 22, "covariance matrix"),
        ("7.1", "7,1", 24, "OBSVAL must be a number, not '7,1'"),
        ("7.1", "7 1", 24, "more items"),
        ("2.0 early", "-2.0 early", 24, "negative"),
        ("y2", "Y1", 25, "y1 is also in case.pst, line 24"),
        ("0.5 late", "0.5 less_than_late", 26, "inequality"),
        ("0.5 late", "0.5 >@late", 26, "inequality"),
        ("model.out", "model.out\n++tie_by_group(true)", 33, "tie_by_group"),
        ("model.out", "model.out\n++opt_dec_var_groups(all)", 33, "not a calibration"),
        ("model.out", "model.out\n++lambdas 1", 33, "not an option"),
        ("model.out", "model.out\n* prior information\np a = 1 1 g", 34, "no equation"),
        ("model.out", "model.out\n* prior information\np 1 * a 2 * b = 1 1 g", 34, "no equation"),
        ("model.out", "model.out\n* prior information\np 1 * log(a) = 1 1 g", 34, "has no log"),
        ("model.out", "model.out\n* prior information\np 1 * e = 1 1 g", 34, "'e' is no parameter"),
    ],
)
def test_an_error_names_its_line(old, new, line, cause):
    with pytest.raises(InputError, match=f"case.pst, line {line}: .*{cause}"):
        read(changed(CONTROL, (old, new)))


def test_an_error_in_an_external_file_names_its_own_line():
    with pytest.raises(InputError, match=r"early.txt, line 3: it has 3 cells, but the header has 4"):
        read_control_file(write_version_2(**{"early.txt": "name value weight group\ny1 7 2 g\ny2 1 g\n"}))


def test_later_commands_run_too_unless_they_are_for_derivatives():
    two = changed(CONTROL, (COMMAND, "first\nsecond"))
    assert [line.text for line in read(two).commands] == ["first", "second"]
    assert [line.text for line in read(changed(two, ("1.0 1\n", "1.0 2\n"))).commands] == ["first"]


def assert_numbers_are_those_of_their_lines(control):
    for each in control.parameters.values():
        words = each.line.text.lower().split()
        numbers = [float(words[k]) for k in (3, 4, 5, 7, 8)]
        assert numbers == [each.initial, each.low, each.high, each.scale, each.offset]
    for each in control.observations:
        assert [float(word) for word in each.line.text.split()[1:3]] == [each.value, each.weight]


def test_a_damaged_control_file_is_read_rightly_or_refused():
    refused = 0
    for text in damaged(CONTROL + PRIOR, 1000):
        try:
            control = read(text)
        except InputError as error:
            assert re.match(r"case.pst, line \d+: ", str(error)), text
            refused += 1
        else:
            assert_numbers_are_those_of_their_lines(control)
    assert 300 < refused < 900


@pytest.mark.parametrize("name", ["case.pst", "tables/parameters.csv", "late.csv", "prior.csv"])
def test_a_damaged_file_of_version_2_gives_no_other_error(name):
    path = write_version_2()
    refused = 0
    for text in damaged(VERSION_2[name], 150):
        Path(name).write_text(text, errors="surrogateescape")
        try:
            read_control_file(path)
        except InputError as error:
            assert re.search(r", line \d+: ", str(error)), text
            refused += 1
    assert 30 < refused < 150
