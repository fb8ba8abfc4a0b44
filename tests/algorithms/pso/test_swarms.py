import pytest
from numpy.testing import assert_array_equal
from oracle import Stepper


@pytest.mark.parametrize("arguments", [{}, {"among": 1}, {"with_point": False}], ids=str)
def test_ballot_is_a_deprecated_name_for_candidate(arguments):
    run = Stepper("pso")
    run.step()
    with pytest.warns(DeprecationWarning, match="Swarms.candidate") as caught:
        row = run.swarms.ballot(**arguments)
    assert_array_equal(row, run.swarms.candidate(**arguments))
    assert caught[0].filename == __file__
