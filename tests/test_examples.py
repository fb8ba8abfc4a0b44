import json
import shutil

import pytest
from support import ROOT, answer, cli, python

EXAMPLES = ROOT / "examples"


@pytest.mark.ranks
def test_the_ode_fit_as_a_script_and_from_the_command_line():
    (line,) = python(EXAMPLES / "predator_prey.py").stdout.splitlines()
    assert python(EXAMPLES / "predator_prey.py", ranks=3).stdout.count(line) == 3
    flags = ("--dim", 4, "--bounds", 0.01, 2, "--swarms", 8, "--seed", 1, "--max-evals", 2000, "--json")
    result = answer(cli("--objective", f"{EXAMPLES}/predator_prey.py:misfit", *flags, ranks=2))
    assert repr(result["fun"]) in line
    assert result["x"] == pytest.approx([1.1, 0.4, 0.1, 0.5], rel=0.03)


def test_the_pressure_vessel(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from pressure_vessel import design, too_small, too_thin

    results = [design(seed) for seed in range(5)]
    assert all(max(*too_thin(each.x), too_small(each.x)) <= 0 for each in results)
    assert sum(6059.7 < each.fun < 1.01 * 6059.714 for each in results) >= 4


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


def test_the_runoff_model(command, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from make_data import CATCHMENT

    shutil.copytree(EXAMPLES / "runoff", "runoff", ignore=shutil.ignore_patterns("*.h5*"))
    code, out, _ = command("runoff/fit.toml", "--json")
    result = json.loads(out)
    assert (code, result["groups"]["flow"]["count"]) == (0, 730 - 181 - 15)
    for name, true in CATCHMENT.items():
        assert abs(result["x"][name] - true) < 3 * result["stderr"][name] < 0.25 * true
