import json
import re
import shutil

import pytest
from support import ROOT, python

EXAMPLES = ROOT / "examples"


@pytest.mark.ranks
@pytest.mark.long
def test_the_ode_fit():
    done = python(EXAMPLES / "predator_prey.py", ranks=2)
    assert done.returncode == 0, done.stderr
    first, second = re.findall(r"rates \[(.*?)\]", done.stdout)
    assert first == second
    assert [float(each) for each in first.split()] == pytest.approx([1.1, 0.4, 0.1, 0.5], rel=0.03)


@pytest.mark.long
def test_the_pressure_vessel(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from pressure_vessel import design, too_small, too_thin

    results = [design(seed) for seed in range(2)]
    assert all(max(*too_thin(each.x), too_small(each.x)) <= 0 for each in results)
    assert 6059.7 < min(each.fun for each in results) < 1.01 * 6059.714


def test_the_simulator_with_a_template(command):
    shutil.copytree(EXAMPLES / "simulator", "simulator", ignore=shutil.ignore_patterns("*.h5*"))
    code, out, _ = command("simulator/run.toml", "--json")
    expected = {
        "conductance": pytest.approx(1.5, rel=0.02),
        "ambient": pytest.approx(21, abs=0.3),
        "convection": "forced",
    }
    assert (code, json.loads(out)["x"]) == (0, expected)


def test_the_custom_algorithm():
    assert (
        float(python(EXAMPLES / "custom_algorithm.py").stdout.split()[-1]) < 0.5
    )  # a local minimum scores above 1


@pytest.mark.long
def test_the_runoff_model(command, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from make_data import CATCHMENT

    shutil.copytree(EXAMPLES / "runoff", "runoff", ignore=shutil.ignore_patterns("*.h5*"))
    code, out, _ = command("runoff/fit.toml", "--json")
    result = json.loads(out)
    assert (code, result["groups"]["flow"]["count"]) == (0, 730 - 181 - 15)
    for name, true in CATCHMENT.items():
        assert abs(result["x"][name] - true) < 3 * result["stderr"][name] < 0.25 * true
