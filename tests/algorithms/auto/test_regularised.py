"""The search of a fit that prefers some points, with a model that runs in this process."""

import numpy as np
import pytest
from scipy.optimize import minimize

from ppso_mpi import Real
from ppso_mpi.algorithms.auto.fitting.trade_off import TradeOff
from ppso_mpi.engine.run import run
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.outputs import SERIES
from ppso_mpi.problem.preference import Preference
from ppso_mpi.settings import Settings

POSITIVE = Real(0.002, 90, log=True)


class Printed(Model):
    """Gives a function's values to five decimals, and in regularisation mode the variables' logarithms."""

    is_expensive = True

    def __init__(self, function, measured, variables, target=None):
        self.identity = {"kind": "program", "name": "printed"}
        self._function = function
        self._target = target
        self.observations = [Observations("data", measured, np.ones(len(measured)))]
        if target:
            self.observations.append(Observations("regul", np.zeros(variables), np.ones(variables)))
        self.preference = Preference({f"k{j}": 1.0 for j in range(variables)}, target, {"regul"})

    def evaluate(self, space, points):
        series = self._function(points[0]).round(5)
        return {SERIES: np.append(series, np.log(points[0]) if self._target else [])[None]}


def calibrated(model, budget, width=1, variable=POSITIVE):
    start = model.preference.start
    bounds = dict.fromkeys(start, variable)
    settings = Settings(
        fun=model, bounds=bounds, x0=start, goal="fit", max_evals=budget, swarms=width, seed=1
    )
    result = run(settings, Team())
    return result, np.log(np.abs(list(result.x.values())))


def least_departure(variables, condition):
    return minimize(lambda z: z @ z, np.zeros(variables), constraints=condition, method="SLSQP").fun


@pytest.mark.parametrize("width", [1, 8])
def test_a_hundred_parameters_and_twelve_heads(width):
    """Water flows through 104 cells in a row."""
    flows = np.linspace(1, 0.1, 104)

    def heads(conductivities):
        return np.cumsum(flows / conductivities)[4::9] / 10

    measured = heads(np.exp(0.5 * np.sin(np.arange(104) / 9) - 0.3)).round(3)
    result, departures = calibrated(Printed(heads, measured, 104), 400, width)
    assert result.fun < 1e-6 * ((heads(np.ones(104)) - measured) ** 2).sum()
    assert departures @ departures < 1.1 * least_departure(
        104, {"type": "eq", "fun": lambda z: heads(np.exp(z)) - measured}
    )


TIMES = np.linspace(0, 5, 30)


def decay(k):
    """Only the product of the first two matters, and the last not at all."""
    return k[0] * k[1] * np.exp(-k[2] * TIMES)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_long_search_leaves_what_is_undetermined_near_its_start(noise):
    measured = (decay([3, 3, 0.4]) + noise * np.random.default_rng(0).normal(size=30)).round(5)
    _, departures = calibrated(Printed(decay, measured, 4), 400, width=4)
    log_product, log_ratio = departures[0] + departures[1], departures[0] - departures[1]
    assert [log_product, departures[2]] == pytest.approx(np.log([9, 0.4]), abs=0.02)
    assert departures[3] == 0
    assert abs(log_ratio) < 1  # the rounding makes some points of the valley lucky. The bounds allow 6.8


def test_a_variable_with_no_effect_at_the_start_is_still_fitted():
    def growth(k):
        return np.log(k[0]) * np.exp(-k[1] * TIMES)

    _, departures = calibrated(Printed(growth, growth([9, 0.3]), 2), 40)
    assert departures == pytest.approx(np.log([9, 0.3]), abs=0.01)


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_bounds_that_stand_for_none_do_not_slow_the_descent(start):
    def line_and_decay(k):
        return k[0] + k[1] * np.exp(-abs(k[2]) * TIMES)

    model = Printed(line_and_decay, line_and_decay([5, 3, 0.4]), 4)
    model.preference = Preference({"k0": start, "k1": 1.0, "k2": 1.0, "k3": 1.0})
    result, _ = calibrated(model, 60, variable=Real(-1e30, 1e30))
    assert np.abs(list(result.x.values())) == pytest.approx([5, 3, 0.4, 1], rel=1e-3)


def test_a_target_is_met_with_more_residuals_than_the_search_sees():
    times = np.linspace(0, 5, 6000)

    def long_decay(k):
        return k[0] * np.exp(-k[1] * times) + k[2]

    measured = long_decay([4, 0.5, 2]) + 0.1 * np.random.default_rng(0).normal(size=6000)
    result, departures = calibrated(Printed(long_decay, measured, 3, target=70.0), 60)
    on_target = {"type": "ineq", "fun": lambda z: 1 - ((long_decay(np.exp(z)) - measured) ** 2).sum() / 70}
    assert 69 < result.fun <= 70
    assert departures @ departures == pytest.approx(least_departure(3, on_target), rel=0.02)


def test_a_search_survives_where_numpys_decomposition_does_not_converge(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    result, _ = calibrated(Printed(decay, decay([3, 3, 0.4]), 4, target=1.0), 40)
    assert 0.95 < result.fun <= 1


@pytest.mark.parametrize("rows", [3, 9])
def test_the_weight_gives_the_misfit_that_is_asked_for(rows):
    chance = np.random.default_rng(0)
    jacobian, residuals = 50 * chance.normal(size=(rows, 6)), chance.normal(size=rows)
    smoothing, terms = np.diff(np.eye(6), axis=0), 0.01 * chance.normal(size=5)
    trade_off = TradeOff(jacobian, residuals, smoothing, terms)
    wanted = trade_off.least_misfit + 0.05
    weight = trade_off.weight_for(wanted)
    move = np.linalg.lstsq(np.vstack((jacobian, weight * smoothing)), -np.append(residuals, weight * terms))[
        0
    ]
    assert ((jacobian @ move + residuals) ** 2).sum() == pytest.approx(wanted, rel=1e-4)
