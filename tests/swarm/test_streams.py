import numpy as np
import pytest
from oracle import SplitMix64, Stepper
from scipy import stats

from ppso_mpi.swarm import streams


def test_draws_are_splitmix64():
    assert SplitMix64(1234567).bits() == 6457827717110365317  # the reference generator's first output
    reference = SplitMix64(99)
    expected = [(reference.bits() >> 12) / 2**52 for _ in range(20)]
    assert streams.draw(np.array([99], dtype=np.uint64), (20,))[0].tolist() == expected


@pytest.fixture(scope="module")
def factors():
    """r1 and r2 as the kernel applies them, as (swarms, particles, coordinates)."""
    found = []
    for pulled_to in ("personal_best", "leader"):
        run = Stepper("pso", 16, swarms=8, particles=2000, inertia=0, c1=1, c2=1, boundary="none")
        run.step()
        for name in ("position", "personal_best", "leader"):
            getattr(run.state, name)[...] = name == pulled_to
        run.step()
        found.append(run.state.velocity.copy())
    return np.array(found)


def test_factors_are_uniform_in_every_swarm_and_coordinate(factors):
    p = [stats.kstest(column, "uniform").pvalue for column in factors.swapaxes(2, 3).reshape(-1, 2000)]
    assert min(p) > 0.01 / len(p)
    assert stats.kstest(p, "uniform").pvalue > 0.001


def test_factors_are_independent_across_swarms_coordinates_and_pulls(factors):
    columns = factors.swapaxes(2, 3).reshape(-1, 2000)
    z = np.corrcoef(columns)[np.triu_indices(len(columns), 1)] * np.sqrt(2000)
    assert abs(z).max() < 5.5
    assert z.std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("axis", range(4))
def test_neighbouring_factors_fill_the_square_evenly(factors, axis):
    first, second = np.moveaxis(factors, axis, 0)[0::2], np.moveaxis(factors, axis, 0)[1::2]
    counts = np.histogram2d(first.ravel(), second.ravel(), bins=16, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.001


def test_normal_draws():
    draws = streams.draw(streams.first_counters(5, range(2)), (20_001,), gaussian=True)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001


def test_a_stream_belongs_to_a_seed_and_a_swarm():
    counters = np.array([streams.first_counters(seed, range(50)) for seed in range(50)])
    assert len(np.unique(counters)) == counters.size
    assert streams.first_counters(3, range(7, 9)).tolist() == counters[3, 7:9].tolist()
