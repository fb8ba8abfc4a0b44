"""A Python constraint may return more values at some points than at others."""

import numpy as np
import pytest
from support import assert_same_run

from ppso_mpi import minimize
from ppso_mpi.problem.constraints import parse_constraints
from ppso_mpi.problem.search_space.space import Space

BOX = [(-3, 3)] * 2


def uneven(x):
    """Return from 0 to 12 values. NumPy adds up 8 or more in another order than fewer."""
    return (1 - x[1]) / np.arange(1, 1 + int(2 * (x[0] + 3)))


def test_points_in_a_group_have_the_violations_and_margins_that_they_have_alone():
    space = Space(BOX)
    [constraint] = parse_constraints(uneven, space)
    points = np.random.default_rng(1).uniform(-3, 3, (200, 2))
    grouped = constraint.values(space, points, may_batch=False).reshape(len(points), -1)
    violations = constraint.limits.violations(grouped)
    margins = constraint.limits.margins(grouped)
    for k, point in enumerate(points):
        alone = constraint.values(space, point[None], may_batch=False)
        count = alone.shape[1]
        assert violations[k] == constraint.limits.violations(alone)[0]
        assert margins[k, :count].tolist() == constraint.limits.margins(alone)[0].tolist()
        assert np.isnan(margins[k, count:]).all()


@pytest.mark.parametrize("algorithm", ["pso", "auto"])
def test_a_run_is_the_same_however_its_points_are_grouped(algorithm):
    constraints = [lambda x: [1 - x[1], x[0] - 2][: 1 + int(x[0] > 0)], lambda x: -1 - x[0]]
    settings = {"algorithm": algorithm, "constraints": constraints, "max_evals": 600, "seed": 1}
    # A vectorized objective's points always go in groups, and points that may fail never do.
    grouped = minimize(lambda x: x[:, 0] * x[:, 0] + x[:, 1], BOX, vectorized=True, **settings)
    alone = minimize(lambda x: x[0] * x[0] + x[1], BOX, on_error="skip", **settings)
    assert_same_run(grouped, alone)
    assert grouped.outputs == alone.outputs
