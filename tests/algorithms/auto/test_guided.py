"""The model that guides `auto` in runs of few steps."""

import h5py
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.stats import kendalltau
from support import Recorder, answer, assert_same_run, bits, cli, write

from ppso_mpi import Optimizer, minimize, resume
from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.guided_cma_es import kendalls_tau

CHANCE = np.random.default_rng(0)
ROTATION, CENTRE = np.linalg.qr(CHANCE.normal(size=(6, 6)))[0], np.linspace(-2, 3, 6)
BOX = [(-5, 5)] * 6


def ellipsoid(points):
    return ((points - CENTRE) @ ROTATION) ** 2 @ np.logspace(0, 5, 6)


def test_a_quadratic_is_recovered_with_its_minimum():
    points = np.random.default_rng(1).normal(size=(60, 6))
    (model,) = quadratic.fit(points, ellipsoid(points)[:, None], np.ones(60))
    assert 2 * model.curvatures == pytest.approx(2 * np.logspace(0, 5, 6), rel=1e-4)
    assert model.minimum_within(100) == pytest.approx(CENTRE, abs=1e-3)
    assert 0.7 < np.linalg.norm(model.minimum_within(1)) <= 1


def test_kendalls_tau_is_scipys():
    first, second = np.random.default_rng(2).normal(size=(2, 40))
    assert kendalls_tau(first, first + second) == pytest.approx(kendalltau(first, first + second)[0])


@pytest.mark.parametrize(("ranks", "rounds"), [(8, 120), (64, 25)])
@pytest.mark.long
def test_few_rounds_suffice_with_six_digits(ranks, rounds):
    def printed(points):
        return np.array([float(f"{each:.5e}") for each in ellipsoid(points) ** 0.9])

    def median(**options):
        settings = {"vectorized": True, "swarms": ranks, "max_evals": ranks * rounds, "options": options}
        return np.median([minimize(printed, BOX, seed=seed, **settings).fun for seed in range(5)])

    assert median() < 1e-3 * median(guided=False)


@pytest.mark.parametrize("ranks", [8, 24, 100])
def test_every_step_has_one_point_for_each_rank(ranks):
    optimizer = Optimizer(BOX, swarms=ranks, max_evals=20 * ranks, seed=1)
    while not optimizer.done:
        points = optimizer.ask()
        assert len(points) == ranks
        optimizer.tell(ellipsoid(points))


def test_failures_beside_the_optimum():
    seen = Recorder(lambda x: np.nan if x[0] < CENTRE[0] + 0.5 else float(((x - CENTRE) ** 2).sum()))
    assert minimize(seen, BOX, swarms=32, max_evals=6400, seed=1).fun == pytest.approx(0.25, abs=0.01)
    assert np.isnan(seen.values).mean() < 0.6


def test_a_wide_run_resumes_to_the_same_bits():
    settings = {"vectorized": True, "swarms": 8, "particles": 12, "steps": 14, "seed": 1}
    minimize(ellipsoid, BOX, out="run.h5", callback=lambda now: now.nit == 6, **settings)
    assert_same_run(resume("run.h5", ellipsoid), minimize(ellipsoid, BOX, **settings))


def test_an_optimum_on_the_walls_is_found_in_few_rounds():
    root = (ROTATION * np.logspace(0, 2.5, 6)).T
    least = 2 * lsq_linear(root, root @ CENTRE, (-1.5, 2), tol=1e-14).cost
    result = minimize(ellipsoid, [(-1.5, 2)] * 6, vectorized=True, swarms=8, max_evals=320, seed=1)
    assert result.fun == pytest.approx(least, rel=1e-6)


def test_constraints_are_modelled():
    """The point of a ball, cut by a plane, that lies furthest along the diagonal."""
    limits = [lambda x: ((x - CENTRE) ** 2).sum() - 1, lambda x: x[0] - CENTRE[0] + 0.5]
    settings = {"constraints": limits, "maximize": True, "swarms": 8, "max_evals": 320, "seed": 1}
    greatest = CENTRE.sum() - 0.5 + (5 * 0.75) ** 0.5
    assert minimize(np.sum, BOX, **settings).fun == pytest.approx(greatest, abs=1e-4)
    assert minimize(np.sum, BOX, options={"guided": False}, **settings).fun != pytest.approx(
        greatest, abs=0.01
    )


def test_margins_reach_the_model_from_any_rank():
    write(
        f_py="""
cost = lambda x: x["a"] ** 2 + x["b"] ** 2 + x["n"]
limit = lambda x: [1 - x["a"] * x["b"], -x["a"]]""",
        run_toml="""
objective = "f.py:cost"
swarms = 5
particles = 2
steps = 30
seed = 1
variables = { a = [-3, 4], b = [-3, 4], n = { type = "integer", low = 0, high = 3 } }
constraints = { g = "f.py:limit" }""",
    )
    alone = answer(cli("run.toml", "--json"))
    assert alone["fun"] == pytest.approx(2, abs=1e-3)
    assert bits(answer(cli("run.toml", "--json", ranks=3))) == bits(alone)


@pytest.mark.parametrize("flaw", ["rounded", "jittery"])
def test_bfgs_sizes_its_differences_to_the_values(flaw):
    chance = np.random.default_rng(1)

    def flawed(x):
        value = ((x - CENTRE) @ ROTATION) ** 2 @ np.logspace(0, 2, 6)
        return float(f"{value:.5e}") if flaw == "rounded" else value * (1 + 1e-5 * chance.normal())

    assert minimize(flawed, BOX, options={"methods": "bfgs"}, max_evals=2000, seed=1).fun < 1e-6


def test_what_the_model_keeps_is_bounded():
    def private_bytes(steps):
        minimize(
            ellipsoid, BOX, vectorized=True, swarms=8, particles=1, steps=steps, seed=1, out=f"{steps}.h5"
        )
        with h5py.File(f"{steps}.h5") as file:
            return file["private/1/known"].nbytes

    assert private_bytes(100) == private_bytes(400) > 0


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_constraint_may_return_any_number_of_values(asynchronous):
    def limits(x):
        return [1 - x[0]] * (1 + (x[1] > 0.5))

    sizes = {"max_evals": 300, "seed": 1, "asynchronous": asynchronous, "on_error": "skip"}
    result = minimize(lambda x: x @ x, [(-2, 3)] * 2, constraints=limits, **sizes)
    assert result.fun == pytest.approx(1, abs=0.05)


def test_an_earlier_shape_stands_in_for_the_products():
    random = np.random.default_rng(1)
    root = random.normal(size=(6, 6))
    points = random.normal(size=(60, 6))
    values = ((points @ root) ** 2).sum(axis=1) + points[:, 0] ** 2
    (model,) = quadratic.fit(points, values[:, None], np.ones(60), shape=7 * root @ root.T)
    assert model(2 * points) == pytest.approx(4 * values)
