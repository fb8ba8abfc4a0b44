"""Optimizer counts and looks up as minimize does."""

import numpy as np
import pytest
from support import Recorder, bits

from ppso_mpi import Integer, Optimizer, minimize

GRID = [Integer(0, 4)] * 3
DRIVERS = pytest.mark.parametrize("asynchronous", [False, True])


def needle(x):
    return -9.0 if tuple(x) == (4, 0, 3) else float(np.sum((x - 1) ** 2))


def drive(optimizer, fun, asynchronous):
    while not optimizer.done:
        if asynchronous:
            trial = optimizer.ask_one()
            optimizer.tell_one(trial, fun(trial.x))
        else:
            points = optimizer.ask()
            assert len(points) > 0
            optimizer.tell([fun(x) for x in points])
    return optimizer.result


@DRIVERS
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_a_small_space_is_asked_once_for_each_point(algorithm, asynchronous):
    settings = {
        "algorithm": algorithm,
        "max_evals": 250,
        "swarms": 8,
        "seed": 1,
        "asynchronous": asynchronous,
    }
    recorder = Recorder(needle)
    result = drive(Optimizer(GRID, **settings), recorder, asynchronous)
    assert len(recorder.points) == len(np.unique(recorder.points, axis=0)) == result.nfev == 125
    assert (result.fun, result.stop_reason) == (-9, "exhausted")
    assert bits(result) == bits(minimize(needle, GRID, **settings))


def test_a_larger_space_with_constraints_gives_the_result_of_minimize():
    bounds = [Integer(-20, 20)] * 3 + [(-5, 5)]
    optimizer = Optimizer(bounds, max_evals=600, seed=3)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([needle(x) for x in points], constraints=3 - points[:, 0])
    expected = minimize(needle, bounds, constraints=lambda x: 3 - x[0], max_evals=600, seed=3)
    assert bits(optimizer.result) == bits(expected)


@pytest.mark.parametrize(
    ("bounds", "settings"),
    [([Integer(0, 9)] * 3, {"steps": 50}), ([Integer(0, 99)] * 2, {"algorithm": "pso", "max_evals": 2000})],
)
def test_there_is_a_trial_as_long_as_it_is_not_done(bounds, settings):
    result = drive(Optimizer(bounds, asynchronous=True, seed=1, **settings), needle, asynchronous=True)
    assert result.stop_reason in ("steps", "exhausted")


def test_the_history_has_no_row_for_a_step_under_way():
    optimizer = Optimizer([Integer(3, 99)] * 3, seed=1)
    for _ in range(2):
        optimizer.tell([needle(x) for x in optimizer.ask()])
    assert not optimizer.done
    assert optimizer.result.history["step"].tolist() == [1, 2]


def test_asking_after_the_end_still_gives_points():
    optimizer = Optimizer([Integer(0, 1)] * 2, max_evals=50, seed=1)
    drive(optimizer, needle, asynchronous=False)
    for _ in range(30):
        optimizer.tell([needle(x) for x in optimizer.ask()])
    assert optimizer.result.nfev > 30
    assert optimizer.result.fun == 0


@DRIVERS
def test_a_noisy_search_asks_for_repeats(asynchronous):
    recorder = Recorder(needle)
    drive(
        Optimizer(GRID, noisy=True, max_evals=250, seed=1, asynchronous=asynchronous), recorder, asynchronous
    )
    assert len(recorder.points) > 125


@DRIVERS
def test_nan_counts_as_a_failure(asynchronous):
    recorder = Recorder(lambda x: np.nan if x[0] > 0 else x @ x)
    optimizer = Optimizer([(-5, 5)] * 2, max_evals=400, seed=1, asynchronous=asynchronous)
    result = drive(optimizer, recorder, asynchronous)
    assert result.failures == np.isnan(recorder.values).sum() > 0
    assert result.nfev == len(recorder.values)
    assert "failures" in [warning.code for warning in result.warnings]


@DRIVERS
def test_the_caller_decides_when_failures_are_too_many(asynchronous):
    optimizer = Optimizer([(-5, 5)] * 2, asynchronous=asynchronous, max_evals=400, seed=1)
    result = drive(optimizer, lambda x: np.nan, asynchronous)
    assert (result.failures, result.nfev, result.stop_reason, result.success) == (
        400,
        400,
        "max_evals",
        False,
    )
