"""What `export` writes is accepted as x0, whatever its names."""

import pytest
from support import Recorder

from ppso_mpi import Choice, pareto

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
