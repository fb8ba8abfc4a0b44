"""The error models, against dense covariance matrices and plain quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from ppso_mpi.goals.posterior.likelihood import GaussianErrors, neighbours_in, pools_of
from ppso_mpi.problem.observations import Observations


def ar1_series(rho, count, seed):
    covariance = rho ** abs(np.subtract.outer(*[np.arange(count)] * 2))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(count), covariance, 4)


def integrated(residuals, is_absolute):
    """The log-likelihood with rho integrated under the arcsine prior, and any scale under Jeffreys's."""
    lags = abs(np.subtract.outer(*[np.arange(len(residuals))] * 2))
    terms = []
    for angle in np.linspace(-np.pi / 2, np.pi / 2, 402)[1:-1]:
        covariance = np.sin(angle) ** lags
        squares = residuals @ np.linalg.solve(covariance, residuals)
        of_squares = -squares / 2 if is_absolute else -len(residuals) / 2 * np.log(squares)
        terms.append(of_squares - np.linalg.slogdet(covariance)[1] / 2)
    return logsumexp(terms)


def group(name, at):
    return Observations(name, np.zeros(len(at)), np.ones(len(at)), np.array(at))


@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("rho", [-0.3, 0.8])
def test_ar1_agrees_with_a_dense_covariance(rho, is_absolute):
    rows = ar1_series(rho, 30, seed=1)
    ours = GaussianErrors(pools_of((), 30, is_ar1=True), is_absolute).log_density(rows)
    expected = np.array([integrated(row, is_absolute) for row in rows])
    assert np.ptp(expected) > 1
    assert np.ptp(ours - expected) < 0.05


def test_independent_errors_give_the_documented_density():
    rows = ar1_series(0.0, 12, seed=2)
    pools = pools_of((), 12, is_ar1=False)
    squares = (rows**2).sum(axis=1)
    np.testing.assert_allclose(GaussianErrors(pools, False).log_density(rows), np.log(squares**-6))
    np.testing.assert_allclose(GaussianErrors(pools, True).log_density(rows), -squares / 2)


def test_the_likelihood_is_the_same_in_a_basis():
    groups = [group("a", np.arange(10.0)), group("b", ["x", "y"]), group("c", np.arange(9.0))]
    errors = GaussianErrors(pools_of(groups, 21, is_ar1=True), False)
    random = np.random.default_rng(3)
    basis = np.linalg.qr(random.normal(size=(21, 5)))[0].T
    coefficients = random.normal(size=(6, 5))
    np.testing.assert_allclose(errors.in_basis(basis)(coefficients), errors.log_density(coefficients @ basis))


def test_errors_are_linked_in_the_order_of_time_but_not_across_a_gap():
    later, earlier = neighbours_in(group("a", [3.0, 2, 1, 0, 10, 11, 12, 13]))
    assert list(zip(earlier, later)) == [(3, 2), (2, 1), (1, 0), (4, 5), (5, 6), (6, 7)]


@pytest.mark.parametrize("at", [list("abcdefghij"), [0.0, 0, 1, 1, 2, 2, 3, 3], [0.0, 1, 2]])
def test_labels_replicates_and_short_groups_are_no_series(at):
    assert not len(neighbours_in(group("a", at))[0])


def test_the_scale_is_drawn_from_its_inverse_chi_square():
    residuals = np.tile(np.arange(1.0, 7), (4000, 1))
    (noise,) = GaussianErrors(pools_of((), 6, False), False).noise(residuals, np.random.default_rng(4))
    assert stats.kstest(91 / noise.scale**2, stats.chi2(6).cdf).pvalue > 0.01
