"""What `export` writes is accepted as x0, whatever its names."""

import pytest
from support import Recorder

from ppso_mpi import Choice, minimize, pareto

BOUNDS = {"-a": (0, 1), "kind": Choice(["=sum", "'=quoted", "plain"])}


def trade_off(x):
    return x["-a"], 1 - x["-a"] + (x["kind"] == "plain")


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("objectives", [["+gain", "@cost"], ["step", "kind2"]], ids=str)
def test_an_exported_front_is_a_start(command, objectives, suffix):
    first = pareto(trade_off, BOUNDS, objectives, max_evals=60, seed=1, out="run.h5")
    assert command("export", "run.h5", "front", "--out", f"front.{suffix}")[0] == 0
    recorder = Recorder(trade_off)
    pareto(recorder, BOUNDS, objectives, x0=f"front.{suffix}", max_evals=200, seed=2)
    assert {x["kind"] for x in first.x} >= {"=sum", "'=quoted"}
    assert all(x in first.x for x in recorder.points[:4])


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
