import os
import random
import signal
import time

import numpy as np
import pytest
from mpi4py import MPI
from objectives import rippled
from support import ALGORITHMS, ROOT, Recorder, assert_same_run, bits, frequent

from ppso_mpi import Choice, Integer, fit, load, minimize, pareto, resume
from ppso_mpi.engine.run import run
from ppso_mpi.errors import Abandoned
from ppso_mpi.parallel.launch import joined
from ppso_mpi.settings import Settings

pytestmark = pytest.mark.mpi(min_size=8)
WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
BOX = [(-3, 3)] * 5


def wait_for_all():
    """Without spinning, which would starve the ranks that still work."""
    arrival = WORLD.Ibarrier()
    while not arrival.Test():
        time.sleep(0.002)


@pytest.fixture(autouse=True)
def _in_step():
    yield
    wait_for_all()


@pytest.fixture(scope="module")
def part_of_world():
    """Side by side, communicators of 1, 2, 2 and 3 ranks."""
    return WORLD.Split([0, 1, 1, 2, 2, 3, 3, 3][WORLD.rank])


def settings_for(algorithm, **more):
    return {
        "algorithm": algorithm,
        "options": frequent(algorithm),
        "swarms": 8,
        "particles": 4,
        "seed": 5,
        **more,
    }


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_same_bits_on_1_2_3_and_8_ranks(algorithm, part_of_world):
    settings = settings_for(algorithm, steps=24)
    on_eight = minimize("shifted-rastrigin", BOX, **settings)
    assert_same_run(on_eight, minimize("shifted-rastrigin", BOX, comm=part_of_world, **settings))


# One of each mix of parts.
@pytest.mark.parametrize(
    "algorithm", ["ldia-pso", "ilp-pso", "iap-pso", "ppso3", "papso", "ppsov", "combined-pso", "auto"]
)
def test_resuming_on_another_rank_count(algorithm, part_of_world, shared_folder):
    settings, path = settings_for(algorithm, steps=20), shared_folder / "run.h5"
    if part_of_world.size == 3:
        minimize(rippled, BOX, out=path, callback=lambda now: now.nit == 7, comm=part_of_world, **settings)
    wait_for_all()
    seen = Recorder(rippled)
    assert_same_run(resume(path, seen), minimize(rippled, BOX, comm=ALONE, **settings))
    assert WORLD.allreduce(len(seen.values)) < 14 * 40


@pytest.mark.parametrize(("algorithm", "swarms"), [("ilp-pso", 11), ("papso", 3), ("ppsov", 11), ("auto", 3)])
def test_random_sleeps_and_spare_ranks(algorithm, swarms):
    def drowsy(x):
        time.sleep(random.uniform(0, 0.004))
        return rippled(x)

    seen, settings = Recorder(drowsy), settings_for(algorithm, swarms=swarms, max_evals=50 * swarms)
    result = minimize(seen, BOX, **settings)
    assert_same_run(result, minimize(rippled, BOX, comm=ALONE, **settings))
    calls = WORLD.allgather(len(seen.values))
    assert sum(calls) == result.nfev
    assert min(calls) > 0


@pytest.mark.parametrize("swarms", [3, 11])
def test_a_front_on_any_ranks_and_through_a_resume(swarms, part_of_world, shared_folder):
    def both(x):
        return x[0] ** 2 + x[1] ** 2 / (x[1] < 2.5).item(), rippled(x)

    bounds, path = [*BOX[:2], Integer(-3, 3)], shared_folder / "run.h5"
    settings = {"swarms": swarms, "particles": 3, "seed": 1, "steps": 12, "constraints": lambda x: x[0] - 1}
    with np.errstate(all="ignore"):
        if part_of_world.size == 3:
            pareto(both, bounds, out=path, callback=lambda now: now.nit == 7, comm=part_of_world, **settings)
        wait_for_all()
        resumed = resume(path, both, constraints=settings["constraints"])
        assert_same_run(resumed, pareto(both, bounds, comm=part_of_world, **settings))
    assert len(resumed.x) > 1


@pytest.mark.parametrize("rule", ["paper", "free"])
def test_a_long_run_of_exchanges(rule, part_of_world):
    """Long enough for the history to be thinned, and ending between two exchanges."""
    options = {"exchange_every": 7, "exchange_rule": rule}
    settings = settings_for("ilp-pso", swarms=9, steps=530, options=options)
    alone = minimize("shifted-rastrigin", BOX, comm=ALONE, **settings)
    assert_same_run(minimize("shifted-rastrigin", BOX, comm=part_of_world, **settings), alone)


def test_a_stuck_rank_leaves_its_share_to_the_others():
    seen = Recorder(lambda x: time.sleep(1.0 if WORLD.rank == 2 else 0.002) or rippled(x))
    minimize(seen, BOX, algorithm="pso", swarms=8, particles=10, steps=2, seed=1)
    assert WORLD.allgather(len(seen.values))[2] <= 4


def test_a_vectorized_objective_always_gets_the_same_batches():
    def by_batch(points):
        return (points**2).sum(axis=1) + 1e-9 * len(points)

    settings = settings_for("auto", steps=15, vectorized=True)
    assert_same_run(minimize(by_batch, BOX, **settings), minimize(by_batch, BOX, comm=ALONE, **settings))


@pytest.mark.parametrize("algorithm", ["auto", "ppso3"])
def test_typed_constrained_and_failing(algorithm):
    def fragile(x):
        return (x["n"] - 4) ** 2 + 1 / (x["n"] != 9) + len(x["word"])

    bounds = {"n": Integer(0, 60), "word": Choice(["a", "bb", "ccc"])}
    settings = settings_for(algorithm, steps=12, on_error="skip", constraints=lambda x: 6 - x["n"])
    seen = Recorder(fragile)
    result, alone = minimize(seen, bounds, **settings), minimize(fragile, bounds, comm=ALONE, **settings)
    assert_same_run(result, alone)
    assert WORLD.allreduce(len(seen.points)) == result.nfev
    assert result.failures == alone.failures > 0


@pytest.mark.parametrize("rule", [{"target": 3.0}, {"patience": 4}, {"max_evals": 5}, {"max_evals": 999}])
def test_stop_rules_agree(rule):
    settings = settings_for("papso", **rule)
    assert bits(minimize("rastrigin", BOX, **settings)) == bits(
        minimize("rastrigin", BOX, comm=ALONE, **settings)
    )


def test_with_no_seed_all_ranks_agree():
    result = minimize(rippled, BOX, max_time=0.3)
    assert len(set(WORLD.allgather((bits(result), result.seed)))) == 1
    assert result.history["best"].shape[1] == WORLD.size


def test_a_part_of_ones_own(monkeypatch, shared_folder):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from custom_algorithm import ALGORITHM

    path = shared_folder / "run.h5"
    settings = {"algorithm": ALGORITHM, "options": {"scout_every": 2}, "swarms": 5, "seed": 1, "steps": 20}
    minimize("ackley", BOX, out=path, callback=lambda now: now.nit == 9, **settings)
    resumed = resume(path, algorithm=ALGORITHM)
    assert_same_run(resumed, minimize("ackley", BOX, comm=ALONE, **settings))


def test_a_signal_to_one_rank_stops_all_at_one_step(shared_folder):
    def signalling(x):
        if WORLD.rank == 5 and len(seen.values) == 30:
            os.kill(os.getpid(), signal.SIGTERM)
        return rippled(x)

    seen, settings, path = Recorder(signalling), settings_for("ip-pso", steps=60), shared_folder / "run.h5"
    stopped = minimize(seen, BOX, out=path, **settings)
    assert (stopped.stop_reason, stopped.nfev) == ("interrupted", WORLD.allreduce(len(seen.values)))
    assert_same_run(resume(path, rippled), minimize(rippled, BOX, comm=ALONE, **settings))


def test_a_failure_is_raised_on_every_rank_and_the_run_resumes(shared_folder):
    seen = Recorder(lambda x: time.sleep(0.002) or rippled(x) / (WORLD.rank != 3 or len(seen.values) < 25))
    settings, path = settings_for("ppso3", steps=30), shared_folder / "run.h5"
    with pytest.raises(ZeroDivisionError if WORLD.rank == 3 else RuntimeError, match="division by zero"):
        minimize(seen, BOX, out=path, **settings)
    assert load(path).nit > 0
    wait_for_all()
    assert_same_run(resume(path, rippled), minimize(rippled, BOX, comm=ALONE, **settings))


@pytest.mark.parametrize("kind", [Abandoned, ZeroDivisionError])
def test_ranks_that_give_up_together_send_about_one_alarm_each(kind):
    """The last rank has to be told, as it waits for a message."""
    with joined() as team:
        alarms = team._channel.alarms
        try:
            team.barrier()
            if team.rank < team.size - 1:
                raise kind
            team.receive(0)
        except BaseException as error:
            alarms.agree_on_error(error)
        sent = len(alarms._sends)
        assert team._channel.recover()
    assert team.size - 1 <= WORLD.allreduce(sent) <= 3 * team.size


def test_ranks_with_different_settings_are_refused():
    with pytest.raises(ValueError, match=r"seed is 0 on rank 0 but \d on rank"):
        minimize(rippled, BOX, seed=WORLD.rank)


@pytest.mark.parametrize("kind", ["real", "integer", "fit"])
def test_in_a_guided_step_only_the_root_handles_every_point(kind):
    """Any other rank is sent its 4 points, and returns their results. All 32 would be eight times as much."""
    dimensions, particles = 100, 4
    totals = {}

    def slow(x):
        traffic = team.traffic
        totals[traffic.messages] = traffic.message_bytes + traffic.received_bytes + traffic.collective_bytes
        time.sleep(0.002)
        return x[:3] ** 2 + x[3:].sum() if kind == "fit" else rippled(x)

    bounds = [Integer(-99, 99) if kind == "integer" else (-3, 3)] * dimensions
    settings = {"swarms": 8, "particles": particles, "steps": 8, "seed": 1, "noisy": False}
    with joined() as team:
        run(Settings(slow, bounds, goal="fit" if kind == "fit" else "best", **settings), team)
    steps = np.diff(list(totals.values()))
    least_bytes = WORLD.allgather(steps.min() if len(steps) else 0)
    own_points_bytes = 8 * particles * dimensions
    assert least_bytes[0] > 7 * own_points_bytes
    assert own_points_bytes < max(least_bytes[1:]) < 3 * own_points_bytes


@pytest.mark.parametrize("swarms", [3, 16])
def test_a_wide_fit_relays_its_points_to_the_ranks_of_its_local_searches(swarms):
    def residuals(x):
        return np.sin(3 * np.outer([1, 2, 3], x)).ravel() + 0.1 * x.sum()

    settings = {"swarms": swarms, "particles": 48 // swarms, "steps": 10, "seed": 1}
    assert_same_run(fit(residuals, BOX[:2], **settings), fit(residuals, BOX[:2], comm=ALONE, **settings))


def test_exchange_and_neighbour_migration_are_point_to_point():
    from oracle import Stepper

    for algorithm, most in (("ip-pso", 3), ("ppso2", 3)):
        with joined() as team:
            run = Stepper(algorithm, swarms=8, team=team, **dict.fromkeys(frequent(algorithm), 1))
            run.step()
            assert 1 <= team.traffic.messages <= most
            assert team.traffic.collectives == 0
            assert np.isfinite(run.state.leader_score).all()
