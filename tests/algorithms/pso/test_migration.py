import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracle import Stepper, bumpy
from scipy import stats

from ppso_mpi.algorithms.pso.migration import Broadcast, Hypercube


def migrate(algorithm, kind, **settings):
    run = Stepper(algorithm, **settings)
    for _ in range(3):
        run.step()
    before = run.copy()
    next(part for part in run.search.algorithm.parts if isinstance(part, kind)).act(run.swarms)
    return run, before


@pytest.mark.parametrize(("algorithm", "members"), [("ppso1", 6), ("ppso3", 3), ("papso", 3)])
@pytest.mark.parametrize("share", [0.25, 1.0])
def test_strategy_1(algorithm, members, share):
    run, before = migrate(algorithm, Broadcast, swarms=6, particles=8, replace_fraction=share)
    best = min(before.leader[:members], key=bumpy)
    for swarm in range(members):
        worst = np.argsort(bumpy(before.position[swarm]))[8 - int(8 * share) :]
        changed = (run.state.position[swarm] != before.position[swarm]).any(axis=1)
        assert sorted(worst) == np.flatnonzero(changed).tolist()
        assert ((run.state.position[swarm, worst] != best).sum(axis=1) == 1).all()
        assert_array_equal(run.state.leader[swarm], best)
    assert_array_equal(run.state.position[members:], before.position[members:])
    assert_array_equal(run.state.leader[members:], before.leader[members:])

    mutants, held = run.state.position.copy(), run.state.held.copy()
    evaluated = run.step()[1][0].points.reshape(mutants.shape)
    assert held.sum() == members * 8 * share
    assert_array_equal(evaluated[held], mutants[held])


def test_the_mutation_is_gaussian_in_units_of_the_range():
    options = {"mutation": "all", "mutation_scale": 0.01, "replace_fraction": 1, "boundary": "none"}
    run, before = migrate("ppso1", Broadcast, particles=100, **options)
    noise = run.state.position - min(before.leader, key=bumpy)
    assert stats.kstest(noise.ravel() / 2, "norm").pvalue > 0.001


@pytest.mark.parametrize("count", [1, 2, 3, 6, 8, 13])
@pytest.mark.parametrize("copies", [1, 2])
def test_strategy_2(count, copies):
    run, before = migrate("ppso2", Hypercube, swarms=count, particles=10, copies=copies)
    for j in range(count):
        senders = [j ^ 2**m for m in range(4) if j ^ 2**m < count]
        arrivals = sorted((before.leader[q] for q in senders for _ in range(copies)), key=bumpy)
        expected = before.position[j].copy()
        for particle, point in zip(np.argsort(-bumpy(expected)), arrivals):
            expected[particle] = point
            assert_array_equal(run.state.personal_best[j, particle], point)
        assert_array_equal(run.state.position[j], expected)
        assert_array_equal(run.state.leader[j], min([before.leader[j], *arrivals], key=bumpy))


def test_strategy_3_keeps_the_papers_intervals():
    run, arrivals = Stepper("ppso3", particles=10, steps=100), {}
    for step in range(1, 101):
        earlier = run.swarms.gauge("migrations").copy()
        run.step()
        if (new := run.swarms.gauge("migrations") - earlier).any():
            arrivals[step] = new.tolist()
    assert arrivals == {**{step: [5, 5, 0, 0] for step in (20, 40, 60, 80)}, 100: [9, 9, 4, 4]}
