"""Passing variables to a program: placeholders, formats, derived variables and several commands."""

import csv
import io
import json
import math
from pathlib import Path

import pytest
from support import config, lines_of, write

from ppso_mpi import load, load_evaluations
from ppso_mpi.errors import InputError
from ppso_mpi.models.program.template import Template
from ppso_mpi.problem.search_space.derived import Derived


def test_other_braces_are_left_alone():
    point = {"a": 0.1 + 0.2, "n": 3}
    text = '{"a": {a}, "b": {"n": {n:03d}}} ${HOME} {{a}} {print $1}'
    filled = '{"a": 0.30000000000000004, "b": {"n": 003}} ${HOME} {a} {print $1}'
    assert Template(text, point, "here").fill(point) == filled


@pytest.mark.parametrize(
    ("marks", "text", "filled"),
    [
        (("<<", ">>"), "{r} <<r>> << n:03d >> a << b", "{r} 0.5 003 a << b"),
        (("@", "@"), "@r@@n@ me@x y @r@", "0.53 me@x y 0.5"),
        (("${", "}"), "{r} ${r}", "{r} 0.5"),
    ],
)
def test_other_delimiters(marks, text, filled):
    point = {"r": 0.5, "n": 3}
    assert Template(text, point, "here", marks).fill(point) == filled


def test_a_decks_own_braces_are_pointed_out(command, caplog):
    write(rc_cir_tpl=".param r = 5\nR1 {r}\nR2 {R}\n")
    assert command(config('command = "cat rc.cir"\ntemplate = "rc.cir.tpl"', variables="R = [1, 2]"))[0] == 0
    assert all(part in caplog.text for part in ("line 2", "{r}", "delimiters"))


def test_a_value_too_wide_for_its_columns(command, caplog):
    program, variables = 'command = "cat in"\ntemplate = "in.tpl"', "k = [1, 30000]\ns = [0, 1]"
    write(in_tpl="{k:8.3f}{s:8.3f}")
    code, _, err = command(config(program, variables=variables))
    assert code == 2
    assert "k = 30000.000 is wider" in err
    write(in_tpl="{k:8.3f} {s:8.3f}")
    assert command("run.toml")[0] == 0
    assert "k = 30000.000 is wider" in caplog.text


@pytest.mark.parametrize(
    ("bounds", "style", "values"),
    [
        ("[0, 1]", ".1f", [k / 10 for k in range(11)]),
        ("[0.06, 0.47]", "5.1f", [0.1, 0.2, 0.3, 0.4]),
        ("{ low = 0.1, high = 0.9, log = true }", ".1f", [k / 10 for k in range(1, 10)]),
    ],
)
def test_a_short_format_limits_the_variable_to_what_runs(command, tmp_path, bounds, style, values):
    write(sim_sh=f'echo $1 >> {tmp_path}/calls; awk "BEGIN {{ print ($1 - 0.32)^2 }}"')
    assert command(config(f'command = "sh sim.sh {{k:{style}}}"', "max_evals = 64", f"k = {bounds}"))[0] == 0
    assert sorted(map(float, lines_of(Path("calls")))) == values
    assert (load("run.h5").x, load("run.h5").stop_reason) == ({"k": 0.3}, "exhausted")


def test_significant_digits_are_reported_as_they_ran(command):
    assert command(config('command = "echo {a:.2e}"', "steps = 3"))[0] == 0
    assert all(each.fun == each.x["a"] == round(each.fun, 2) for each in load_evaluations("run.h5"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * a^2 + 1", 19),
        ("-a ** 2", -9),
        ("7 // 2 + 7 % a", 4),
        ("max(a, sqrt(16), pi)", 4),
        ("c / 2", 3.5),
    ],
)
def test_arithmetic(text, value):
    assert Derived({"b": text, "c": "a + 4"}, ["a"], []).values({"a": 3})["b"] == value


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os').system('touch ran')", "open('ran', 'w')", "a.real", "[a][0]", "(lambda: 1)()"),
        *("'a' * 3", "a if a else 1", "b + 1", "word", "aa", "a +", "sqrt()", "(" * 900 + "a" + ")" * 900),
    ],
)
def test_an_expression_never_runs_as_code(text):
    with pytest.raises(InputError, match="derived"):
        Derived({"b": text}, ["a"], ["word"])
    assert not Path("ran").exists()


@pytest.mark.parametrize("text", ["1 / (a - a)", "9^9^9^9", "sqrt(-a)", "(-a)^0.5", "1e308 * 10 * a"])
def test_a_derived_variable_with_no_value_fails_its_evaluation(command, text):
    code, _, err = command(config('command = "echo {b}"', more=f'[derived]\nb = "{text}"'), "--quiet")
    assert (code, err.count("\n")) == (1, 1)
    assert "derived.b has no value" in err


def test_a_python_objective_gets_the_derived_variables(command):
    Path("derived_model.py").write_text("def f(x): return (x['area'] - 4) ** 2")
    tables = '[variables]\nr = [0, 5]\n[derived]\narea = "pi * r^2"'
    write(run_toml=f'objective = "derived_model.py:f"\nout = "run.h5"\nmax_evals = 400\nseed = 1\n{tables}')
    assert command("run.toml")[0] == command("resume", "run.h5", "--max-evals", 600)[0] == 0
    result = load("run.h5")
    assert result.x["r"] == pytest.approx(math.sqrt(4 / math.pi), rel=1e-4)
    assert result.outputs == {"area": math.pi * result.x["r"] ** 2}
    Path("run.toml").write_text(Path("run.toml").read_text().replace("r^2", "r^3"))
    assert "derived.area was" in command("run.toml", "--resume")[2]


CHAIN = """commands = ["sh mesh.sh", ["sh", "solve.sh", "{n}"]]
template = ["a.in.template", { from = "b.txt", to = "sub/b.in", delimiters = ["<", ">"] }]
value = { pattern = "cost =" }
"""
TABLES = """[derived]
b = "2 * a"
[constraints]
load = { pattern = "load =", min = 3 }
[outputs]
cells = { pattern = "cells:" }
absent = { file = "nothing.txt" }
"""


def chain():
    write(
        mesh_sh="cp a.in mesh; echo cells: 12",
        solve_sh="echo cost = $(cat mesh); echo load = $(cat sub/b.in)",
    )
    write(a_in_template="{a}", b_txt="<b>")
    return config(
        CHAIN, "steps = 5", "a = [1, 2]\nn = { type = 'integer', low = 1, high = 3 }\nspare = [0, 1]", TABLES
    )


def test_several_templates_commands_and_outputs(command):
    code, out, _ = command(chain(), "--json")
    result = json.loads(out)
    assert (code, result["outputs"]) == (
        0,
        {"load": 2 * result["fun"], "cells": 12, "absent": None, "b": 2 * result["fun"]},
    )
    assert result["fun"] == result["x"]["a"] >= 1.5
    assert command("resume", "run.h5", "--steps", 6)[0] == 0
    rows = list(csv.DictReader(io.StringIO(command("export", "run.h5", "evaluations")[1])))
    assert len(rows) == load("run.h5").nfev
    assert all(float(row["load"]) == float(row["b"]) == 2 * float(row["a"]) for row in rows)
    assert [int(row["number"]) for row in rows] == sorted({int(row["number"]) for row in rows})


def test_a_failed_command_ends_the_row(command):
    code, _, err = command(config('commands = ["true", "false", "touch ../../ran"]'), "--quiet")
    assert (code, Path("ran").exists()) == (1, False)
    assert "command 2 (false) exited with status 1" in err


def test_the_last_number_is_the_last_commands(command):
    assert "printed nothing" in command(config('commands = ["echo {a}", "true"]'))[2]


def test_check_shows_one_evaluation_and_leaves_nothing(command, caplog):
    chain()
    before = set(Path().iterdir())
    code, out, _ = command("check", "run.toml")
    assert (code, set(Path().iterdir())) == (0, before)
    for shown in (
        "solve.sh 2",
        "sub/b.in",
        "1* 2.9",
        "from: cost = 1.45",
        "load = 2.9",
        "broken here",
        "30 evaluations",
    ):
        assert shown in out
    assert "never receives spare" in caplog.text
    assert command("check", "run.toml", "--keep", "kept")[0] == 0
    assert Path("kept/mesh").read_text() == "1.45"


def test_check_explains_a_failure(command):
    write(sim_sh="echo no licence >&2; exit 4")
    code, out, err = command("check", config('command = "sh sim.sh {a}"', 'on_error = "skip"'))
    assert (code, "sim.sh 1.45" in out) == (1, True)
    assert "no licence" in err
    assert Path(err.split("its files are in ")[1].strip(), "stderr.txt").exists()
