"""Newton's method, which takes the place of BFGS in very wide steps."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import assert_same_run

from ppso_mpi import minimize, resume
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.newton import Newton
from ppso_mpi.swarm.scores import scored
from ppso_mpi.swarm.streams import first_counters

BOX = [(-4, 6)] * 4
WIDE = {"swarms": 100, "max_evals": 4000, "seed": 1}


def descend(start, fun, generations):
    box = {"resolution": np.zeros(3), "start_low": np.zeros(3), "start_high": np.ones(3), "boundary": "clip"}
    best = {"best": np.array(start), "best_score": (0.0, np.inf), "stream": first_counters(1, range(1))}
    context = SearchContext(3, **box, width=40, budget=1e4, spent=0, **best)
    method = Newton()
    for _ in range(generations):
        numbers, points = method.ask(context, method.wanted(context))
        assert 0 <= points.min() <= points.max() <= 1
        scores = scored(np.array([fun(point) for point in points]), 0.0)
        method.tell(context, numbers, scores, scores[scores[:, 1].argmin()])
        if method.is_over:
            break
    return method


@pytest.mark.parametrize("start", [[0.3, 0.6, 0.2], [0.0, 1.0, 0.5]], ids=["inside", "on bounds"])
def test_one_generation_gives_the_gradient_and_the_hessian(start):
    method = descend(start, rosen, 1)
    assert method.gradient == pytest.approx(rosen_der(start), abs=1e-4)
    assert method.hessian == pytest.approx(rosen_hess(np.array(start)), abs=0.05)


def test_it_follows_a_valley_to_a_bound():
    method = descend([0.2, 0.3, 0.3], lambda x: rosen(x * [2, 2, 0.5]), 40)
    assert method.point[2] == 1
    assert rosen_der(method.point * [2, 2, 0.5])[:2] == pytest.approx(0, abs=1e-4)


def test_a_wide_run_resumes_to_the_same_bits_or_asynchronously():
    whole = minimize(rosen, BOX, **WIDE)
    assert whole.fun < 1e-10
    for name in ("run.h5", "other.h5"):
        minimize(rosen, BOX, out=name, callback=lambda result: result.nit == 9, **WIDE)
    assert_same_run(resume("run.h5", rosen), whole)
    assert resume("other.h5", rosen, asynchronous=True, max_evals=1200).nfev == 1200
