"""What `export` writes is accepted as x0, whatever its names."""

import time
from math import inf
from pathlib import Path

import pytest
from support import Recorder

from ppso_mpi import Choice, minimize, pareto

BOUNDS = {"-a": (0, 1), "kind": Choice(["=sum", "'=quoted", None, (1, 2), "plain"]), "fun": (0, 1)}


def trade_off(x):
    return x["-a"], 1 - x["-a"] + (x["kind"] == "plain")


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("objectives", [["+gain", "@cost"], ["step", "kind2"]], ids=str)
def test_an_exported_front_is_a_start(command, objectives, suffix):
    first = pareto(trade_off, BOUNDS, objectives, max_evals=150, seed=1, out="run.h5")
    assert command("export", "run.h5", "front", "--out", f"front.{suffix}")[0] == 0
    recorder = Recorder(trade_off)
    pareto(recorder, BOUNDS, objectives, x0=f"front.{suffix}", max_evals=400, seed=2)
    assert {x["kind"] for x in first.x} >= {"=sum", "'=quoted", None, (1, 2)}
    assert all(x in first.x for x in recorder.points[:8])


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_an_exported_object_is_found_by_its_name_or_refused(command, suffix):
    def start_from_export(choices):
        def cost(x):
            return x["a"] + (x["kind"] is not choices[2])

        bounds = {"a": (0, 1), "kind": Choice(choices)}
        minimize(cost, bounds, max_evals=200, seed=1, out="run.h5", if_exists="replace")
        assert command("export", "run.h5", "best", "--out", f"best.{suffix}")[0] == 0
        return minimize(cost, bounds, x0=f"best.{suffix}", max_evals=1).x["kind"]

    assert start_from_export([min, max, sum]) is sum
    with pytest.raises(ValueError, match="could be any of 3 choices"):
        start_from_export([{"k": 1}, {"k": 2}, {"k": 3}])


def start_from(command, file, choices):
    """Export a run whose best is the last choice, and return the choice with which `file` starts another."""

    def cost(x):
        return x["a"] + (x["kind"] != choices[-1])

    bounds = {"a": (0, 1), "kind": Choice(choices)}
    minimize(cost, bounds, max_evals=100, seed=1, out="run.h5", if_exists="replace")
    for name in ("best.csv", "best.json"):
        assert command("export", "run.h5", "best", "--out", name)[0] == 0
    return minimize(cost, bounds, x0=file, max_evals=1).x["kind"]


@pytest.mark.parametrize(
    ("file", "choices"),
    [
        ("best.csv", ["", None]),
        ("best.csv", ["1", 1]),
        ("best.csv", ["=a", "'=a"]),
        ("best.csv", [None, inf]),
        ("best.json", [None, inf]),
    ],
    ids=repr,
)
def test_choices_that_an_export_cannot_tell_apart_are_warned_of(command, caplog, file, choices):
    assert start_from(command, file, choices) == choices[0]
    assert caplog.text.count("kind in x0 could be") == 1
    assert start_from(command, "run.h5", choices) == choices[-1]


@pytest.mark.parametrize("file", ["best.csv", "best.json"])
@pytest.mark.parametrize("choices", [[1, 2, inf], [1, Path("a"), "a"], ["'a", "a"], [0, None]], ids=repr)
def test_an_export_starts_with_the_choice_that_was_best(command, caplog, file, choices):
    assert start_from(command, file, choices) == choices[-1]
    assert "x0" not in caplog.text


@pytest.mark.parametrize("file", ["all.csv", "all.json"])
def test_doubt_about_worse_evaluations_does_not_spoil_the_best(command, file):
    def cost(x):
        time.sleep(0.002)  # so that it is logged
        return x["a"] + (x["order"] != 2)

    bounds = {"a": (0, 1), "order": Choice([None, inf, 2])}
    best = minimize(cost, bounds, max_evals=60, seed=1, out="run.h5")
    assert command("export", "run.h5", "evaluations", "--out", file)[0] == 0
    assert minimize(cost, bounds, x0=file, max_evals=1).x == best.x


def test_json_tells_a_number_from_its_text(command):
    assert start_from(command, "best.json", ["1", 1]) == 1


def test_a_point_may_begin_with_a_choice_that_is_a_dict():
    bounds = {"kind": Choice([{"k": 1}, {"k": 2}]), "a": (0, 1)}
    assert minimize(lambda x: x["a"], bounds, x0=[{"k": 2}, 0.5], max_evals=1).x == {
        "kind": {"k": 2},
        "a": 0.5,
    }
