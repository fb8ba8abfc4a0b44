"""A setting means the same in each spelling that its check accepts, as a flag or in a config file."""

import json

import pytest
from support import config

from ppso_mpi.cli.arguments import parse
from ppso_mpi.config.flags import with_flags

OBSERVED = """
command = "sh -c 'echo {a}; echo 2; echo 4'"
[observations.level]
measured = [1.5, 2, 3]
simulated = { column = 1 }
"""


def result_of(command, *words):
    code, out, err = command(*words, "--json", "--force")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("key", "usual", "other"),
    [
        ("metric", "nse", "NSE"),
        ("metric", "kge", " Kge "),
        ("loss", "huber", "Huber"),
        ("on-error", "skip", "SKIP"),
        ("algorithm", "pso", "PSO"),
    ],
)
def test_a_word_may_be_in_any_letter_case(command, key, usual, other):
    expected = result_of(command, config(OBSERVED), f"--{key}", usual)
    assert result_of(command, config(OBSERVED), f"--{key}", other) == expected
    assert result_of(command, config(OBSERVED, f'steps = 2\n{key} = "{other}"')) == expected


def test_flags_are_checked_before_anything_reads_them():
    flags = with_flags(
        {}, parse(["--loss", "Huber", "--on-error", "SKIP", "--max-time", "2m", "--steps", "1e2"])
    )
    assert (flags["loss"], flags["on_error"], flags["max_time"], flags["steps"]) == (
        "huber",
        "skip",
        120,
        100,
    )


def test_a_switch_may_be_a_word(command):
    program = 'command = "echo {a}"'
    expected = result_of(command, config(program))
    assert result_of(command, config(program, 'steps = 2\nmaximize = "no"\nvectorized = "Off"')) == expected


@pytest.mark.parametrize("direction", ["max", "MAX", "maximise"])
def test_an_objective_that_is_named_like_a_setting(command, direction):
    tables = f'[derived]\ntarget = "a"\ncost = "a * a"\n[objectives]\ntarget = "{direction}"\ncost = "min"'
    result = result_of(command, config('command = "echo {target} {cost}"', more=tables))
    assert result["objectives"] == {"target": "max", "cost": "min"}


@pytest.mark.parametrize("word", ["none", "None", " NONE "])
def test_no_launcher(command, word):
    program = f'command = "echo {{a}}"\nlauncher = "{word}"'
    code, out, _ = command("check", config(program, "steps = 2\nranks_per_evaluation = 2"))
    assert code == 0
    assert "echo 1.45" in out
    assert "mpirun" not in out
    assert "mpiexec" not in out


def test_the_baseline_of_a_comparison(command):
    words = ("compare", "--algorithms", "pso", "apso", "--functions", "sphere", "--steps", 2, "--runs", 3)
    code, out, _ = command(*words, "--baseline", "APSO")
    assert (code, out) == command(*words, "--baseline", "apso")[:2]
