"""`evaluate` runs given points, and its evaluations make a table."""

import copy
import dataclasses
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import Recorder, finish, kill, lines_of, python, started, wait_for, write

from ppso_mpi import (
    Choice,
    Evaluation,
    Integer,
    Precondition,
    Real,
    evaluate,
    load,
    load_evaluations,
    minimize,
    pareto,
)

BOX = [(0, 10)] * 2
POINTS = np.random.default_rng(0).uniform(0, 10, (50, 2))
TYPED = {"rate": Real(1e-3, 1e4, log=True), "n": Integer(1, 9), "wall": Choice(["brick", "wood"]), "g": 9.81}


def product(x):
    return x[0] * x[1]


def typed(x):
    return x["rate"] * x["n"] + len(x["wall"])


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("out", [None, "run.h5"])
def test_the_evaluations_come_in_order(asynchronous, out):
    evaluations = evaluate(product, BOX, POINTS, asynchronous=asynchronous, out=out)
    for found in [evaluations, load_evaluations(out)] if out else [evaluations]:
        assert [each.number for each in found] == list(range(50))
        np.testing.assert_array_equal([each.x for each in found], POINTS)
        assert [each.fun for each in found] == POINTS.prod(axis=1).tolist()
    if out:
        assert load(out).fun == POINTS.prod(axis=1).min()
        assert (load(out).success, load(out).warnings) == (True, [])


@pytest.mark.parametrize(
    "points",
    [
        [{"rate": 2000, "n": 2, "wall": "wood"}, {"rate": 0.3, "n": 7, "wall": "wood"}],
        [(2000, 2, "wood", 9.81), (0.3, 7, "wood", 9.81)],
        {"rate": [2000, 0.3], "n": np.array([2, 7]), "wall": "wood"},
        pd.DataFrame({"wall": ["wood"] * 2, "n": [2, 7], "rate": [2000, 0.3]}),
        "rate,n,wall\n2000,2,wood\n0.3,7,wood\n",
        '\ufeffWall; "N" ;Rate;\r\n# a comment\r\nwood;2;2000;\r\n\r\nwood;7,0;0,3;\r\n;;;\r\n',
        "rate\tn\twall\n2e3\t2\twood\n.3\t7\twood",
        "rate  n  wall\n2000  2  wood\n 0.3  7  wood\n",
    ],
)
def test_each_form_of_the_points_gives_their_exact_values(points):
    if isinstance(points, str):
        Path("points.csv").write_text(points, newline="")
        points = "points.csv"
    xs = [each.x for each in evaluate(typed, TYPED, points)]
    assert xs == [{"rate": rate, "n": n, "wall": "wood", "g": 9.81} for rate, n in ((2000, 2), (0.3, 7))]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("rate,n,wall\n1,2,wood\n1e5,2,wood", r"rate in line 3 of points.csv"),
        ("rate,n,wall\n1,2.5,wood", "n in line 2"),
        ("rate,n,wall\n1,2,straw", "wall in line 2"),
        ("rate,n,wall\n,2,wood", "rate in line 2"),
        ("rate,n,wall,g\n1,2,wood,10", "g in line 2"),
        ("rate,wall\n1,wood", "no value for the variable 'n'"),
        ("rate,n,wall\n1,5,2,wood", "has 4 cells"),
        ("rate,n,wall,n\n1,2,wood,3", "two columns for n"),
        ("rate,n,wall\n#DIV/0!,2,wood\n1,2,wood", "rate in line 2"),
        ("rate;n;wall\n0,2;1;wood\n1.500;1;wood", "both 0,2 and 1.500"),
        ("1,2,wood", "must name the variables"),
        ("rate,n,wall\n", "no points"),
        ("", "must name the variables"),
    ],
)
def test_a_bad_point_is_refused_before_any_is_run(table, message):
    write(points_csv=table)
    model = Recorder(typed)
    with pytest.raises(ValueError, match=message):
        evaluate(model, TYPED, "points.csv", out="run.h5")
    assert not model.points
    assert not Path("run.h5").exists()


def test_a_choice_may_begin_with_a_hash():
    write(points_csv="bar\n#4\n# a comment\n#5\n")
    assert [each.x["bar"] for each in evaluate(len, {"bar": Choice(["#4", "#5"])}, "points.csv")] == [
        "#4",
        "#5",
    ]


def test_a_prediction_may_fix_a_variable_at_another_value(caplog):
    best = minimize(typed, TYPED, max_evals=8, out="fit.h5")
    (prediction,) = evaluate(typed, TYPED | {"g": 1.6, "n": 20}, "fit.h5")
    assert prediction.x == best.x | {"g": 1.6, "n": 20}
    assert "n = 20, g = 1.6" in caplog.text


def test_an_answer_and_a_front_can_be_run_again():
    def two(x):
        return [x[0], (1 + x[1]) * (10 - x[0])]

    best = minimize(product, BOX, max_evals=40, out="best.h5")
    assert [each.fun for each in evaluate(product, BOX, "best.h5")] == [best.fun]
    front = pareto(two, BOX, max_evals=60, out="front.h5")
    for points in (front, front.x, "front.h5"):
        np.testing.assert_array_equal([each.fun for each in evaluate(two, BOX, points)], front.fun)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_point_that_is_listed_again_is_run_again_only_if_noisy(asynchronous):
    points = [[1, 2], [3, 4]] * 20
    model = Recorder(product)
    assert [each.fun for each in evaluate(model, BOX, points, asynchronous=asynchronous)] == [2, 12] * 20
    assert len(model.points) == 2
    draws = iter(range(40))
    noisy = evaluate(lambda _: next(draws), BOX, points, noisy=True, asynchronous=asynchronous)
    assert [each.fun for each in noisy] == list(range(40))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_failed_barred_and_reused_points_keep_their_places(asynchronous):
    model = Recorder(lambda x: 1 / int(x[0]))
    evaluate(model, BOX, [[4, 0], [0.5, 9], [8, 1]], out="old.h5", on_error="skip")
    model.points.clear()
    barrier = Precondition(lambda x: x[1] - 5)
    points = [[2, 0], [0, 0], [1, 7], [4, 0]]
    found = evaluate(
        model,
        BOX,
        points,
        constraints=barrier,
        reuse="old.h5",
        on_error="skip",
        out="run.h5",
        asynchronous=asynchronous,
    )
    assert [x.tolist() for x in model.points] == points[:2]
    np.testing.assert_array_equal([each.fun for each in found], [0.5, math.nan, math.nan, 0.25])
    assert "ZeroDivisionError" in found[1].error
    assert (found[2].is_barred, found[2].violation, found[2].error) == (True, 2, None)
    result = load("run.h5")
    assert (result.nfev, result.reused, result.fun) == (2, 1, 0.25)
    assert [warning.code for warning in result.warnings] == ["barred", "failures"]


def test_a_vectorized_function_may_return_any_form():
    forms = {
        "number": lambda x: x.prod(axis=1),
        "vector": lambda x: 2 * x,
        "dict": lambda x: {"area": x.prod(axis=1), "side": x[:, 0]},
    }
    found = {name: evaluate(fun, BOX, POINTS, vectorized=True) for name, fun in forms.items()}
    assert [each.fun for each in found["number"]] == [each.outputs["area"] for each in found["dict"]]
    np.testing.assert_array_equal([each.fun for each in found["vector"]], 2 * POINTS)


def test_vectors_may_differ_in_length_however_quick_the_function_is():
    found = evaluate(lambda x: np.ones(2 + int(x[0])), BOX, POINTS)
    assert [len(each.fun) for each in found] == (2 + POINTS[:, 0].astype(int)).tolist()


def test_pandas_makes_a_column_of_each_variable_and_output():
    bounds = {"time": (0, 1), "my rate": (1, 2), "wall": Choice(["brick", "wood"])}
    minimize(
        lambda x: x["time"],
        bounds,
        constraints=lambda x: [x["time"] - 2, -x["my rate"]],
        max_evals=16,
        out="run.h5",
    )
    evaluations = load_evaluations("run.h5")
    table = pd.DataFrame(evaluations)
    assert len(table) == 16
    assert (table["x.time"] == table["fun"]).all()
    assert (table["constraint_0[1]"] == -table["my rate"]).all()
    assert table["wall"].tolist() == [x["wall"] for x in table["x"]]
    first = evaluations[0]
    assert isinstance(first, Evaluation)
    assert pickle.loads(pickle.dumps(first)) == copy.deepcopy(first) == first
    assert dataclasses.replace(first, fun=3.0).fun == 3
    again = evaluate(lambda x: x["time"], bounds, table)
    assert [each.x for each in again] == [each.x for each in evaluations]


SWEEP = """
import json, sys, time
import numpy as np
from mpi4py import MPI
from ppso_mpi import evaluate

def model(x):
    time.sleep(0.02)
    with open("calls.txt", "a") as file:
        print(x[0], file=file)
    return x[0] ** 2

is_asynchronous = sys.argv[1] == "yes"
found = evaluate(model, [(0, 99)], range(100), out="run.h5", if_exists="resume", asynchronous=is_asynchronous)
assert [each.fun for each in found] == [k**2 for k in range(100)]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(sorted({each.rank for each in found})))
"""


@pytest.mark.parametrize("asynchronous", ["no", "yes"])
@pytest.mark.long
def test_a_killed_sweep_goes_on_on_other_ranks(asynchronous):
    write(sweep_py=SWEEP)
    with started("sweep.py", asynchronous) as process:
        wait_for(lambda: len(lines_of(Path("calls.txt"))) >= 25)
        kill([process])
        finish(process)
    assert 24 <= len(load_evaluations("run.h5")) < 100
    done = python("sweep.py", asynchronous, ranks=3)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [0, 1, 2]
    assert len(lines_of(Path("calls.txt"))) <= 101
