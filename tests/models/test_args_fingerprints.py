"""A resume notices other `args`."""

import dataclasses
import os
import time
from array import array
from collections import ChainMap, UserDict, UserList, deque
from datetime import date
from enum import Enum
from pathlib import Path
from signal import Signals
from types import MappingProxyType

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse import csr_array

from ppso_mpi import load, minimize, resume
from ppso_mpi.models.args_fingerprints import checksum

TABLES = (pd.DataFrame, pl.DataFrame)


@dataclasses.dataclass
class Material:
    name: str
    layers: int


def sphere(x, *args):
    return x @ x


def begin(*args, fun=sphere):
    small = {"algorithm": "pso", "steps": 2, "swarms": 2, "particles": 3}
    return minimize(fun, [(-1, 1)] * 2, args=args, seed=1, out="run.h5", **small)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (1, 3),
        (1.0, 3.0),
        (1, 3.0),
        (np.int64(1), np.int64(3)),
        (True, False),
        (None, 0),
        ("steel", "brass"),
        ("data/a.csv", "data/b.csv"),
        (Path("a.csv"), Path("b.csv")),
        (Signals.SIGINT, Signals.SIGTERM),
        (date(2020, 1, 2), date(2020, 1, 3)),
        (np.array(["2020-01-02"], "datetime64[D]"), np.array(["2020-01-03"], "datetime64[D]")),
        (np.ma.array([1.0, 9.0]), np.ma.masked_greater([1.0, 9.0], 5)),
        (csr_array(np.eye(2)), csr_array(2 * np.eye(2))),
        *((kind({"a": [1.0], "b": ["x"]}), kind({"a": [2.0], "b": ["x"]})) for kind in TABLES),
        *((kind({"a": [1.0], "b": ["x"]}), kind({"a": [1.0], "b": ["y"]})) for kind in TABLES),
        *((kind({"a": [1], "b": [2]}), kind({"b": [1], "a": [2]})) for kind in TABLES),
        (pd.DataFrame({"a": [1, 2]}, index=["x", "y"]), pd.DataFrame({"a": [1, 2]}, index=["y", "x"])),
        (pd.Series({"k": 1, "m": 2}), pd.Series({"m": 1, "k": 2})),
        (pl.Series([1, 2]), pl.Series([1, 3])),
        (pl.Series([1], dtype=pl.Int128), pl.Series([2], dtype=pl.Int128)),
        (pd.Series([1], [pd.Period("2022-01")]), pd.Series([1], [pd.Period("2023-01")])),
        (pd.date_range("2022", periods=2, tz="UTC"), pd.date_range("2023", periods=2, tz="UTC")),
        (pd.Series({("a", 1): 0.5}), pd.Series({("a", 2): 0.5})),
        tuple(pd.DataFrame([[0.5, "a", year]]).set_index([1, 2]) for year in (2020, 1999)),
        ([1, 2], [1, 3]),
        ({"k": [0.5]}, {"k": [0.7]}),
        ({"a", "b"}, {"a", "c"}),
        (range(3), range(4)),
        (np.array([True, False]), np.array([True, True])),
        ((np.zeros(3),), (np.ones(3),)),
        (Material("steel", 2), Material("steel", 3)),
        *((kind({"k": 1}), kind({"k": 2})) for kind in (MappingProxyType, UserDict, ChainMap)),
        *((kind([1, 2]), kind([1, 3])) for kind in (deque, UserList, bytearray)),
        (array("d", [1, 2]), array("d", [1, 3])),
        (Enum("Grid", {"FINE": 100}).FINE, Enum("Grid", {"FINE": 200}).FINE),
    ],
)
def test_another_argument_is_refused_and_the_same_is_not(old, new):
    first = begin(old)
    with pytest.raises(ValueError, match="args"):
        resume("run.h5", sphere, args=(new,), steps=4)
    assert load("run.h5").nfev == first.nfev
    assert resume("run.h5", sphere, args=(old,), steps=4).nit == 4
    with pytest.raises(ValueError, match="args"):
        resume("run.h5", sphere, args=(new,), steps=6)


def test_what_may_well_differ_between_jobs_is_not_compared():
    circle = []
    circle.append(circle)
    begin("/scratch/job-1", object(), {"a": 1, "b": 2}, circle)
    assert (
        resume("run.h5", sphere, args=("/scratch/job-2", object(), {"b": 2, "a": 1}, circle), steps=4).nit
        == 4
    )


def test_a_member_of_an_enum_may_hold_an_object():
    first, second = (Enum("Kernel", {"FAST": object()}).FAST for _ in range(2))
    begin(first)
    assert resume("run.h5", sphere, args=(second,), steps=4).nit == 4


@pytest.mark.parametrize("change", [{"k": 2}, {"data": [0.0] * 250_000 + [1.0]}], ids=["beside", "within"])
def test_a_long_list_hides_no_change(change):
    argument = {"k": 1, "data": [0.0] * 250_001}
    begin(argument)
    with pytest.raises(ValueError, match="args"):
        resume("run.h5", sphere, args=(argument | change,), steps=4)


def test_a_graph_a_long_chain_and_a_lazy_array_are_not_explored():
    class OnDisk:
        def __array__(self, *args, **keywords):
            raise SystemExit("it was loaded")

    graph = [[] for _ in range(30)]
    for node in graph:
        node.extend(graph)
    chain = None
    for _ in range(5000):
        chain = [chain]
    begin(graph, chain, OnDisk())
    assert resume("run.h5", sphere, args=(graph, chain, OnDisk()), steps=4).nit == 4


@pytest.mark.parametrize(
    "wrapped", [lambda lazy: lazy, ChainMap, MappingProxyType], ids=["bare", "chain", "proxy"]
)
def test_a_lazy_mapping_is_compared_without_loading_it(wrapped):
    class OnDisk(UserDict):
        def __getitem__(self, key):
            raise AssertionError("it was loaded")

    begin(wrapped(OnDisk(rain="a.npy")))
    with pytest.raises(ValueError, match="args"):
        resume("run.h5", sphere, args=(wrapped(OnDisk(rain="b.npy")),), steps=4)
    assert resume("run.h5", sphere, args=(wrapped(OnDisk(rain="a.npy")),), steps=4).nit == 4


def test_the_environment_behind_settings_may_differ_between_jobs(monkeypatch):
    settings = ChainMap({"k": 1}, os.environ)
    begin(settings)
    monkeypatch.setenv("JOB_NUMBER", "2")
    assert resume("run.h5", sphere, args=(settings,), steps=4).nit == 4


def test_a_dict_may_come_back_read_only():
    begin({"k": 1})
    assert resume("run.h5", sphere, args=(MappingProxyType({"k": 1}),), steps=4).nit == 4


def test_checksums_stay_as_run_files_hold_them():
    """If this one changed, every stored run with such an argument would be refused."""
    argument = [
        {"k": 1, "rates": (0.5, None, True)},
        {"a", "b"},
        Path("a.csv"),
        date(2020, 1, 2),
        np.array([1.0, 2.0], "<f8"),
        Material("steel", 2),
        Enum("Grid", {"FINE": 100}).FINE,
        ChainMap(UserDict(k=2)),
    ]
    assert checksum(argument) == "818231e0"
    tables = [
        pd.DataFrame({"flow": [1.5], "site": ["a"]}, index=[pd.Period("2022-01")]),
        pd.Series({("a", 1): 0.5}),
        pl.DataFrame({"flow": [1.5], "site": ["a"]}),
    ]
    assert checksum(tables) == "67bfbe1b"


def test_an_argument_that_the_function_changes_is_no_input():
    def counting(x, counter):
        counter[0] += 1
        return x @ x

    counter = [0]
    begin(counter, fun=counting)
    assert resume("run.h5", counting, args=(counter,), steps=4).nfev == counter[0]
    assert resume("run.h5", counting, args=([0],), steps=6).nit == 6


def test_the_work_is_saved_before_args_are_checked_again():
    steps_on_disk = []

    class Watched(list):
        def __iter__(self):
            steps_on_disk.append(load("run.h5").nit if Path("run.h5").exists() else None)
            return super().__iter__()

    begin(Watched())
    assert steps_on_disk == [None, 2]
    resume("run.h5", sphere, args=(Watched(),), steps=4)
    assert steps_on_disk == [None, 2, 2, 4]


@pytest.mark.parametrize(("asynchronous", "count"), [(False, "nit"), (True, "nfev")])
@pytest.mark.long
def test_max_time_leaves_room_to_check_args_again(asynchronous, count):
    class Large(list):
        def __iter__(self):
            time.sleep(2)
            return super().__iter__()

    minimize(sphere, [(-1, 1)] * 2, steps=2, asynchronous=asynchronous)  # any compiling is done here
    # Two seconds go at the start, and twice that is kept back. So only the first step or evaluation is made.
    settings = {"max_time": 6, "asynchronous": asynchronous, "out": "run.h5"}
    result = minimize(sphere, [(-1, 1)] * 2, args=(Large(),), **settings)
    assert getattr(result, count) == 1


def test_a_change_can_be_allowed(caplog):
    begin(1)
    assert resume("run.h5", sphere, args=(3,), steps=4, allow_changed_inputs=True).nit == 4
    assert "args[0] changed" in caplog.text
