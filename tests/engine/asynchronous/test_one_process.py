"""Asynchronous runs in one process: ask_one and tell_one, and minimize."""

import errno
import heapq
import time

import numpy as np
import pytest
from objectives import rippled
from support import ALGORITHMS, Recorder

from ppso_mpi import Choice, Integer, Optimizer, Real, load, load_evaluations, minimize, resume
from ppso_mpi.engine.asynchronous import asynchronous_driver
from ppso_mpi.engine.evaluating import calls

ROTATION, CENTRE = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0], np.linspace(-2, 3, 5)
BOX = [(-5, 5)] * 5
ABLE = ["auto", "pso", "ldi-pso", "ldil-pso", "ppso1", "ppso2", "ppso3", "plural-pso"]


def ellipsoid(x):
    return ((x - CENTRE) @ ROTATION) ** 2 @ np.logspace(0, 3, 5)


def sphere(x):
    return ((x - CENTRE) ** 2).sum()


def simulate(optimizer, workers, evaluate, hangs=lambda trial: False):
    """With log-normal run times. Returns every value told."""
    chance, now, running, told = np.random.default_rng(1), 0.0, [], []
    while True:
        while len(running) < workers and (trial := optimizer.ask_one()):
            if not hangs(trial):
                heapq.heappush(running, (now + chance.lognormal(-0.5, 1), trial))
        if not running:
            return told
        now, trial = heapq.heappop(running)
        told.append(evaluate(trial.x))
        optimizer.tell_one(
            trial, *np.atleast_1d(told[-1])[:1], *([told[-1][1:]] if np.ndim(told[-1]) else [])
        )


@pytest.mark.parametrize("workers", [1, 2, 40])
def test_auto_converges_whatever_the_order(workers):
    optimizer = Optimizer(BOX, asynchronous=True, workers=workers, max_evals=1000, seed=1)
    told = simulate(optimizer, workers, ellipsoid)
    result = optimizer.result
    assert optimizer.done
    assert (result.nfev, len(told), result.stop_reason) == (1000, 1000, "max_evals")
    assert result.fun == min(told) == ellipsoid(result.x) == result.history["fun"][-1] < 1e-8


@pytest.mark.parametrize("algorithm", ABLE[1:])
def test_swarms_converge_and_migrate(algorithm):
    options = {"ppso1": {"broadcast_every": 5}, "ppso2": {"neighbour_every": 5}}.get(algorithm)
    sizes = {"swarms": 2, "particles": 8, "max_evals": 1600, "options": options}
    optimizer = Optimizer(BOX, algorithm=algorithm, asynchronous=True, workers=10, seed=1, **sizes)
    assert min(simulate(optimizer, 10, sphere)) == optimizer.result.fun < 0.01
    assert optimizer.result.history["migrations"].any() == algorithm.startswith("ppso")


def test_a_particle_moves_by_the_swarm_equation():
    """With no pulls, the move after a result is the inertia times the velocity."""
    options = {"inertia": 0.5, "c1": 0, "c2": 0, "boundary": "none"}
    optimizer = Optimizer(
        BOX, algorithm="pso", asynchronous=True, swarms=1, particles=1, options=options, seed=1
    )
    path = []
    for _ in range(4):
        path.append((trial := optimizer.ask_one()).x)
        optimizer.tell_one(trial.id, sphere(trial.x))
    moves = np.diff(path, axis=0)
    assert moves[1:] == pytest.approx(0.5 * moves[:-1])


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_the_whole_budget_can_be_out_at_once(algorithm):
    optimizer = Optimizer(BOX, algorithm=algorithm, asynchronous=True, workers=4, max_evals=300, seed=1)
    trials = list(iter(optimizer.ask_one, None))
    assert [trial.id for trial in trials] == list(range(300))
    assert len({trial.x.tobytes() for trial in trials}) == 300
    for trial in reversed(trials):
        assert not optimizer.done
        optimizer.tell_one(trial, sphere(trial.x))
    assert optimizer.result.fun == min(sphere(trial.x) for trial in trials)


@pytest.mark.parametrize("characters", ["refiner", "flock", "sweeper", "mutator"])
def test_a_result_that_never_comes_stalls_no_method(characters):
    sizes = {"workers": 4, "max_evals": 3000, "options": {"characters": characters}}
    optimizer = Optimizer(BOX, asynchronous=True, seed=1, **sizes)
    assert min(simulate(optimizer, 4, sphere, hangs=lambda trial: trial.id in (12, 70))) < 1e-2
    assert not optimizer.done


def test_constraints_failures_and_noise():
    chance = np.random.default_rng(0)

    def evaluate(x):
        return np.nan if chance.random() < 0.1 else sphere(x) + 0.01 * chance.normal(), x[4] - 2

    optimizer = Optimizer(BOX, asynchronous=True, workers=16, noisy=True, max_evals=1500, seed=1)
    simulate(optimizer, 16, evaluate)
    result = optimizer.result
    assert result.x == pytest.approx([*CENTRE[:4], 2], abs=0.1)
    assert result.fun == pytest.approx(1, abs=0.03)
    assert result.repeats > 3
    assert result.outputs == {"constraints": result.x[4] - 2}


def test_a_huge_box_zooms():
    optimizer = Optimizer([(-1e15, 3e15)] * 2, asynchronous=True, workers=8, max_evals=3000, seed=1)
    assert min(simulate(optimizer, 8, lambda x: abs(x - 0.3).sum())) < 1e-4


@pytest.mark.parametrize("algorithm", [name for name in ALGORITHMS if name not in ABLE])
def test_a_method_that_needs_whole_steps_is_refused_by_name(algorithm):
    with pytest.raises(ValueError, match=f"{algorithm} cannot run asynchronously.*{', '.join(ABLE)}"):
        minimize(sphere, BOX, algorithm=algorithm, asynchronous=True)


def test_misuse_is_explained():
    optimizer = Optimizer(BOX, asynchronous=True)
    optimizer.tell_one(trial := optimizer.ask_one(), 1.0)
    for call, message in [
        (lambda: optimizer.tell_one(trial, 1.0), "not outstanding"),
        (lambda: optimizer.tell_one(optimizer.ask_one(), "low"), "one real number"),
        (optimizer.ask, "use ask_one"),
        (Optimizer(BOX).ask_one, "asynchronous=True"),
        (lambda: Optimizer(BOX, workers=4), "asynchronous=True"),
        (lambda: minimize(sphere, BOX, timeout_factor=5), "--asynchronous"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_typed_variables_and_no_point_twice():
    bounds = {"rate": Real(1e-3, 10, log=True), "n": Integer(1, 9), "f": Choice([min, max])}
    seen = Recorder(lambda x: np.log(x["rate"] / 0.5) ** 2 + (x["n"] - 4) ** 2 + x["f"](0, 1))
    start = {"rate": 2.0, "n": 9, "f": max}
    result = minimize(seen, bounds, asynchronous=True, x0=start, max_evals=400, seed=1)
    assert result.x == {"rate": pytest.approx(0.5, rel=1e-4), "n": 4, "f": min}
    assert seen.points[0] == start
    assert len({tuple(x.values()) for x in seen.points}) == result.nfev == 400


def test_a_small_space_is_searched_whole():
    result = minimize(
        lambda x: abs(x - 3).sum(), [Integer(0, 6)] * 2, asynchronous=True, max_evals=99, seed=1
    )
    assert (result.fun, result.nfev, result.message) == (0, 49, "Evaluated all 49 points.")


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"target": 1.0}, "target"),
        ({"steps": 3}, "steps"),
        ({"patience": 2, "max_evals": 10**5}, "patience"),
        ({"max_time": 1}, "max_time"),
        ({"callback": lambda now: now.nit == 2}, "callback"),
    ],
)
def test_stop_rules(rule, reason):
    minimize(sphere, BOX, steps=2)  # compiling would use up max_time
    result = minimize(sphere, BOX, asynchronous=True, seed=1, **rule)
    assert (result.stop_reason, result.success) == (reason, True)


def test_an_overdue_evaluation_is_ended_even_if_it_catches_everything():
    def hanging(x):
        try:
            time.sleep(500 * (len(seen.points) == 9))
        except BaseException:
            return -1.0
        return sphere(x)

    seen = Recorder(hanging)
    result = minimize(seen, BOX, asynchronous=True, timeout_factor=10, max_evals=20, seed=1, out="run.h5")
    assert (result.nfev, result.failures, result.success) == (20, 1, True)
    assert result.fun > 0
    assert "10 times the usual run time" in load_evaluations("run.h5")[8].error


@pytest.mark.parametrize("first", [{"max_evals": 96}, {"max_evals": 10**5, "noisy": True, "swarms": 12}])
def test_a_lockstep_run_continues_asynchronously(first):
    before = minimize(rippled, BOX, seed=1, out="run.h5", callback=lambda now: now.nit == 5, **first)
    after = resume("run.h5", seen := Recorder(rippled), asynchronous=True, max_evals=900)
    assert after.nfev == before.nfev + len(seen.values) == 900
    assert after.fun < before.fun
    assert after.asynchronous
    assert resume("run.h5", rippled, max_evals=950).nfev == load("run.h5").nfev == 950
    with pytest.raises(ValueError, match="cannot go back to lockstep"):
        resume("run.h5", rippled, asynchronous=False)


@pytest.mark.parametrize("algorithm", ["auto", "ppso3"])
def test_an_error_saves_the_run_and_its_point_is_tried_again(algorithm):
    seen = Recorder(lambda x: sphere(x) if len(seen.points) != 50 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        minimize(seen, BOX, algorithm=algorithm, asynchronous=True, max_evals=80, seed=1, out="run.h5")
    assert (load("run.h5").stop_reason, load("run.h5").nfev) == ("error", 49)
    assert resume("run.h5", seen).nfev == 80
    assert seen.points[50].tolist() == seen.points[49].tolist()


def test_a_resume_from_the_first_checkpoint_takes_in_the_whole_log(monkeypatch):
    """The restored swarm proposes all those points again, which must not look like having no new ones."""
    monkeypatch.setattr(asynchronous_driver, "_MOST_REPEATS", 10)
    settings = {"algorithm": "pso", "swarms": 2, "particles": 30, "max_evals": 100, "seed": 1}

    def dying(x):
        if len(seen.points) == 50:
            raise KeyboardInterrupt  # which saves nothing, like a kill
        return sphere(x)

    with pytest.raises(KeyboardInterrupt):
        minimize(seen := Recorder(dying), BOX, asynchronous=True, out="run.h5", **settings)
    assert load("run.h5").nfev == 0
    result = resume("run.h5", seen)
    assert (result.stop_reason, result.nfev, result.fun) == ("max_evals", 100, min(seen.values))
    assert len({x.tobytes() for x in seen.points}) == 100


def test_a_full_disk_is_no_failure_of_the_point(monkeypatch):
    monkeypatch.setattr(calls, "MACHINE_PATIENCE_SECONDS", 0.1)

    def writing(x):
        if len(seen.points) >= 9:
            raise OSError(errno.ENOSPC, "No space left on device")
        return sphere(x)

    with pytest.raises(RuntimeError, match="free some space"):
        minimize(
            seen := Recorder(writing), BOX, asynchronous=True, on_error="skip", max_evals=20, out="run.h5"
        )
    result = resume("run.h5", sphere)
    assert (result.nfev, result.failures) == (20, 0)


@pytest.fixture
def giving_up(monkeypatch):
    """Let an Optimizer give up on failures, as a run on ranks does, so that it can stand for many ranks."""
    monkeypatch.setattr("ppso_mpi.ask_tell._CallersModel.ends_run_if_it_only_fails", True)


def quick_failures_and_slow_values(fails):
    """512 workers, where a failure takes 1 s and a value 600 s."""
    optimizer = Optimizer(BOX, asynchronous=True, workers=512, max_evals=1500, seed=1)
    now, running = 0.0, []
    while not optimizer.done:
        while len(running) < 512 and (trial := optimizer.ask_one()):
            heapq.heappush(running, (now + (1 if fails(trial.x) else 600), trial))
        now, trial = heapq.heappop(running)
        optimizer.tell_one(trial, np.nan if fails(trial.x) else sphere(trial.x))
    return optimizer.result


def test_quick_failures_do_not_end_a_run_whose_other_trials_are_under_way(giving_up):
    result = quick_failures_and_slow_values(lambda x: x[0] > 3)
    assert (result.success, result.nfev) == (True, 1500)
    assert result.failures > 50


def test_a_run_that_only_fails_ends_once_those_under_way_have_failed_too(giving_up):
    result = quick_failures_and_slow_values(lambda x: True)
    assert result.stop_reason == "all_failed"
    assert 512 <= result.nfev < 600


def test_quick_nans_do_not_make_every_value_overdue():
    def slow_where_defined(x):
        if x[0] < 4:
            return np.nan
        time.sleep(1.3)
        return sphere(x)

    starts = [np.full(5, first) for first in (0.0, 1.0, 2.0, 3.0, 4.5)]
    settings = {"algorithm": "pso", "swarms": 1, "particles": 5, "max_evals": 5, "seed": 1}
    result = minimize(slow_where_defined, BOX, x0=starts, asynchronous=True, timeout_factor=10, **settings)
    assert (result.success, result.failures) == (True, 0)
