"""The first release's names for the methods of a variable, and for their arguments."""

import warnings

import numpy as np
import pytest

from ppso_mpi import Choice, Integer, Real

pytestmark = pytest.mark.parametrize("variable", [Real(1, 9, log=True), Integer(0, 3), Choice(["a", "b"])])
NUMBERS = np.array([0.0, 1.0])


def test_the_deprecated_names_work_and_warn_at_the_callers_line(variable):
    with pytest.warns(DeprecationWarning, match="deprecated") as caught:
        assert list(variable.settle(coordinates=NUMBERS + 0.3)) == list(variable.snap_to_valid(NUMBERS + 0.3))
        assert variable.value(settled=0.0) == variable.value(0.0)
        assert list(variable.values(settled=NUMBERS)) == list(variable.values(NUMBERS))
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_the_present_names_do_not_warn(variable):
    with warnings.catch_warnings(action="error"):
        assert variable.value(number=0.0) == variable.values(numbers=NUMBERS)[0]


def test_the_argument_is_needed_under_one_name(variable):
    for method in (variable.value, variable.values):
        with pytest.raises(TypeError, match="missing"):
            method()
