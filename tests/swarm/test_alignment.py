import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ppso_mpi.swarm.alignment import aligned_copies


@pytest.mark.parametrize("shape", [(1,), (8,), (3, 7), (2, 5, 100), (0, 4, 3)])
def test_copies_are_separate_and_begin_at_a_line(shape):
    arrays = np.random.default_rng(0).random((3, *shape))
    copies = aligned_copies(*arrays)
    assert_array_equal(copies, arrays)
    assert all(copy.flags.c_contiguous for copy in copies)
    assert all(copy.ctypes.data % 64 == 0 for copy in copies if copy.size)
