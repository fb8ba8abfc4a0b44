"""The command `compare`: its statistics, and how it shares out and keeps its trials."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from reports import is_picture
from scipy.stats import mannwhitneyu
from support import cli, lines_of

from ppso_mpi import minimize

ALGORITHMS = ("pso", "auto", "ldi-pso:inertia=0.9,0.2:swarms=2")
COMPARE = ("compare", "--algorithms", *ALGORITHMS, "--functions", "sphere")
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
    assert auto["p"] == mannwhitneyu(own, values["pso"]).pvalue
    assert auto["versus baseline"] == "better"
    assert pso["p"] is None
    with Path("comparison/runs.csv").open() as file:
        assert [float(row["fun"]) for row in csv.DictReader(file) if row["algorithm"] == "auto"] == own
    assert is_picture("comparison/convergence.png")


def test_only_new_trials_are_run(command):
    def trials_after(*flags):
        assert command(*COMPARE, *SIZES, *flags)[0] == 0
        return sum(len(lines_of(path)) for path in Path("comparison/trials").iterdir())

    assert trials_after("--runs", 2) == 6
    assert trials_after("--runs", 3) == 9
    assert trials_after("--runs", 1, "--steps", 5) == 12


@pytest.mark.ranks
def test_ranks_share_the_trials(command):
    words = (*COMPARE, *SIZES, "--runs", 4)
    assert cli(*words, "--out", "shared", ranks=2).stdout == command(*words)[1]
    assert len(list(Path("shared/trials").iterdir())) > 1
