"""The user can tell what is happening, and what the answer is."""

import csv
import io
import json
import re
import time
from pathlib import Path

import pytest
from support import config, finish, ranks_of, started, wait_for, write

from ppso_mpi import Choice, Integer, Real, load, load_evaluations, minimize
from ppso_mpi.engine.feedback.progress import Progress
from ppso_mpi.ledger.counts import Status
from ppso_mpi.settings import Settings

# Three calls end, and the rest wait for ever, so the first step is never complete.
THREE_CALLS = "for k in 1 2 3; do mkdir ../../call-$k 2>/dev/null && { sleep 0.5; $THEN; }; done; sleep 500"


def read_until(job, text):
    lines = [job.stderr.readline()]
    while text not in lines[-1]:
        assert lines[-1], lines
        lines.append(job.stderr.readline())
    return lines[-1]


@pytest.mark.ranks
def test_progress_and_show_follow_each_evaluation(command):
    write(sim_sh=THREE_CALLS.replace("$THEN", "echo $1; exit"))
    with started("-m", "ppso_mpi", config('command = "sh sim.sh {a}"'), ranks=3) as job:
        assert "left" in read_until(job, " 3 evals")
        shown = json.loads(command("show", "run.h5", "--json")[1])
        best = min(each.fun for each in load_evaluations("run.h5"))
        assert (shown["nfev"], shown["fun"], shown["x"], load("run.h5").nfev) == (3, best, {"a": best}, 0)
        assert "Still running" in command("show", "run.toml")[1]
        for rank in ranks_of(job):
            rank.kill()
        finish(job)
    wait_for(lambda: "killed" in command("show", "run.h5")[1], 10)
    assert json.loads(command("export", "run.h5", "--format", "json")[1])["fun"] == best


@pytest.mark.ranks
def test_the_first_failure_is_shown_at_once():
    write(sim_sh=THREE_CALLS.replace("$THEN", "echo reading mesh; echo ERROR 17; echo bye >&2; exit 1"))
    with started(
        "-m", "ppso_mpi", config('command = "sh sim.sh {a}"', 'steps = 9\non_error = "skip"'), ranks=2
    ) as job:
        line = read_until(job, "an evaluation failed")
        assert all(part in line for part in ("reading mesh | ERROR 17", "bye"))
        assert Path(re.search(r"files are in (\S+),", line)[1], "stdout.txt").exists()


def test_the_time_left_leaves_out_replayed_evaluations(capsys):
    progress = Progress(Settings(max_evals=1000), Status(nit=5, nfev=100), time.monotonic(), headline=str)
    progress.update(Status(nit=20, nfev=400, replayed=290, seconds=10.0, violation=0.0, value=1.0))
    assert re.search(r"0:(10:00|09:5\d) left", capsys.readouterr().err)


def test_a_setting_that_fell_into_the_variables(command, caplog):
    program = '[program]\ncommand = "echo {a}"\n'
    for table in ("variables", "derived", "constraints", "outputs", "options"):
        write(
            run_toml=f"steps = 1\n{program}[variables]\na = [1, 2]\n"
            + f"[{table}]\n" * (table != "variables")
            + "maximize = true"
        )
        code, _, err = command("run.toml")
        assert (code, f"maximize is inside [{table}]" in err) == (2, True)
    write(run_toml='steps = 1\ncommand = "echo {seed} {a}"\n[variables]\na = [1, 2]\nseed = 4')
    assert command("run.toml")[0] == 0
    assert "seed" not in caplog.text
    write(run_toml='steps = 1\nobjective = "builtins:len"\n[variables]\na = [1, 2]\nmaximize = true')
    assert command("run.toml")[0] == 0
    assert "maximize is inside [variables]" in caplog.text


def test_what_the_user_meant(command):
    assert command(config('command = "echo {a}"'))[0] == 0
    config('command = "echo {a}"', "steps = 3")
    assert json.loads(command("resume", "run.toml", "--json")[1])["nit"] == 3
    assert "mpirun -n 4 python -m ppso_mpi" in command("run.toml", "-n", 4)[2]
    assert "x.csv" in command("export", "run.h5", "--out", "x.xlsx")[2]
    assert not Path("x.xlsx").exists()
    write(bad_toml='command = "echo {a}"\n[parameters]\na = [1, 2]')
    assert "[variables]" in command("bad.toml")[2]


def test_an_earlier_best_is_moved_inside_narrower_bounds(command, caplog):
    problem = ("--function", "sphere", "--dim", 2, "--json")
    assert command(*problem, "--bounds", -1, 1, "--steps", 50, "--out", "old.h5")[0] == 0
    code, out, _ = command(*problem, "--bounds", 0.5, 1, "--max-evals", 1, "--x0", "old.h5")
    assert (code, json.loads(out)["x"]) == (0, [0.5, 0.5])
    assert "outside the bounds of x0, x1" in caplog.text


def test_columns_have_distinct_names(command):
    write(sim_sh="echo time = 7; echo $1")
    config(
        'command = "sh sim.sh {fun} {step}"',
        variables="fun = [1, 2]\nstep = [5, 6]",
        more="[outputs]\nstep = { pattern = 'time =' }",
    )
    assert command("run.toml")[0] == 0
    for what in ("best", "evaluations"):
        header, row, *_ = csv.reader(io.StringIO(command("export", "run.h5", what)[1]))
        cells = dict(zip(header, row))
        assert (len(cells), cells["x.fun"], cells["outputs.step"]) == (len(header), cells["fun"], "7.0")


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_a_start_on_a_log_scale_is_run_as_given(algorithm):
    bounds = {"k": Real(1, 1e6, log=True)}
    settings = {"algorithm": algorithm, "steps": 2, "seed": 1, "out": "run.h5", "if_exists": "resume"}
    for x0 in ({"k": 2000}, None):
        result = minimize(lambda x: abs(x["k"] - 2000), bounds, x0=x0, **settings)
        assert (result.x, result.fun) == ({"k": 2000}, 0)


def test_the_result_names_the_variables_on_a_bound(command):
    bounds = {
        "low": (0, 1),
        "high": Real(1, 9, log=True),
        "n": Integer(0, 5),
        "mid": (0, 1),
        "c": Choice([1, 2]),
        "g": 3,
    }
    result = minimize(
        lambda x: x["low"] - x["high"] - x["n"] + (x["mid"] - 0.5) ** 2 + x["c"],
        bounds,
        max_evals=2000,
        seed=1,
        out="run.h5",
    )
    assert result.on_bound == load("run.h5").on_bound == {"low": "lower", "high": "upper", "n": "upper"}
    assert "low (lower), high (upper), n (upper)" in command("show", "run.h5")[1]


def slow_bowl(x):
    time.sleep(0.0011)
    return (x["a"] - 1) ** 2 + (x["kind"] == "=b")


@pytest.mark.parametrize("form", ["list", "run.h5.evals", "table.csv", "table.json"])
def test_an_earlier_runs_evaluations_as_the_start(command, form):
    bounds, seen = {"a": (-5, 5), "kind": Choice(["=b", 2])}, []
    minimize(slow_bowl, bounds, max_evals=80, seed=1, out="run.h5", constraints=lambda x: x["a"] - 0.5)
    earlier = load_evaluations("run.h5")
    if form.startswith("table"):
        assert command("export", "run.h5", "evaluations", "--out", form)[0] == 0
    minimize(
        lambda x: seen.append(x) or 0,
        bounds,
        x0=earlier if form == "list" else form,
        swarms=1,
        particles=5,
        steps=1,
    )
    assert seen == [each.x for each in sorted(earlier, key=lambda each: (each.violation, each.fun))[:5]]
    assert all(each.outputs == {"constraint_0": each.x["a"] - 0.5} for each in earlier)


@pytest.mark.parametrize("fun", [lambda x: x[0], lambda x: 0.0])
def test_the_result_has_the_constraints_values_at_its_point(fun):
    constraints = [lambda x: 1 - x[0], lambda x: x - 4]
    result = minimize(fun, [(0, 5)] * 2, constraints=constraints, steps=20, seed=2, out="run.h5")
    expected = {"constraint_0": 1 - result.x[0], "constraint_1": (result.x - 4).tolist()}
    assert result.outputs == load("run.h5").outputs == expected
