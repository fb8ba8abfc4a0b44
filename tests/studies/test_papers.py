"""The scripts that rerun the papers' experiments."""

import importlib
from pathlib import Path

import pytest
from support import ROOT, lines_of, python


@pytest.mark.parametrize("paper", ["suzuki", "chang", "begum", "chai", "sugimoto"])
def test_every_papers_settings_are_valid(paper, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts/papers")
    for experiment in importlib.import_module(paper).experiments(full=True):
        assert len({cell.digest() for cell in experiment.cells}) == len(experiment.cells)
        assert experiment.baseline in {cell.algorithm for cell in experiment.cells}


@pytest.mark.long
def test_a_quick_reproduction():
    done = python(ROOT / "scripts/papers/reproduce.py", "sugimoto", "--only", "table", "--steps", 20)
    assert done.returncode == 0, done.stderr
    assert "(210.7)" in done.stdout
    assert len(lines_of(Path("results/sugimoto-table-quick/summary.csv"))) == 17
