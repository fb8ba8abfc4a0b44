"""Morris screening, against effects that are known in closed form or worked out here."""

import itertools
import math

import numpy as np
import pytest
from support import Recorder

from ppso_mpi import Choice, Integer, Precondition, Real, fit, load, load_evaluations, screen

PI_BOX = [(-math.pi, math.pi)] * 3


def ishigami(x):
    return math.sin(x[0]) + 7 * math.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * math.sin(x[0])


def all_effects(function, variable, levels=4):
    """Every elementary effect on the whole grid of three variables."""
    grid = np.linspace(-math.pi, math.pi, levels)
    effects = []
    for indices in itertools.product(range(levels), repeat=3):
        if indices[variable] < levels // 2:
            moved = np.add(indices, np.eye(3, dtype=int)[variable] * levels // 2)
            effects.append(
                (function(grid[moved]) - function(grid[list(indices)])) / (levels / 2 / (levels - 1))
            )
    return np.array(effects)


@pytest.mark.parametrize("seed", range(3))
def test_ishigami_has_the_effects_of_the_whole_grid(seed):
    result = screen(ishigami, PI_BOX, seed=seed)
    assert result.mu_star == pytest.approx([abs(all_effects(ishigami, j)).mean() for j in range(3)])
    assert result.sigma == pytest.approx([all_effects(ishigami, j).std() for j in range(3)], rel=0.15)
    assert result.success
    assert not result.warnings
    assert result.fixable == []


def test_the_intervals_cover_the_true_mean():
    def tangled(x):
        return math.exp(x[0] * x[1] / 9) + x[2] * math.cos(x[0] + x[1]) + x[0] * x[1] * x[2] / 5

    truth = [abs(all_effects(tangled, j, levels=6)).mean() for j in range(3)]
    covered = []
    for seed in range(25):
        effects = screen(tangled, PI_BOX, levels=6, seed=seed).effects["objective"].values()
        covered += [each["low"] <= true <= each["high"] for each, true in zip(effects, truth)]
        assert all(each["high"] - each["low"] < 2 * true for each, true in zip(effects, truth))
    assert np.mean(covered) >= 0.88


def test_an_effect_is_the_change_over_the_whole_range_of_each_kind_of_variable():
    bounds = {
        "rate": Real(1e-4, 1e2, log=True),
        "count": Integer(3, 8),
        "switch": Integer(0, 1),
        "wall": Choice(["brick", "wood"]),
        "fixed": 4.0,
        "idle": (0, 1),
    }
    model = Recorder(lambda x: math.log10(x["rate"]) - 2 * x["count"] + 3 * x["switch"] + len(x["wall"]))
    result = screen(model, bounds, seed=1, trajectories=10)
    expected = {"rate": 6, "count": 10, "switch": 3, "wall": 1, "fixed": 0, "idle": 0}
    assert result.mu_star == pytest.approx(expected)
    assert result.sigma == pytest.approx(dict.fromkeys(expected, 0), abs=1e-9)
    assert result.effects["objective"]["count"]["mu"] == pytest.approx(-10)
    assert result.fixable == ["idle"]
    assert result.nfev == len(model.points) <= 50


def test_every_choice_is_tried():
    result = screen(lambda x: x["a"] + 50 * (x["kind"] == 5), {"a": (0, 1), "kind": Choice(range(9))}, seed=1)
    assert result.mu_star["kind"] > 1


def test_a_variable_that_matters_to_any_output_cannot_be_fixed():
    result = screen(lambda x: {"cost": x[0], "stress": 1e-6 * x[1], "constant": 1}, [(0, 1)] * 3, seed=1)
    assert result.mu_star == pytest.approx([1, 0, 0])
    assert result.effects["stress"]["x1"]["mu_star"] == pytest.approx(1e-6)
    assert result.fixable == ["x2"]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_failed_points_cost_only_their_own_effects(asynchronous):
    def fragile(x):
        if x[0] > 0.9 and x[1] > 0.5:
            raise ArithmeticError("diverged")
        return math.nan if x[2] == 0 and x[0] == 0 else x @ [1, 2, 3]

    result = screen(fragile, [(0, 1)] * 3, seed=1, on_error="skip", asynchronous=asynchronous)
    assert result.mu_star == pytest.approx([1, 2, 3])
    assert result.failures > 0
    assert 4 < result.effects["objective"]["x0"]["count"] < 20


def test_a_variable_whose_every_move_fails_is_not_called_negligible():
    result = screen(lambda x: x[0] if x[1] < 0.5 else math.nan, [(0, 1)] * 2, seed=1)
    assert math.isnan(result.mu_star[1])
    assert result.fixable == []
    assert "few_effects" in [warning.code for warning in result.warnings]


def test_it_keeps_to_a_precondition_or_says_that_it_cannot():
    model = Recorder(lambda x: x @ [1, 2, 3])
    result = screen(model, [(0, 1)] * 3, constraints=Precondition(lambda x: x.sum() - 2), seed=1)
    assert max(x.sum() for x in model.points) <= 2
    assert result.mu_star == pytest.approx([1, 2, 3])
    with pytest.raises(ValueError, match="preconditions allow no such move"):
        screen(model, [(0, 1)] * 3, constraints=Precondition(lambda x: x.sum() - 0.3))


def test_a_precondition_hides_no_level_that_it_allows():
    def model(x):
        return x[0] + 50 * max(0, x[0] - 7) * x[2]

    result = screen(model, [(1, 10)] * 3, constraints=Precondition(lambda x: x[0] + x[1] - 16), seed=1)
    assert result.mu_star[2] > 100
    assert "x2" not in result.fixable
    assert result.nfev <= 60


def test_a_variable_with_a_level_that_gives_no_effect_is_not_called_negligible():
    result = screen(lambda x: x[0] + 5 * (x[1] - 4) ** 2 if x[1] < 9.5 else math.nan, [(1, 10)] * 2, seed=1)
    assert (result.mu_star[1], result.fixable) == (0, [])
    assert "partial_range" in [warning.code for warning in result.warnings]


def test_a_fit_reuses_the_screening_of_its_residuals():
    t = np.linspace(0, 4, 30)
    model = Recorder(lambda x: x[0] * np.exp(-x[1] * t) + 1e-5 * x[2] - 2 * np.exp(-0.7 * t))
    bounds = [(0, 5), (0.1, 3), (0, 1)]
    screening = screen(model, bounds, seed=1, out="screen.h5")
    assert screening.fixable == ["x2"]
    assert load("screen.h5").mu_star == pytest.approx(screening.mu_star)
    assert len(load_evaluations("screen.h5")) == 60
    result = fit(model, bounds, reuse="screen.h5", max_evals=40, seed=1)
    assert result.reused == screening.nfev
    assert len({tuple(x) for x in model.points}) == len(model.points) == screening.nfev + result.nfev
    assert result.x[:2] == pytest.approx([2, 0.7], rel=1e-3)


def test_the_budget_sets_the_trajectories():
    assert screen(lambda x: x.sum(), [(0, 1)] * 10, max_evals=130).effects["objective"]["x0"]["count"] == 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels": 5}, "must be even"),
        ({"max_evals": 5}, "at least 6 evaluations"),
        ({"max_evals": 30, "trajectories": 20}, "at least 60 evaluations"),
        ({"bounds": [(1, 1)]}, "nothing to screen"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        screen(**{"fun": ishigami, "bounds": PI_BOX} | settings)
