"""Values from a section, a column, a formula or a Python function, and the properties of a choice."""

import csv
import io
import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import answer, cli, config, write

import ppso_mpi
from ppso_mpi.problem.search_space.rounding import shortened

REPORT = """\
 Runoff
 error = 1

 Routing
 error = 2

 Stage A
 residual = 9
 residual = 8

 displacements (vx,vy)

   1  0.5 -2.0
   2  1.5 -7.0
   3  1.0  3.0

 total volume at time 0.1E+01

   3.2E-03

 Node   Head  Dry   Spoilt
 J1     12    3e30  nan
 J2     14    5     1

 Stage B
 step 1
 residual = 7
 step 2
 residual = 6
 End
"""


def checked(command, value, more=""):
    write(report_txt=REPORT)
    return command("check", config(f"command = 'cat report.txt'\nvalue = {value}", more=more), "--x0", 1.5)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        *[
            (f'after = "displ", column = 3, reduce = "{how}"', value)
            for how, value in {"max": 3, "min": -7, "mean": -2, "sum": -6, "first": -2, "last": 3}.items()
        ],
        ('after = "displ", column = 3, where = { 1 = 2 }', -7),
        ('column = "Head", where = { Node = "J2" }', 14),
        ('column = "Dry", reduce = "max", missing = 3e30', 5),
        ('after = "total volume"', 3.2e-3),
        ('after = "Routing", pattern = "error ="', 2),
        ('until = "Routing", pattern = "error ="', 1),
        ('after = "Stage", occurrence = 1, pattern = "residual ="', 8),
        ('after = "Stage", occurrence = "last", until = "End", pattern = "residual ="', 6),
        ('formula = "2 * a"', 3),
    ],
)
def test_a_value(command, caplog, keys, expected):
    code, out, err = checked(command, f"{{ {keys} }}")
    assert (code, f"value        {float(expected)!r}\n" in out, "until" in caplog.text) == (0, True, False), (
        out + err
    )


def test_a_section_with_no_end_is_its_first_paragraph_with_a_doubt(command, caplog):
    code, out, _ = checked(command, '{ after = "Runoff", pattern = "error =" }')
    assert (code, "value        1.0\n" in out, "Add `until`" in caplog.text) == (0, True, True)


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        ('after = "Stage", pattern = "residual ="', 1, "matches 2 lines"),
        ('after = "Stage B", pattern = "residual ="', 1, "Add `until`"),
        ('after = "Stage B", pattern = "error ="', 1, "below line 25"),
        ('after = "displ", column = 3', 1, "has 3 values. Pick a row with `where`, or add reduce"),
        ('column = 2, reduce = "max"', 1, "tables. Pick one with: "),
        ('column = "Dry", reduce = "max"', 1, "3e+30 on line 22 of the program's output is a solver's mark"),
        ('column = "Spoilt", reduce = "max"', 1, "the value is nan"),
        ('formula = "1 / (a - 1.5)"', 1, "program.value has no value"),
        ('formula = "b"', 2, "unknown variable in program.value: 'b'"),
        ('formula = "a", file = "x"', 2, "does not go with `formula`"),
        ('pattern = "x", column = 2', 2, "not both"),
        ('reduce = "max"', 2, "needs a `column`"),
        ("occurrence = 2", 2, "needs `after`"),
        ('after = "u ("', 2, r"write 'u \('"),
        ('after = "a", occurrence = 0', 2, "counts from 1"),
        ('column = 1, where = "a"', 2, "table of columns and cells"),
    ],
)
def test_a_value_that_is_refused(command, keys, status, message):
    code, _, err = checked(command, f"{{ {keys} }}")
    assert (code, message in err, "Traceback" in err) == (status, True, False), err


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ('b = { formula = "c" }\nc = { formula = "b" }', "formulas depend on each other"),
        ('b = { formula = "a" }\na = { pattern = "error =" }', "names both a variable and a value"),
        ('b = { formula = "c" }\nc = { pattern = "absent" }', "outputs.c: nothing in its output matches"),
        ('b = { formula = "max(1, c)" }\nc = { column = "Spoilt", reduce = "first" }', "the value is nan"),
    ],
)
def test_a_formula_never_rests_on_a_bad_output(command, outputs, message):
    code, _, err = checked(command, '{ formula = "b" }', f"[outputs]\n{outputs}")
    assert (code > 0, message in err) == (True, True), err


MATERIALS = """
depth = { type = "integer", low = 1, high = 6 }
[variables.material.choices]
steel = { E = 210, yield = 3, price = 2.0, file = "s.mat" }
wood = { E = 10, yield = 1, price = 0.5, file = "w.mat" }
"""
BEAM = 'command = "echo {material} {material.file} E = {material.E} stiffness = {stiffness}"'
DESIGN = """
[derived]
stiffness = "material.E * depth^3"
[outputs]
sag = { formula = "1000 / k" }
k = { pattern = "stiffness =" }
[constraints]
stiff = { formula = "sag / material.yield", max = 1.5 }
"""


@pytest.mark.parametrize(
    "value",
    ['{ formula = "material.price * depth" }', '{ function = "price.py:cost" }', '"price.py:from_outputs"'],
)
def test_a_design_with_properties_is_solved_resumed_and_exported(command, caplog, value):
    write(
        price_py="def cost(x):\n    return x['material.price'] * x['depth']\n\n"
        "def from_outputs(x, outputs):\n    "
        "return x['material.price'] * round((outputs['k'] / x['material.E']) ** (1 / 3))\n"
    )
    code, _, err = command(config(f"{BEAM}\nvalue = {value}", "max_evals = 6", MATERIALS, DESIGN))
    assert (code in (0, 1), "never receives" in caplog.text) == (True, False), err
    Path("run.toml").unlink()
    code, out, err = command("resume", "run.h5", "--max-evals", 60, "--json")
    result = json.loads(out)
    assert (code, result["x"], result["fun"]) == (0, {"depth": 5, "material": "wood"}, 2.5), err
    assert result["outputs"] == {"stiff": 0.8, "sag": 0.8, "k": 1250, "stiffness": 1250}
    assert Path("run.h5.best/stdout.txt").read_text() == "wood w.mat E = 10 stiffness = 1250\n"
    assert next(csv.DictReader(io.StringIO(command("export", "run.h5")[1])))["material"] == "wood"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("price = 0.5", "price = 0.6", "properties"), ("1000 / k", "999 / k", "outputs.sag.formula was")],
)
def test_a_resume_notices_another_property_or_formula(command, old, new, message):
    command(config(f'{BEAM}\nvalue = {{ formula = "depth" }}', "max_evals = 6", MATERIALS, DESIGN))
    write(run_toml=Path("run.toml").read_text().replace(old, new))
    code, _, err = command("resume", "run.toml")
    assert (code, message in err) == (2, True), err


@pytest.mark.ranks
def test_a_front_of_a_formula_and_a_function_with_a_doubt():
    write(price_py="def cost(x):\n    return x['material.price'] * x['depth']\n")
    program = 'command = ["printf", "A\\\\nk = {stiffness}\\\\n\\\\nB\\\\nk = 0\\\\n"]'
    more = DESIGN.replace('pattern = "stiffness ="', 'after = "A", pattern = "k ="')
    more += '[objectives]\ncost = "price.py:cost"\nbend = { formula = "2 * sag" }'
    front = answer(cli(config(program, "max_evals = 60", MATERIALS, more), "--json", ranks=2))
    assert front["fun"][0] == [2.5, 1.6]
    assert "section_end" in [warning.code for warning in ppso_mpi.load("run.h5").warnings]


def test_a_resume_notices_an_edited_function(command):
    write(price_py="def cost(x):\n    return x['a']\n")
    assert command(config("command = 'echo {a}'\nvalue = 'price.py:cost'"))[0] == 0
    write(price_py="def cost(x):\n    return 100 * x['a']\n")
    code, _, err = command("resume", "run.h5", "--steps", 3)
    assert (code, "price.py changed" in err) == (2, True), err


@pytest.mark.parametrize(("name", "status"), [("found", 0), ("absent", 1)])
def test_a_function_fails_only_for_a_missing_output_that_it_uses(command, name, status):
    write(price_py=f"def cost(x, outputs):\n    return max(0, outputs['{name}'])\n")
    outputs = '[outputs]\nfound = { pattern = "error =" }\nabsent = { pattern = "nothing" }'
    code, _, err = checked(command, "'price.py:cost'", outputs)
    assert (code, "outputs.absent: nothing" in err) == (status, bool(status)), err


def test_a_python_objective_beside_a_programs_constraint(command):
    write(price_py="def cost(x):\n    return x['a']\n")
    more = '[constraints]\nbig = { pattern = "a =", min = 3 }'
    file = config(
        "command = 'echo a = {a}'", 'objective = "price.py:cost"', "a = { choices = [2, 4, 6] }", more
    )
    assert json.loads(command(file, "--json")[1])["x"] == {"a": 4}


def test_a_formula_constrains_a_python_objective(command):
    write(
        f_py="def f(x):\n    return x['a'] * x['m.price']\n",
        run_toml='objective = "f.py:f"\nmax_evals = 40\n[variables]\na = { choices = [1, 2, 4] }\n'
        "[variables.m.choices]\nx = { price = 3, E = 2 }\ny = { price = 1, E = 1 }\n"
        '[constraints]\nstiff = { formula = "a * m.E", min = 4 }',
    )
    assert json.loads(command("run.toml", "--json")[1])["x"] == {"a": 4, "m": "y"}


def test_an_error_in_a_function_shows_its_traceback_once():
    write(price_py="def cost(x):\n    return open('absent.csv')\n")
    done = cli(config("command = 'echo {a}'\nvalue = 'price.py:cost'"))
    assert (done.returncode, done.stderr.count("open('absent.csv')")) == (1, 1), done.stderr


def test_a_formula_and_a_column_may_be_a_simulated_value(command):
    groups = (
        '[outputs]\nb = { pattern = "b =" }\n[observations.one]\n'
        'measured = 3.0\nsimulated = { formula = "2 * b" }\n'
        '[observations.peak]\nmeasured = 1.5\nsimulated = { column = 3, reduce = "max" }'
    )
    code, out, err = command(config("command = 'echo b = {a}'", "max_evals = 30", more=groups), "--json")
    assert (code, json.loads(out)["x"]["a"]) == (0, pytest.approx(1.5, rel=1e-4)), err


@pytest.mark.parametrize(
    ("variables", "formula", "message"),
    [
        ("[variables.m.choices]\nx = { E = 1 }\ny = { G = 1 }", "1", "x has no G"),
        ("[variables.m.choices]\n25.4 = { E = 1 }", "1", 'put the choice "25.4"'),
        ("[variables.m.choices]\nx = 3", "1", "table of properties"),
        ("[variables.m.choices]\nx = { E = 1 }", "m", "Use a property, such as m.E"),
        ("[variables.m.choices]\nx = { E = 1 }", "m.F", "Did you mean 'm.E'"),
        ('[variables.m.choices]\nx = { E = "a" }', "m.E", "m.E, which is not a number"),
        ('m = { choices = "n" }', "1", "name a variable that has one"),
    ],
)
def test_properties_that_are_refused(command, variables, formula, message):
    code, _, err = command(
        "check", config(f"command = 'echo 1'\nvalue = {{ formula = '{formula}' }}", variables=variables)
    )
    assert (code, message in err) == (2, True), err


def test_a_program_that_reads_20_characters_gets_the_value_that_is_reported(command):
    program = (
        """command = ["sh", "-c", "printf 'a = %.20s b = %.20s' {a} {b}"]\nvalue = { formula = 'read_a' }"""
    )
    more = '[derived]\nb = "-a / 7"\n[outputs]\nread_a = { pattern = "a =" }\nread_b = { pattern = "b =" }'
    assert command(config(program, "steps = 4", "a = [3e-5, 5e-5]", more))[0] == 0
    evaluations = ppso_mpi.load_evaluations("run.h5")
    assert len(evaluations) > 12
    for each in evaluations:
        assert (each.fun, each.outputs["read_b"]) == (each.x["a"], each.outputs["b"])


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_a_shortened_number_fits_and_stays_near(value):
    short = shortened(value)
    assert len(repr(short)) <= 20
    assert math.isclose(short, value, rel_tol=1e-12)
    assert short == value or len(repr(value)) > 20


def test_backspaces_in_a_failure_are_applied(command):
    write(sim_sh="printf 'hour: 1\\b2\\b3\\a ERROR 191' >&2; exit 3")
    code, _, err = command("check", config("command = 'sh sim.sh {a}'"))
    assert (code, "it said 'hour: 3  ERROR 191'" in err) == (1, True), err
