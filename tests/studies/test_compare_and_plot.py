import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.stats import mannwhitneyu
from support import ROOT, cli, lines_of, python

from ppso_mpi import minimize

COMPARE = (
    "compare",
    "--algorithms",
    "pso",
    "auto",
    "ldi-pso:inertia=0.9,0.2:swarms=2",
    "--functions",
    "sphere",
)
SIZES = ("--dim", 3, "--steps", 12, "--particles", 4, "--json", "--quiet")


def test_the_table_matches_separate_runs(command):
    pso, auto, _ = json.loads(command(*COMPARE, *SIZES, "--runs", 6)[1])
    values = {
        name: [
            minimize("sphere", [(-100, 100)] * 3, algorithm=name, particles=4, steps=12, seed=s).fun
            for s in range(6)
        ]
        for name in ("pso", "auto")
    }
    own = values["auto"]
    expected = [np.mean(own), np.std(own, ddof=1), np.median(own), min(own), max(own)]
    assert [auto[name] for name in ("mean", "deviation", "median", "best", "worst")] == expected
    assert (auto["p"], auto["versus baseline"], pso["p"]) == (
        mannwhitneyu(own, values["pso"]).pvalue,
        "better",
        None,
    )
    with Path("comparison/runs.csv").open() as file:
        assert [float(row["fun"]) for row in csv.DictReader(file) if row["algorithm"] == "auto"] == own
    assert is_picture("comparison/convergence.png")


def test_only_new_trials_are_run(command):
    def trials_after(*flags):
        assert command(*COMPARE, *SIZES, *flags)[0] == 0
        return sum(len(lines_of(path)) for path in Path("comparison/trials").iterdir())

    assert [
        trials_after("--runs", 2),
        trials_after("--runs", 3),
        trials_after("--runs", 1, "--steps", 5),
    ] == [6, 9, 12]


@pytest.mark.ranks
def test_ranks_share_the_trials(command):
    words = (*COMPARE, *SIZES, "--runs", 4)
    assert cli(*words, "--out", "shared", ranks=2).stdout == command(*words)[1]
    assert len(list(Path("shared/trials").iterdir())) > 1


def is_picture(path):
    with Image.open(path) as image:
        return len(np.unique(np.asarray(image.convert("L")))) > 20


@pytest.mark.parametrize(
    ("algorithm", "kinds"),
    [("ilp-pso", ["ladder", "acceptance"]), ("apso", ["state", "coefficients"]), ("auto", ["budget"])],
)
@pytest.mark.long
def test_panels(command, algorithm, kinds):
    minimize("rastrigin", [(-5, 5)] * 2, algorithm=algorithm, swarms=4, steps=40, out="run.h5")
    for flags in ([], [word for kind in kinds for word in ("--kind", kind)]):
        assert command("plot", "run.h5", *flags, "--out", "run.png")[0] == 0
        assert is_picture("run.png")


def test_swarms_several_runs_and_refusals(command):
    minimize("rastrigin", [(-5, 5)] * 2, algorithm="pso", steps=5, out="$a_{.h5")
    minimize("rastrigin", [(-5, 5)] * 3, algorithm="pso", steps=5, out="$b$.h5")
    assert command("plot", "$a_{.h5", "--out", "moving.gif")[0] == 0
    with Image.open("moving.gif") as animation:
        assert animation.n_frames == 5
    assert command("plot", "$a_{.h5", "$b$.h5", "--out", "both.png")[0] == 0
    assert is_picture("both.png")
    assert "2 variables" in command("plot", "$b$.h5", "--kind", "swarms", "--out", "x.png")[2]
    assert "It has: convergence" in command("plot", "$b$.h5", "--kind", "ladder", "--out", "x.png")[2]
    assert ".svg" in command("plot", "$b$.h5", "--out", "x.doc")[2]


def test_a_missing_matplotlib_gives_the_install_command():
    script = (
        "import sys; sys.modules['matplotlib'] = None; from ppso_mpi.cli.main import main; sys.exit(main())"
    )
    done = python("-c", script, "plot", "run.h5", "--out", "a.png")
    assert done.returncode == 2
    assert "pip install 'ppso-mpi[plot]'" in done.stderr


@pytest.mark.parametrize("paper", ["suzuki", "chang", "begum", "chai", "sugimoto"])
def test_every_papers_settings_are_valid(paper, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts/papers")
    __import__(paper)
    for experiment in sys.modules[paper].experiments(full=True):
        assert len({cell.digest() for cell in experiment.cells}) == len(experiment.cells)
        assert experiment.baseline in {cell.algorithm for cell in experiment.cells}


@pytest.mark.long
def test_a_quick_reproduction():
    done = python(ROOT / "scripts/papers/reproduce.py", "sugimoto", "--only", "table", "--steps", 20)
    assert done.returncode == 0, done.stderr
    assert "(210.7)" in done.stdout
    assert len(lines_of(Path("results/sugimoto-table-quick/summary.csv"))) == 17
