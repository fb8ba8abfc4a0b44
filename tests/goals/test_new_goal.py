"""A goal that the engine has never heard of goes through both drivers, a checkpoint and a resume."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
from goals.shortlist_goal import bowl, shortlist
from support import Recorder, assert_same_run, python

from ppso_mpi import Integer, load, resume
from ppso_mpi.readback.stored_run import read_latest

BOX = [(-5, 5)] * 3
SIZES = {"swarms": 3, "particles": 4, "seed": 1}
DRIVERS = pytest.mark.parametrize("asynchronous", [False, True])


def five_best(recorder):
    return np.unique(np.column_stack((recorder.values, recorder.points)), axis=0)[:5]


def table_of(result):
    return np.column_stack((result.fun, result.x))


@DRIVERS
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_it_is_run_saved_read_and_resumed(algorithm, asynchronous):
    recorder = Recorder(bowl)
    settings = {"algorithm": algorithm, "asynchronous": asynchronous, **SIZES}
    first = shortlist(recorder, BOX, max_evals=120, out="run.h5", **settings)
    np.testing.assert_array_equal(table_of(first), five_best(recorder))
    np.testing.assert_array_equal(table_of(load("run.h5")), table_of(first))

    longer = resume("run.h5", recorder, max_evals=132)
    assert longer.nfev == len(recorder.values) == 132
    assert set(first.fun) & set(longer.fun)  # so the first job's list was restored
    np.testing.assert_array_equal(table_of(longer), five_best(recorder))


def test_a_resumed_lockstep_run_has_the_bits_of_an_unbroken_one():
    settings = {"algorithm": "pso", "constraints": lambda x: x[0] - 0.5, **SIZES}
    shortlist(bowl, BOX, steps=7, out="run.h5", **settings)
    resumed = resume("run.h5", bowl, constraints=settings["constraints"], steps=20)
    assert_same_run(resumed, shortlist(bowl, BOX, steps=20, **settings))
    assert resumed.x[:, 0].max() <= 0.5


@DRIVERS
def test_what_is_logged_after_the_last_checkpoint_counts(asynchronous):
    class Killed(BaseException):
        pass

    def slow(x):
        time.sleep(0.002)
        if len(recorder.values) == 30 and not Path("first.h5").exists():
            Path("first.h5").write_bytes(Path("run.h5").read_bytes())
            raise Killed
        return bowl(x)

    recorder = Recorder(slow)
    with pytest.raises(Killed):
        shortlist(recorder, BOX, max_evals=60, out="run.h5", asynchronous=asynchronous, **SIZES)
    del recorder.points[-1]
    Path("first.h5").replace("run.h5")  # as a real kill would have left it
    Path("first.h5").touch()
    np.testing.assert_array_equal(table_of(read_latest("run.h5").result), five_best(recorder))
    result = resume("run.h5", recorder)
    assert result.nfev == len(recorder.values) == 60
    np.testing.assert_array_equal(table_of(result), five_best(recorder))


def test_its_warning_is_in_the_result_the_message_and_the_file():
    result = shortlist(bowl, [Integer(0, 2)], max_evals=20, out="run.h5", seed=1)
    assert [warning.code for warning in result.warnings] == ["short"]
    assert result.message.endswith("Only 3 feasible points were found.")
    assert load("run.h5").warnings == result.warnings


@pytest.mark.ranks
@DRIVERS
@pytest.mark.long
def test_three_ranks_agree_on_it(asynchronous):
    settings = {"max_evals": 240, "asynchronous": asynchronous, **SIZES}
    done = python(Path(__file__).with_name("shortlist_goal.py"), json.dumps(settings), ranks=3)
    assert done.returncode == 0, done.stderr
    first, *others = map(json.loads, done.stdout.splitlines())
    assert others == [first] * 2
    assert first["fun"] == sorted(bowl(np.array(x)) for x in first["x"])
    if not asynchronous:
        assert first["x"] == shortlist(bowl, BOX, **settings).x.tolist()
