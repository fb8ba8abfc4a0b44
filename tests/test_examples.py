import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, answer, cli, python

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


@pytest.mark.ranks
@pytest.mark.long
def test_the_swmm_model(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from make_data import SEWER, sewer_flows

    true_flows = sewer_flows(EXAMPLES / "swmm")
    times, measured = np.loadtxt(EXAMPLES / "swmm/meter.csv", str, delimiter=",", skiprows=2, unpack=True)
    ratios = [true_flows[time] for time in times.astype("datetime64[s]").tolist()] / measured.astype(float)
    true_misfit = np.sum((np.log(ratios) / 0.04) ** 2)

    shutil.copytree(EXAMPLES / "swmm", "swmm", ignore=shutil.ignore_patterns("*.h5*"))
    result = answer(cli("swmm/fit.toml", "--json", ranks=2))
    assert (result["warnings"], result["groups"]["flow"]["count"]) == ([], len(times))
    # The best point also fits some of the noise: by more than 22.5 once in 1,000, for six parameters.
    assert true_misfit - 22.5 < result["fun"] < true_misfit + 2
    intervals = [(*result["intervals"][name], true) for name, true in SEWER.items()]
    assert all(0 < high - low < 0.5 * true for low, high, true in intervals), intervals
    assert sum(low < true < high for low, high, true in intervals) >= len(SEWER) - 1, intervals


@pytest.mark.ranks
@pytest.mark.long
def test_two_storms_are_fitted_and_a_third_validates(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from make_data import ESTATE

    shutil.copytree(EXAMPLES / "swmm", "swmm", ignore=shutil.ignore_patterns("*.h5*"))
    result = answer(cli("swmm/storms.toml", "--json", ranks=2))
    assert (result["warnings"], list(result["groups"])) == ([], ["may", "july"])
    assert 4 < result["validation"]["october"]["rmse"] < 6.5  # the gauge's error is 5
    for name, true in ESTATE.items():
        assert abs(result["x"][name] - true) < 3 * result["stderr"][name] < 0.25 * true


@pytest.mark.long
@pytest.mark.ranks
@pytest.mark.parametrize("max_evals", [140, 500])
def test_the_swmm_model_with_parameters_that_trade(max_evals, monkeypatch):
    """SWMM uses the houses' width only in its product with the root of their slope."""
    monkeypatch.syspath_prepend(EXAMPLES)
    from make_data import SEWER

    shutil.copytree(EXAMPLES / "swmm", "swmm", ignore=shutil.ignore_patterns("*.h5*"))
    for path, old, new in (
        (Path("swmm/sewer.inp.template"), "{width}  2.2", "{width}  {slope}"),
        (Path("swmm/fit.toml"), "[variables]", "[variables]\nslope = [0.5, 8]"),
    ):
        path.write_text(path.read_text().replace(old, new))
    result = answer(cli("swmm/fit.toml", "--json", "--swarms", 4, "--max-evals", max_evals, ranks=2))
    warnings = {warning["code"]: warning["text"] for warning in result["warnings"]}
    assert warnings.keys() <= {"undetermined", "on_bound", "interval_at_bound"}  # the two may drift to one
    assert warnings["undetermined"].endswith("These trade against each other, so fix one: slope, width.")
    for name in SEWER.keys() - {"width"}:
        assert abs(result["x"][name] - SEWER[name]) < 3 * result["stderr"][name] < 0.5 * SEWER[name]
