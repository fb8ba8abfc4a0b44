"""Which choice a value in x0 means."""

import copy
import dataclasses
import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from support import Recorder

from ppso_mpi import Choice, load, minimize
from ppso_mpi.problem.search_space.variables import from_description

MATERIALS = [{"density": 7.8}, {"density": 2.7}, {"density": 1.5}]


@dataclasses.dataclass
class Mesh:
    cells: object


@dataclasses.dataclass(eq=False)
class Handle:
    number: int


class Solver:
    pass


def index(choices, value):
    return Choice(choices).checked("c").encode("c in x0", value)


def read_back(choices):
    """Return the choices as a run file gives them back."""
    return from_description(json.loads(json.dumps(Choice(choices).describe()))).choices


def first_choice_evaluated(x0, choices=MATERIALS):
    seen = Recorder(lambda x: 0.0)
    minimize(seen, {"material": Choice(choices)}, x0=x0, algorithm="pso", swarms=1, steps=1, seed=1)
    return seen.points[0]["material"]


def test_x0_starts_from_the_dict_that_it_names():
    assert first_choice_evaluated({"material": {"density": 1.5}}) is MATERIALS[2]


def test_x0_from_a_stored_run_starts_from_its_best_dict():
    bounds = {"material": Choice(MATERIALS)}
    minimize(lambda x: x["material"]["density"], bounds, steps=3, seed=1, out="old.h5")
    assert load("old.h5").x == {"material": {"object": "dict"}}
    for x0 in ("old.h5", load("old.h5"), load("old.h5").x):
        assert first_choice_evaluated(x0) is MATERIALS[2]


@pytest.mark.parametrize(
    "choices",
    [
        MATERIALS,
        [Mesh(1), Mesh(2), Mesh(np.arange(3)), Mesh(np.ones(3))],
        [[1, 2], (1, 2), np.array([1, 2]), [1, 2, 3], [{"a": 1}], [{"a": 2}]],
        [np.zeros(2), np.zeros(3), np.zeros((2, 1)), np.ones(2), np.array([np.nan, 1]), 0.0],
        [{"w": np.zeros(2)}, {"w": np.ones(2)}, {"w": np.ones(3)}, {"v": np.ones(2)}],
        [1, True, 1.0, "1", None, float("nan")],
        [{"a": 1}, {"a": True}, {"a": 1.0}],
        [{"a": 1}, {"object": "dict"}],
    ],
)
def test_an_equal_copy_means_its_original(choices):
    copies = pickle.loads(pickle.dumps(choices))
    assert [index(choices, value) for value in copies] == list(range(len(choices)))


@pytest.mark.parametrize(
    "choices",
    [[lambda: 1, lambda: 2], [Solver(), Solver()], [Handle(1), Handle(1)], [{"a": 1}, {"a": 1}]],
)
def test_the_very_same_object_comes_first(choices):
    assert [index(choices, value) for value in choices] == [0, 1]


@pytest.mark.parametrize(
    ("choices", "value"),
    [
        ([0, 1], 1.0),
        ([0, 1], True),
        ([True, 1], 1.0),
        ([1, True], np.True_),
        ([1.0, 1], np.int64(1)),
        ([(1, 2), (3, 4)], [3, 4]),
        ([np.zeros(2), np.ones(2)], [1, 1]),
    ],
)
def test_a_value_of_another_type_means_the_closest_equal_choice(choices, value):
    assert index(choices, value) == 1


@pytest.mark.parametrize(
    ("choices", "value"),
    [
        (MATERIALS, {"density": 0}),
        (MATERIALS, {"object": np.ones(2)}),
        ([lambda: 1], lambda: 1),
        ([Solver()], Solver()),
        ([Handle(1)], Handle(1)),
        ([np.ones(2)], 1),
        ([SimpleNamespace(w=np.ones(2))], SimpleNamespace(w=np.zeros(2))),
    ],
)
def test_another_object_of_the_same_type_is_refused(choices, value):
    with pytest.raises(ValueError, match="c in x0 must be one of"):
        index(choices, value)


def test_a_stored_form_must_single_out_one_choice():
    assert index([np.sin, np.cos], {"object": "cos"}) == 1
    assert index([(1, 2), (3, 4)], {"object": "[3, 4]"}) == 1
    for choices in (MATERIALS, read_back(MATERIALS)):
        with pytest.raises(ValueError, match="any of 3 choices"):
            index(choices, {"object": "dict"})


def test_a_placeholder_keeps_its_place_only_among_the_same_stored_forms():
    choices = [*MATERIALS, np.cos, float("nan")]
    stored = read_back(choices)
    for copies in (stored, copy.deepcopy(stored), pickle.loads(pickle.dumps(stored))):
        assert [index(choices, value) for value in copies] == [0, 1, 2, 3, 4]
    assert index(read_back(choices), stored[2]) == 2
    assert index([np.cos, *MATERIALS], stored[3]) == 0
    for changed in (choices[::-1], [*choices, {}]):
        with pytest.raises(ValueError, match="Give the choice itself"):
            index(changed, stored[2])


def test_a_placeholder_looks_like_the_stored_form():
    forms = [{"object": "dict"}, {"object": "cos"}, "a"]
    assert Choice([{}, np.cos, "a"]).describe() == {"type": "choice", "choices": forms}
    stored = read_back([{}, np.cos, "a"])
    assert stored == forms
    assert (repr(stored), json.dumps(stored)) == (repr(forms), json.dumps(forms))
    assert dataclasses.asdict(Mesh(stored)) == {"cells": forms}
