"""What `auto`'s methods keep in a run file."""

import numpy as np

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt


def test_a_field_is_exported_under_its_stored_name():
    arrays = LevenbergMarquardt(point=np.ones(2), failed_steps=5).export()
    assert "point" not in arrays
    assert arrays["at"].tolist() == [1, 1]
    assert arrays["numbers"]["misses"] == 5
    assert LevenbergMarquardt.restored(arrays).failed_steps == 5


def test_responses_that_end_in_their_number_of_margins_are_converted_once():
    """The sum of squares, three residuals, two margins, and the 2 that release 2 added."""
    packed = np.array([14.0, 1, 2, 3, -5, -6, 2])
    old = {
        "numbers": np.array([(3,)], [("phase", int)]),
        "real": np.array([0]),
        "responses": np.array([packed, packed]),
        "response": packed,
        "best_response": packed,
        "differences": np.array([1e-4]),
    }
    method = LevenbergMarquardt.restored(LevenbergMarquardt.restored(old).export())
    assert method.residuals_in(method.responses).tolist() == [[1, 2, 3], [1, 2, 3]]
    assert method.response.tolist() == [14, 1, 2, 3, -5, -6]
