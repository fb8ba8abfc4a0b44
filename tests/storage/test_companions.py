"""A run file that is renamed, moved or copied, and the log and the folders beside it."""

import json
import shutil
from pathlib import Path

import pytest
from support import config

from ppso_mpi import load, load_evaluations


@pytest.fixture
def monday(command):
    """A finished run of a program, whose file alone has been renamed."""
    assert command(config('command = "echo {a}"\ncopy = ["."]'))[0] == 0
    evaluations = load_evaluations("run.h5")
    Path("run.h5").rename("monday.h5")
    return evaluations


def best_value_in(folder):
    return json.loads(Path(folder, "ppso-mpi-best.json").read_text())["fun"]


def test_a_renamed_run_finds_its_log_and_its_best_files(command, monday):
    assert load_evaluations("monday.h5") == monday != []
    assert "run.h5.best" in command("show", "monday.h5")[1]


@pytest.mark.parametrize("flags", [[], ["--force"], ["--resume"]], ids=str)
def test_a_new_run_under_the_old_name_deletes_nothing(command, caplog, monday, flags):
    previous = Path("run.h5.prev").read_bytes()
    assert command("run.toml", "--seed", 2, *flags)[0] == 0
    assert "run.old-1.h5" in caplog.text
    assert load_evaluations("monday.h5") == monday
    assert best_value_in("run.old-1.h5.best") == load("monday.h5").fun
    assert Path("run.old-1.h5.prev").read_bytes() == previous
    assert len(load_evaluations("run.h5")) == load("run.h5").nfev

    assert command("run.toml", "--seed", 3, "--force")[0] == 0
    assert load_evaluations("monday.h5") == monday


def test_a_resume_takes_them_along(command, monday):
    command("run.toml", "--seed", 2)
    assert command("resume", "monday.h5", "--steps", 4)[0] == 0
    assert len(load_evaluations("monday.h5")) == load("monday.h5").nfev > len(monday)
    assert best_value_in("monday.h5.best") == load("monday.h5").fun
    assert not list(Path().glob("*old*"))


def test_a_resume_under_another_runs_name_leaves_that_runs_files_whole(command, monday):
    command("run.toml", "--seed", 2, "--out", "tuesday.h5")
    Path("tuesday.h5").rename("run.h5")
    assert command("resume", "run.h5", "--steps", 4)[0] == 0
    assert len(load_evaluations("run.h5")) == load("run.h5").nfev
    assert load_evaluations("monday.h5") == monday
    assert best_value_in("run.old-1.h5.best") == load("monday.h5").fun


def test_two_runs_that_swap_names_keep_their_own(command, monday):
    command("run.toml", "--seed", 2, "--out", "tuesday.h5")
    tuesday = load_evaluations("tuesday.h5")
    Path("tuesday.h5").rename("run.h5")
    Path("monday.h5").rename("tuesday.h5")
    assert (load_evaluations("tuesday.h5"), load_evaluations("run.h5")) == (monday, tuesday)
    for name in ("tuesday.h5", "run.h5"):
        assert command("resume", name, "--steps", 4)[0] == 0
        assert len(load_evaluations(name)) == load(name).nfev
        assert best_value_in(f"{name}.best") == load(name).fun


def test_a_copy_takes_nothing_from_the_original_and_says_how_to_give_it_a_log(command, caplog, monday):
    shutil.copy("monday.h5", "run.h5")
    assert command("export", "monday.h5", "evaluations")[0] == 2
    assert command("resume", "monday.h5", "--steps", 4)[0] == 0
    assert "put its folders beside it, as monday.h5.evals" in caplog.text
    assert load_evaluations("run.h5") == monday
