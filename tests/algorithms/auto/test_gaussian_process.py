"""The trust region's models, against their equations in plain NumPy."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm

from ppso_mpi.algorithms.auto.trust_region import tuning, warps
from ppso_mpi.algorithms.auto.trust_region.acquisition import log_expected_excess
from ppso_mpi.algorithms.auto.trust_region.gaussian_process import GaussianProcess, MeanFunction, Prediction

RANDOM = np.random.default_rng(1)
OFFSETS = np.vstack((np.zeros(3), RANDOM.normal(size=(24, 3)) / 2))
OUTPUTS = np.column_stack((np.sin(OFFSETS).sum(axis=1), np.exp(OFFSETS[:, 0] * OFFSETS[:, 1])))
METRIC = np.eye(3) + RANDOM.normal(size=(3, 3)) / 4
VARIANCES = [0.7, 0.2, 0.3, 1e-3]
SETTING = np.append(np.log(VARIANCES), METRIC)
NEW = RANDOM.normal(size=(6, 3)) / 2


def covariance(first, second):
    linear, quadratic, separable, _ = VARIANCES
    root = np.sqrt(5) * np.linalg.norm((first - second) @ METRIC)
    product = (first @ METRIC) @ (second @ METRIC)
    axes = np.sum((METRIC**2).sum(axis=1) ** 2 * first**2 * second**2)
    return (
        (1 + root + root**2 / 3) * np.exp(-root)
        + 4
        + linear * product
        + quadratic * product**2
        + separable * axes
    )


def posterior(known):
    """The weights of the known outputs at the new points, and the variances that are left."""
    among = np.array([[covariance(a, b) for b in known] for a in known]) + VARIANCES[-1] * np.eye(len(known))
    across = np.array([[covariance(a, b) for b in known] for a in NEW])
    weights = np.linalg.solve(among, across.T).T
    return weights, np.array([covariance(a, a) for a in NEW]) - (weights * across).sum(axis=1)


@pytest.fixture
def process():
    return GaussianProcess(OFFSETS, OUTPUTS, tuning.hyperparameters_of(SETTING))


def test_a_prediction_is_the_posterior(process):
    weights, variances = posterior(OFFSETS)
    prediction = Prediction(process, NEW)
    assert prediction.means == pytest.approx(OUTPUTS[0] + weights @ (OUTPUTS - OUTPUTS[0]), rel=1e-5)
    assert prediction.deviations**2 / process.scales == pytest.approx(np.tile(variances, (2, 1)).T, rel=1e-5)


def test_believing_a_point_narrows_as_evaluating_it_would(process):
    prediction = Prediction(process, NEW)
    prediction.believe(2)
    prediction.believe(4)
    _, variances = posterior(np.vstack((OFFSETS, NEW[[2, 4]])))
    assert prediction.deviations[:, 0] ** 2 / process.scales[0] == pytest.approx(variances, rel=1e-5)


def test_the_gradients_are_those_of_differences(process):
    means, gradients = MeanFunction(process)(NEW[0])
    assert means == pytest.approx(Prediction(process, NEW).means[0])
    differences = approx_fprime(NEW[0], lambda x: MeanFunction(process)(x)[0], 1e-7)
    assert gradients == pytest.approx(differences, abs=1e-4)
    _, gradient = tuning.loss(OFFSETS, OUTPUTS, SETTING)
    differences = approx_fprime(SETTING, lambda setting: tuning.loss(OFFSETS, OUTPUTS, setting)[0], 1e-6)
    assert gradient == pytest.approx(differences, abs=1e-3)


def test_tuning_finds_the_direction_of_a_ridge():
    across = np.array([0.6, -0.8, 0.0])
    setting = tuning.first_tuning(3)
    for _ in range(3):
        _, setting = tuning.fitted(OFFSETS, np.sin(2 * OFFSETS @ across)[:, None], setting, steps=15)
    axes, stretches, _ = np.linalg.svd(tuning.metric_of(setting))
    assert abs(axes[:, 0] @ across) > 0.99
    assert stretches[0] > 3 * stretches[1]


def test_a_warp_keeps_signs_and_straightens_a_power_law(process):
    logarithms = 3 * OFFSETS[:, 0] - 0.2
    margins = np.column_stack((np.expm1(logarithms), -np.expm1(logarithms), logarithms))
    warped = warps.likeliest(margins, process.inverse_root)
    assert (np.sign(warped) == np.sign(margins)).all()
    assert (
        abs(np.corrcoef(logarithms, warped.T)[0]).min() > 0.99 > np.corrcoef(logarithms, margins[:, 0])[0, 1]
    )


@pytest.mark.parametrize("shift", [3.0, 0.0, -2.0, -5.9, -6.1, -20.0])
def test_the_expected_improvement_is_its_integral(shift):
    integral, _ = quad(lambda gain: gain * norm.pdf(gain - shift) / norm.pdf(shift), 0, 20)
    assert log_expected_excess(np.array(shift)) == pytest.approx(
        np.log(integral) + norm.logpdf(shift), abs=0.01
    )
