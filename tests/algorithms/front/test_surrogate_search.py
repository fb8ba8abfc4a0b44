"""The surrogate model earns its time."""

import numpy as np

from ppso_mpi import pareto


def spheres(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


def distance_from_the_front(seed, guided):
    """The true front is the segment between the centres, on which all variables are equal."""
    front = pareto(spheres, [(-2, 3)] * 10, max_evals=300, seed=seed, options={"guided": guided})
    return np.median(front.x.std(axis=1))


def test_the_model_comes_nearer_to_a_smooth_front_on_a_small_budget():
    guided = [distance_from_the_front(seed, guided=True) for seed in (1, 2, 3)]
    unguided = [distance_from_the_front(seed, guided=False) for seed in (1, 2, 3)]
    assert np.mean(guided) < 0.5 * np.mean(unguided)
