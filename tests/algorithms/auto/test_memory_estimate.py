"""`private_bytes`, which the memory check and the rollback go by."""

import numpy as np

from ppso_mpi import fit
from ppso_mpi.algorithms.auto.portfolio import Portfolio
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.parts import Algorithm


def test_before_the_start_it_allows_for_a_guided_run():
    """Only a program or an asynchronous run is guided for so many steps, and the plan does not tell."""
    plan = Plan(swarms=1, particles=64, seed=1, horizon=100_000, budget=None)
    estimates = {
        guided: Portfolio(guided=guided).private_bytes(plan, 100, 1) for guided in (False, True, "always")
    }
    assert estimates[True] == estimates["always"] > estimates[False]


def test_it_covers_the_jacobians_of_a_fit():
    shares_used = []

    class Measured(Portfolio):
        def absorb_responses(self, swarms, scores, responses):
            super().absorb_responses(swarms, scores, responses)
            held = sum(array.nbytes for array in self.export().values())
            shares_used.append(held / self.private_bytes(swarms.plan, swarms.dimensions, swarms.count))

    times = np.linspace(0, 10, 5000)

    def misses(x):
        return x[0] * np.exp(-x[1] * times) + x[2] - 3 * np.exp(-0.4 * times)

    fit(misses, [(0, 9), (0, 3), (-2, 2)], algorithm=Algorithm(Measured()), swarms=32, max_evals=320, seed=1)
    assert 0.2 < max(shares_used) <= 1
