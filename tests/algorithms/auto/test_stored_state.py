"""What `auto`'s methods keep in a run file."""

import numpy as np

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt


def test_a_field_is_exported_under_its_stored_name():
    arrays = LevenbergMarquardt(point=np.ones(2), noise_spacing=0.5).export()
    assert "point" not in arrays
    assert arrays["at"].tolist() == [1, 1]
    assert arrays["numbers"]["ruler"] == 0.5
    assert LevenbergMarquardt.restored(arrays).noise_spacing == 0.5


def test_responses_that_end_in_their_number_of_margins_are_converted_once():
    """The sum of squares, three residuals, two margins, and the 2 that release 2 added."""
    packed = np.array([14.0, 1, 2, 3, -5, -6, 2])
    old = {
        "responses": np.array([packed, packed]),
        "response": packed,
        "best_response": packed,
        "missed_response": np.zeros(0),
        "jacobian": np.array([[1.0], [1], [1], [7], [8], [0]]),
        "bias": np.zeros(3),
    }
    method = LevenbergMarquardt.restored(LevenbergMarquardt.restored(old).export())
    assert method.residuals_in(method.responses).tolist() == [[1, 2, 3], [1, 2, 3]]
    model = method.linear_model(method.response)
    assert model.margins.tolist() == [-5, -6]
    assert model.margin_jacobian.tolist() == [[7], [8]]
