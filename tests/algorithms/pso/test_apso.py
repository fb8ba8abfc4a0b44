import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Stepper, bumpy, flight
from scipy import stats
from scipy.spatial.distance import cdist

from ppso_mpi import minimize
from ppso_mpi.algorithms.pso.apso import next_state

MEMBERSHIP = {
    1: ([0.4, 0.6, 0.7, 0.8], [0, 1, 1, 0]),
    2: ([0.2, 0.3, 0.4, 0.6], [0, 1, 1, 0]),
    3: ([0.1, 0.3], [1, 0]),
    4: ([0.7, 0.9], [0, 1]),
}
OVERLAPS = {(2, 3): (2, 2, 3, 3), (1, 2): (1, 2, 2, 1), (1, 4): (1, 1, 4, 4)}


def classify(factor, previous):
    sets = tuple(state for state, corners in MEMBERSHIP.items() if np.interp(factor, *corners) > 0)
    return sets[0] if len(sets) == 1 else OVERLAPS[sets][previous - 1]


def test_the_rule_base():
    for factor in np.arange(1001) / 1000:
        assert [next_state(factor, was) for was in range(1, 5)] == [
            classify(factor, was) for was in range(1, 5)
        ]


@pytest.mark.parametrize(("dimensions", "particles"), [(2, 5), (11, 23)])
def test_adaptation(dimensions, particles):
    run = Stepper("apso", dimensions, 1, particles, steps=200, elitist=False, delta=0.08, boundary="none")
    state, pulls, inertia, seen = 1, np.array([2.0, 2.0]), None, set()
    for _ in range(200):
        before, _ = run.step()
        x = run.state.position[0]
        if inertia:
            assert_allclose(x, flight(before, 0, inertia, *pulls, vmax=40)[0], atol=1e-8)
        distances = cdist(x, x).sum(axis=1) / (particles - 1)
        factor = (distances[bumpy(run.state.personal_best[0]).argmin()] - distances.min()) / np.ptp(distances)
        seen.add(state := classify(factor, state))
        inertia = 1 / (1 + 1.5 * np.exp(-2.6 * factor))
        pulls = (pulls + 0.08 * np.array([(1, -1), (0.5, -0.5), (0.5, 0.5), (-1, 1)][state - 1])).clip(
            1.5, 2.5
        )
        pulls *= min(4 / pulls.sum(), 1)
        assert run.swarms.gauge("state")[0] == state
        assert_allclose(
            [run.swarms.coefficient(name)[0] for name in ("inertia", "c1", "c2")], [inertia, *pulls]
        )
    assert len(seen) >= 3


def test_the_switches():
    run = Stepper("apso", adapt_inertia=False, adapt_coefficients=False, elitist=False)
    assert all(len(run.step()[1]) == 1 for _ in range(10))
    assert_allclose([run.swarms.coefficient(name)[0] for name in ("inertia", "c1", "c2")], [0.65, 2, 2])


@pytest.mark.parametrize(
    ("schedule", "sigma"), [("linear", lambda t: 0.1 - 0.099 * t), ("geometric", lambda t: 0.1 * 0.01**t)]
)
def test_elitist_learning(schedule, sigma):
    run = Stepper("apso", 8, 8, steps=150, sigma=(0.1, 0.001), sigma_schedule=schedule, boundary="none")
    noise, outcomes = [], set()
    for step in range(1, 151):
        before, (flown, trials) = run.step()
        assert trials.owners.tolist() == np.flatnonzero(run.swarms.gauge("state") == 3).tolist()
        for swarm, trial in zip(trials.owners, trials.points):
            x = flown.points[flown.owners == swarm]
            best = min([*x] if step == 1 else [before.leader[swarm], *x], key=bumpy)
            (moved,) = np.flatnonzero(trial != best)
            noise.append((trial - best)[moved] / (200 * sigma(step / 150)))
            outcomes.add(improves := bumpy(trial) < bumpy(best))
            assert_array_equal(run.state.leader[swarm], trial if improves else best)
            if not improves:
                assert_array_equal(run.state.position[swarm, bumpy(x).argmax()], trial)
    assert outcomes == {True, False}
    assert stats.kstest(noise, "norm").pvalue > 0.001


@pytest.mark.parametrize("algorithm", ["apso", "papso"])
def test_schedules_reach_their_end_within_max_evals(algorithm):
    """Elitist evaluations use up the budget too."""
    settings = {"algorithm": algorithm, "options": {"adapt_inertia": False}, "swarms": 4, "particles": 10}
    result = minimize("shifted-sphere", [(-5, 5)] * 5, max_evals=8000, seed=1, **settings)
    assert result.nit < 8000 / 40
    assert result.history["inertia"][-1] == pytest.approx(0.4)
