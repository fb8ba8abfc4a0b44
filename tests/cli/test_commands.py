import csv
import io
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from support import OBJECTIVES, bits, cli, python

from ppso_mpi import Choice, checks, load, minimize

QUICK = ("--function", "sphere", "--steps", 5, "--seed", 1)


def test_no_arguments_solve_a_problem_and_say_what_next(command):
    code, out, _ = command()
    (path,) = Path().glob("*.h5")
    assert (code, load(path).stop_reason) == (0, "target")
    assert "--objective" in out
    last = {name: column[-1] for name, column in load(path).history.items()}
    assert "combined-pso" in command("show", path)[1]
    assert all(f"{best:.3e}" in out for best in last["best"])
    assert min(last["exchanges"].sum(), last["migrations"].sum()) > 0
    assert f"{last['exchanges'].sum() / 2:,.0f} exchanges" in out
    assert f"{last['migrations'].sum():,.0f} migrations" in out


@pytest.mark.parametrize("option", ["methods=cma-es", "characters=cloud"])
def test_an_option_that_only_auto_has_selects_it_for_the_demonstration(command, option):
    assert command("--set", option, "--steps", 2, "--out", "run.h5")[0] == 0
    assert "auto" in command("show", "run.h5")[1]


def test_flags_reach_the_run(command):
    flags = "--function griewank --dim 3 --bounds -1e3 1e3 --algorithm ldi-pso --swarms 2 --particles 1e1"
    more = "--set inertia=[0.8,0.3] --set vmax=10% --set c1=1 --seed 4 --max-evals 1_000 --x0 -1 2 3"
    code, out, err = command(*flags.split(), *more.split(), "--out", "run.h5", "--json")
    options = {"inertia": (0.8, 0.3), "vmax": "10%", "c1": 1}
    settings = {"swarms": 2, "particles": 10, "seed": 4, "max_evals": 1000, "x0": [-1, 2, 3]}
    expected = minimize("griewank", [(-1e3, 1e3)] * 3, algorithm="ldi-pso", options=options, **settings)
    assert (code, bits(json.loads(out))) == (0, bits(expected))
    assert command("show", "run.h5", "--json")[1] == out
    assert "seed 4" in err
    assert "\r" not in err


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("90s", 90), ("10m", 600), ("1.5H", 5400), ("01:02:03", 3723), ("2-00:00:01", 172_801)],
)
def test_times(text, seconds):
    assert checks.duration("time", text) == seconds


def test_resume_and_force(command):
    assert command(*QUICK, "--out", "run.h5", "--resume")[0] == 0
    code, _, err = command(*QUICK, "--out", "run.h5")
    assert code == 2
    assert "--force" in err
    assert (
        json.loads(command("--function", "sphere", "--steps", 8, "--out", "run.h5", "--resume", "--json")[1])[
            "seed"
        ]
        == 1
    )
    assert json.loads(command("resume", "run.h5", "--steps", 11, "--json")[1])["nit"] == 11
    assert json.loads(command(*QUICK, "--out", "run.h5", "--force", "--json")[1])["nit"] == 5


def test_resume_takes_no_other_run_file(command):
    assert command(*QUICK, "--out", "run.h5")[0] == 0
    before = Path("run.h5").read_bytes()
    code, _, err = command("resume", "run.h5", "--out", "other.h5", "--steps", 11)
    assert code == 2
    assert "--out" in err
    assert Path("run.h5").read_bytes() == before


def test_resume_finds_the_objective_from_another_folder(command, monkeypatch, tmp_path):
    Path("model_a.py").write_text("def f(x): return x[0]\ndef g(x): return -x[0]")
    problem = ("--dim", 1, "--bounds", 0, 1, "--steps", 2, "--out", "run.h5")
    assert command("--objective", "model_a.py:f", *problem)[0] == 0
    assert "model_a.py:g" in command("--objective", "model_a.py:g", *problem, "--resume")[2]
    monkeypatch.chdir(tmp_path.parent)
    assert json.loads(command("resume", tmp_path / "run.h5", "--steps", 4, "--json")[1])["nit"] == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--function rastrign", "Did you mean 'rastrigin'"),
        ("--step 5", "Did you mean '--steps'"),
        ("shw run.h5", "Did you mean 'show'"),
        ("--steps many", "steps must be a number"),
        ("--bounds 5 -5", "lower bound"),
        ("--bounds -inf inf", "finite"),
        ("--set c1", "KEY=VALUE"),
        ("--algorithm pso --set inertai=1", "Did you mean 'inertia'"),
        ("--function cec2013:29", "cec2013:28"),
        ("--function cec2013:1 --dim 7", "dimensions"),
        ("--function sphere --objective a.py:f", "not allowed"),
        ("--objective missing.py:f --dim 1 --bounds 0 1", "no file"),
        ("--objective missing:f --dim 1 --bounds 0 1", "no module"),
        ("--objective math:sqr --dim 1 --bounds 0 1", "Did you mean 'sqrt'"),
        ("--objective math:sqrt", "--bounds"),
        ("--command no-such-program --dim 1 --bounds 0 1", "cannot be run"),
        ("--dim 1e9", "GiB"),
        ("--particles 1e12", "GiB"),
        ("--resume", "--out"),
        ("--out /dev/null/run.h5", "cannot write"),
        ("--out .", "not a regular file"),
        ("missing.toml", "cannot read"),
        ("show missing.h5", "no run file"),
        ("compare --algorithms pso", "needs problems"),
    ],
)
def test_bad_input_gets_one_line(command, words, message):
    code, out, err = command(*words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(Path().iterdir())


def test_always_nan_fails_with_valid_json(command):
    code, out, _ = command(
        "--objective", f"{OBJECTIVES}:always_nan", "--dim", 2, "--bounds", 0, 1, "--steps", 3, "--json"
    )
    result = json.loads(out, parse_constant=pytest.fail)
    assert (code, result["success"], result["fun"]) == (1, False, None)


def test_an_error_in_the_users_code_shows_their_traceback(command):
    Path("model_b.py").write_text("def f(x):\n    return {}['k']")
    code, _, err = command("--objective", "model_b.py:f", "--dim", 1, "--bounds", 0, 1, "--quiet")
    assert (code, err.count("Traceback"), err.count("File ")) == (1, 1, 1)
    assert "model_b.py" in err
    assert "x = [" in err


def test_list(command):
    out = command("list")[1]
    assert all(name in out for name in ("ilp-pso", "exchange_every=10", "schwefel", "bbob:1-24"))


def test_reading_commands_load_no_numba_mpi_or_user_code(command):
    Path("model_c.py").write_text("open('ran', 'w').close()\ndef f(x): return x[0]")
    command("--objective", "model_c.py:f", "--dim", 2, "--bounds", 0, 1, "--steps", 3, "--out", "run.h5")
    Path("ran").unlink()
    script = """
import sys
from ppso_mpi.cli.main import main
for words in ("--help", "show run.h5", "export run.h5", "plot run.h5 --kind swarms --out a.png"):
    assert main(words.split()) == 0
assert not {"numba", "mpi4py"} & sys.modules.keys()
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert not Path("ran").exists()


def test_export_keeps_text_as_text(command):
    minimize(lambda x: x["-a"], {"-a": (-2, -1), "=b": Choice(["=1+1"])}, steps=4, swarms=2, out="run.h5")
    header, row = csv.reader(io.StringIO(command("export", "run.h5")[1]))
    assert header[:3] == ["'-a", "'=b", "fun"]
    assert row[1] == "'=1+1"
    assert float(row[0]) == float(row[2]) == load("run.h5").fun
    assert command("export", "run.h5", "history", "--out", "history.json")[0] == 0
    history = json.loads(Path("history.json").read_text())
    assert [each["best"] for each in history] == load("run.h5").history["best"].ravel().tolist()
    assert command("export", "run.h5", "--out", "run.h5")[0] == 2


def test_progress_is_live_on_a_terminal():
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "ppso_mpi", *map(str, QUICK)]
    subprocess.run(
        arguments, stderr=theirs, stdout=subprocess.DEVNULL, env={**os.environ, "TERM": "xterm"}, check=True
    )
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert shown.count("\rstep ") >= 2
    assert all(word in shown for word in ("best", "/s", "left"))


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"])
def test_the_wrong_launcher_is_explained(variable):
    done = cli(*QUICK, env={variable: 4})
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "wrong launcher" in done.stderr


def test_a_batch_script_may_start_one_plain_process(command, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    assert command(*QUICK)[0] == 0


def test_a_launch_with_no_mpi_library_is_explained():
    done = cli(*QUICK, env={"PMI_SIZE": 2, "MPI4PY_LIBMPI": "missing.so"})
    assert done.returncode == 2
    assert "ppso-mpi[mpich]" in done.stderr


def test_a_damaged_or_unwritable_compile_cache_is_survived(tmp_path):
    script = "from ppso_mpi.swarm.streams import *; print(draw(first_counters(1, range(1)), ()))"
    nowhere = {"NUMBA_CACHE_DIR": "/dev/null/a", "XDG_CACHE_HOME": "/dev/null/b", "TMPDIR": tmp_path}
    first = python("-c", script, env=nowhere)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert python("-c", script, env=nowhere).stdout == first.stdout != ""
    assert index.stat().st_size > 0


def test_the_objectives_prints_stay_out_of_the_json(command):
    Path("model_e.py").write_text("print('loading')\ndef f(x): return print('at', x) or x[0]")
    _, out, err = command("--objective", "model_e.py:f", "--dim", 1, "--bounds", 0, 1, "--steps", 2, "--json")
    assert json.loads(out)["nfev"] == err.count("at [")
