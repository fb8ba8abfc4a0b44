import os
import signal
import threading

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import rippled
from scipy.optimize import Bounds
from support import ALGORITHMS, Recorder, assert_same_run, bits, frequent, python

from ppso_mpi import Optimizer, minimize

BOX = [(-3, 3)] * 3
SMALL = {"swarms": 3, "particles": 5, "seed": 2}


def valley(x, depth=0.5):
    return (x[0] - depth) * (x[0] - depth) + 5 * abs(x[1] - x[0]) + abs(x[2])


compiled_valley = numba.njit(valley)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_kind_of_objective_gives_the_same_run(algorithm):
    settings = {"algorithm": algorithm, "options": frequent(algorithm), "steps": 40, **SMALL}
    plain = minimize(valley, BOX, **settings)
    assert_same_run(plain, minimize(lambda x: valley(x.T), BOX, vectorized=True, **settings))
    assert_same_run(plain, minimize(compiled_valley, BOX, **settings))


def test_many_steps_per_call_keep_the_same_thinned_history():
    settings = {"algorithm": "ldi-pso", "steps": 2500, **SMALL}
    fused = minimize(compiled_valley, BOX, **settings)
    assert_same_run(fused, minimize(lambda x: valley(x.T), BOX, vectorized=True, **settings))
    assert fused.history["step"].tolist() == [*range(1, 2500, 8), 2500]
    assert fused.history["inertia"][:, 0] == pytest.approx(0.9 - 0.5 * fused.history["step"] / 2500)


@pytest.mark.parametrize("fun", [valley, compiled_valley])
def test_args(fun):
    assert minimize(fun, BOX, args=(2.0,), algorithm="pso", seed=1).x[0] == pytest.approx(2, abs=0.01)


def test_an_exception_in_compiled_code_is_raised_as_it_is():
    @numba.njit
    def fragile(x):
        if abs(x[0]) < 1e-4:
            raise OverflowError("too close")
        return abs(x[0])

    with pytest.raises(OverflowError, match="too close"):
        minimize(fragile, BOX, algorithm="pso", **SMALL)
    assert minimize(fragile, BOX, algorithm="pso", on_error="skip", steps=200, **SMALL).failures > 0


@given(st.sampled_from(["pso", "papso", "auto"]), st.integers(1, 400))
def test_max_evals_is_never_exceeded(algorithm, budget):
    seen = Recorder(rippled)
    result = minimize(seen, BOX, algorithm=algorithm, max_evals=budget, **SMALL)
    assert max(budget - 18, 0) < result.nfev == len(seen.values) <= budget
    assert (result.stop_reason, result.fun) == ("max_evals", min(seen.values))


@pytest.mark.parametrize("maximize", [False, True])
def test_target_stops_at_the_step_that_reaches_it(maximize):
    sign = -1 if maximize else 1
    result = minimize(lambda x: sign * valley(x), BOX, maximize=maximize, target=sign * 0.1, **SMALL)
    assert result.stop_reason == "target"
    assert sign * result.fun <= 0.1 < sign * result.history["fun"][-2]


def test_patience():
    result = minimize(lambda x: round(valley(x)), BOX, patience=7, algorithm="pso", **SMALL)
    assert result.stop_reason == "patience"
    assert np.count_nonzero(result.history["fun"] == result.fun) == 8


@pytest.mark.parametrize("algorithm", ["auto", "ldi-pso"])
def test_max_time_alone(algorithm):
    result = minimize("sphere", BOX, max_time="0.3s", algorithm=algorithm)
    assert (result.stop_reason, result.success) == ("max_time", True)


def test_callback():
    seen = []
    result = minimize(valley, BOX, callback=lambda now: seen.append(now) or now.nit == 4, **SMALL)
    assert (result.stop_reason, [each.nit for each in seen]) == ("callback", [1, 2, 3, 4])
    assert all(valley(each.x) == each.fun for each in seen)
    assert minimize(valley, BOX, callback=lambda now: next(iter(()))).nit == 1


@pytest.mark.parametrize("algorithm", ["pso", "auto"])
def test_warm_starts(algorithm):
    settings = {"algorithm": algorithm, "steps": 1, **SMALL}
    earlier = minimize(valley, BOX, x0=[[1, 1, 1], [0.5, 0.5, 0]], out="earlier.h5", **settings)
    assert earlier.fun == 0
    for start in ("earlier.h5", earlier, earlier.x):
        assert minimize(valley, BOX, x0=start, **settings).fun == 0


def test_a_drawn_seed_repeats_the_run():
    first = minimize(valley, Bounds([-3] * 3, [3] * 3), steps=5)
    assert first.history["best"].shape == (5, 8)
    assert bits(minimize(valley, BOX, steps=5, seed=first.seed)) == bits(first)
    assert bits(minimize(valley, BOX, steps=5)) != bits(first)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "ppso"}, "Did you mean"),
        ({"algorithm": "pso", "options": {"exchange_every": 5}}, "exchange_every"),
        ({"algorithm": "lp-pso", "options": {"c1": 1}}, "c1"),
        ({"algorithm": "pso", "options": {"inertia": [1, 2, 3]}}, "inertia"),
        ({"algorithm": "ppso1", "options": {"replace_fraction": 2}}, "from 0 to 1"),
        ({"algorithm": "pso", "options": {"vmax": [1, 2]}}, "3 variables"),
        ({"algorithm": "pso", "options": {"leader_update": "particle"}}, "compiled"),
        ({"options": {"init_bounds": (0, 9)}}, "init_bounds"),
        ({"swarms": 0}, "swarms"),
        ({"particles": 2.5}, "particles"),
        ({"steps": True}, "steps"),
        ({"seed": -1}, "seed"),
        ({"max_time": "soon"}, "HH:MM:SS"),
        ({"target": float("nan")}, "target"),
        ({"x0": [0, 0]}, "3 values"),
        ({"x0": [0, 0, 4]}, "x2"),
        ({"on_error": "ignore"}, "skip"),
        ({"checkpoint_every": 5}, "output file"),
        ({"callback": 3}, "callback"),
        ({"constraints": [3]}, "constraint 0"),
        ({"swarms": 1000, "particles": 10**9}, "GiB"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(settings, message):
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, BOX, **settings)


def test_a_signal_stops_the_run_and_handlers_are_put_back():
    def own(*_):
        pytest.fail("the caller's handler ran")

    previous = signal.signal(signal.SIGUSR1, own)
    try:
        result = minimize(
            valley, BOX, callback=lambda now: now.nit == 3 and os.kill(os.getpid(), signal.SIGUSR1)
        )
        assert signal.getsignal(signal.SIGUSR1) is own
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert (result.stop_reason, result.success, result.nit) == ("interrupted", False, 4)


def test_a_run_in_another_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(minimize(valley, BOX, steps=5, **SMALL)))
    thread.start()
    thread.join()
    assert bits(results[0]) == bits(minimize(valley, BOX, steps=5, **SMALL))


def test_one_process_needs_no_mpi_library():
    script = """
import sys, ppso_mpi
assert not {"numpy", "numba", "mpi4py"} & sys.modules.keys()
print(ppso_mpi.minimize("sphere", [(-1, 2)] * 3, seed=1, steps=9).fun)
assert "mpi4py" not in sys.modules
"""
    done = python("-c", script, env={"MPI4PY_LIBMPI": "missing.so"})
    assert float(done.stdout) == minimize("sphere", [(-1, 2)] * 3, seed=1, steps=9).fun, done.stderr


@pytest.mark.parametrize("algorithm", ["auto", "papso", "ilp-pso"])
def test_ask_and_tell_equal_minimize(algorithm):
    settings = {"algorithm": algorithm, "options": frequent(algorithm), "steps": 30, **SMALL}
    optimizer = Optimizer(BOX, **settings)
    while not optimizer.done:
        points = optimizer.ask()
        assert (optimizer.ask() == points).all()
        optimizer.tell([valley(x) for x in points], constraints=1 - points[:, 2])
        assert optimizer.result.nfev > 0
    assert_same_run(optimizer.result, minimize(valley, BOX, constraints=lambda x: 1 - x[2], **settings))


def test_tell_checks_its_values():
    optimizer = Optimizer({"a": (0, 1)}, **SMALL)
    with pytest.raises(ValueError, match="ask"):
        optimizer.tell([1])
    points = optimizer.ask()
    with pytest.raises(ValueError, match="15 values"):
        optimizer.tell([1, 2])
    optimizer.tell([x["a"] for x in points])
    assert optimizer.result.x == min(points, key=lambda x: x["a"])
