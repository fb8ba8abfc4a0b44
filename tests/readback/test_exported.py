"""What `export` writes is accepted as x0, whatever its names."""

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


@pytest.mark.parametrize("choices", [[None, ""], [1, "1"]], ids=repr)
def test_choices_that_a_cell_cannot_tell_apart_need_json(command, choices):
    def cost(x):
        return x["a"] + (x["kind"] != choices[0])

    bounds = {"a": (0, 1), "kind": Choice(choices)}
    minimize(cost, bounds, max_evals=100, seed=1, out="run.h5")
    for name in ("best.csv", "best.json"):
        assert command("export", "run.h5", "best", "--out", name)[0] == 0
    with pytest.raises(ValueError, match=r"kind .* JSON"):
        minimize(cost, bounds, x0="best.csv", max_evals=1)
    assert minimize(cost, bounds, x0="best.json", max_evals=1).x["kind"] == choices[0]


def test_a_point_may_begin_with_a_choice_that_is_a_dict():
    bounds = {"kind": Choice([{"k": 1}, {"k": 2}]), "a": (0, 1)}
    assert minimize(lambda x: x["a"], bounds, x0=[{"k": 2}, 0.5], max_evals=1).x == {
        "kind": {"k": 2},
        "a": 0.5,
    }
