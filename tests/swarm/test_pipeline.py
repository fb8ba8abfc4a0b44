import numba
import numpy as np
from numpy.testing import assert_array_equal

from ppso_mpi.swarm.pipeline import KernelCompiler, helper


@helper
def square_and_add_up(values, squares):
    for j in range(len(values)):
        squares[j] = values[j] * values[j]
    total = 0.0
    for j in range(len(values)):
        total += squares[j]
    return total


def test_a_helpers_loop_is_vectorised_and_its_sum_keeps_its_order():
    """The pipeline relies on numba's inner workings, and a new numba may undo it without any error."""
    kernel = numba.njit(lambda a, b: square_and_add_up(a, b), pipeline_class=KernelCompiler)
    for length in range(1, 70):
        values = np.random.default_rng(length).lognormal(0, 3, length)
        squares = np.zeros(length)
        assert kernel(values, squares) == np.cumsum(values * values)[-1]
        assert_array_equal(squares, values * values)
    assert "fmul <" in kernel.inspect_llvm(kernel.signatures[0])
