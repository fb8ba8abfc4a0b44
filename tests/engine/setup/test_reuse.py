"""A new run knows an earlier run's evaluations, scores them afresh, and runs none of them again."""

import contextlib
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import DATA, Recorder, answer, assert_same_run, bits, python, write

from ppso_mpi import (
    Choice,
    Integer,
    Precondition,
    Real,
    evaluate,
    fit,
    load,
    load_evaluations,
    minimize,
    pareto,
    resume,
)
from ppso_mpi.engine.lockstep import evaluator
from ppso_mpi.goals import goal
from ppso_mpi.readback.stored_settings import read_settings, stored_space

NARROW = [(-5, 5), (-5, 5), (-5, 5)]
WIDE = [(-5, 5), (-5, 5), (-5, 8)]
TIMES = np.linspace(0, 4, 30)
DATA_WITH_OUTLIER = 2 * np.exp(-0.7 * TIMES) + 0.5 + 0.02 * np.sin(1000 * TIMES) + (np.arange(30) == 9)
FIT_BOX = [(0, 5), (0, 3), (0, 2)]
DRIVERS = pytest.mark.parametrize("asynchronous", [False, True])


def bowl(x):
    return float(((x - [1, 2, 6]) ** 2).sum())


def residuals(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - DATA_WITH_OUTLIER


def codes(result):
    return [warning.code for warning in result.warnings]


def keys(points):
    return [tuple(x.values() if isinstance(x, dict) else x) for x in points]


def run_twice(solve, fun, first, second):
    """Both results. The second run must evaluate no point of the first, and count all that it does."""
    model = Recorder(fun)
    old = solve(model, out="old.h5", seed=1, **first)
    old_points = set(keys(model.points))
    model.points.clear()
    new = solve(model, out="new.h5", reuse="old.h5", seed=1, **second)
    assert not old_points & set(keys(model.points))
    assert new.nfev == len(model.points) == len(load_evaluations("new.h5"))
    assert "changed_inputs" not in codes(new)
    return old, new


@DRIVERS
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_a_widened_bound(algorithm, asynchronous):
    settings = {"algorithm": algorithm, "asynchronous": asynchronous, "swarms": 2, "particles": 4}
    budget = 40 if algorithm == "auto" else 400
    old, new = run_twice(
        minimize,
        bowl,
        {"bounds": NARROW, "max_evals": 200, **settings},
        {"bounds": WIDE, "max_evals": budget, **settings},
    )
    assert old.fun >= 1
    assert new.fun < (1e-9 if algorithm == "auto" else 1e-2)
    assert load("new.h5").reused == new.reused > 100


@DRIVERS
def test_another_loss_reaches_scipys_minimum_in_a_few_evaluations(asynchronous):
    robust = {"loss": "huber", "loss_scale": 0.05}
    _, new = run_twice(
        fit,
        residuals,
        {"bounds": FIT_BOX, "max_evals": 100},
        {"bounds": FIT_BOX, "max_evals": 40, "asynchronous": asynchronous, **robust},
    )
    peer = least_squares(residuals, [2, 0.7, 0.5], loss="huber", f_scale=0.05)
    assert new.fun == pytest.approx(2 * peer.cost, rel=1e-5)
    assert np.isfinite(new.stderr).all()


@DRIVERS
def test_the_last_stage_of_a_fit_runs_no_known_point(asynchronous):
    bounds = {"size": (0, 5), "rate": (0, 3), "tenths": Integer(0, 20)}
    settings = {"bounds": bounds, "max_evals": 150, "asynchronous": asynchronous}
    old, new = run_twice(
        fit, lambda x: residuals([x["size"], x["rate"], x["tenths"] / 10]), settings, settings
    )
    assert new.fun <= old.fun
    assert np.isfinite(new.stderr["rate"])


@DRIVERS
def test_a_target_that_is_met_already_costs_nothing(asynchronous):
    first = {"bounds": WIDE, "max_evals": 100}
    old, new = run_twice(minimize, bowl, first, first | {"target": 0.1, "asynchronous": asynchronous})
    assert (new.nfev, new.stop_reason, new.success, new.fun) == (0, "target", True, old.fun)
    np.testing.assert_array_equal(load("new.h5").x, old.x)
    assert "reused" in new.message


def test_other_limits_and_directions_rank_the_old_points_afresh():
    minimize(bowl, WIDE, constraints=lambda x: x[0] - 4, max_evals=100, seed=1, out="old.h5")
    old = load_evaluations("old.h5")
    new = minimize(bowl, WIDE, constraints=lambda x: x[0], target=1e9, reuse="old.h5")
    assert new.fun == min(each.fun for each in old if each.x[0] <= 0)
    assert new.outputs == {"constraint_0": new.x[0]}
    assert minimize(bowl, WIDE, maximize=True, target=0, reuse="old.h5").fun == max(each.fun for each in old)
    barred = minimize(bowl, WIDE, constraints=Precondition(lambda x: x[0]), target=1e9, reuse="old.h5")
    assert barred.reused == sum(each.x[0] <= 0 for each in old)


def test_points_outside_narrower_bounds_are_no_answer_but_give_a_start():
    bounds = {"a": (-5, 5), "b": (-5, 5), "c": (-5, 8)}
    first = {"bounds": bounds, "max_evals": 200}
    second = {"bounds": {"c": (-5, 8), "b": 3.0, "a": (-5, 5)}, "max_evals": 8}
    _, new = run_twice(minimize, lambda x: bowl(np.array([x["a"], x["b"], x["c"]])), first, second)
    assert (new.reused, new.x["b"]) == (0, 3)
    assert new.fun == pytest.approx(1)


@DRIVERS
def test_typed_variables_go_by_their_values(asynchronous):
    def cost(x):
        return math.log10(x["rate"]) ** 2 + (x["n"] - 7) ** 2 + len(x["wall"])

    old_bounds = {"rate": Real(1e-3, 1e3, log=True), "n": Integer(1, 5), "wall": Choice(["brick", "wood"])}
    new_bounds = {
        "wall": Choice(["concrete", "wood", "brick"]),
        "n": Integer(1, 9),
        "rate": Real(1e-2, 1e4, log=True),
    }
    model = Recorder(cost)
    old = minimize(model, old_bounds, max_evals=150, seed=1, out="old.h5")
    assert minimize(model, new_bounds, reuse="old.h5", target=old.fun, asynchronous=asynchronous).x == old.x
    known = list(model.points)
    new = minimize(model, new_bounds, reuse="old.h5", max_evals=150, seed=1, asynchronous=asynchronous)
    assert not [x for x in model.points[len(known) :] if x in known]
    assert new.fun == cost(new.x) == pytest.approx(4, abs=1e-2)


@DRIVERS
def test_a_front_keeps_and_extends_the_old_one(asynchronous):
    def two(x):
        return {"cost": x[0], "mass": (1 + x[1] ** 2) / x[0], "spare": 0}

    first = {"bounds": [(1, 2), (-1, 1)], "objectives": ["cost", "mass"], "max_evals": 200}
    second = {
        "bounds": [(1, 3), (-1, 1)],
        "objectives": ["cost", "mass"],
        "max_evals": 150,
        "asynchronous": asynchronous,
    }
    old, new = run_twice(pareto, two, first, second)
    assert all((new.fun <= values).all(axis=1).any() for values in old.fun)
    assert new.x[:, 0].max() > 2.5
    with pytest.raises(ValueError, match="did not keep"):
        pareto(Recorder(two), first["bounds"], ["cost", "spare"], reuse="old.h5")


def test_reuse_is_passed_on_and_needs_the_old_files_no_more():
    model = Recorder(bowl)
    minimize(model, NARROW, max_evals=40, seed=1, out="a.h5")
    minimize(model, NARROW, max_evals=40, seed=2, out="b.h5")
    minimize(model, WIDE, max_evals=16, seed=1, out="c.h5", reuse=["a.h5", Path("b.h5"), "a.h5"])
    for name in "ab":
        Path(f"{name}.h5").unlink()
        shutil.rmtree(f"{name}.h5.evals")
    resume("c.h5", model, max_evals=32)
    Path("c.h5").rename("renamed.h5")
    known = len(set(keys(model.points)))
    assert minimize(model, WIDE, max_evals=8, reuse="renamed.h5").reused == known > 100


def test_a_resumed_run_has_the_bits_of_an_unbroken_one():
    fit(residuals, FIT_BOX, max_evals=20, seed=1, out="old.h5")
    settings = {"max_evals": 60, "seed": 2, "reuse": "old.h5"}
    whole = fit(residuals, FIT_BOX, **settings)
    fit(residuals, FIT_BOX, **settings, out="run.h5", callback=lambda result: result.nit == 4)
    assert_same_run(whole, fit(residuals, FIT_BOX, **settings, out="run.h5", if_exists="resume"))


@pytest.mark.long
def test_any_rank_count_gives_the_same_bits():
    write(
        model_py="def f(x):\n    return ((x - 6) ** 2).sum() + abs(x[0] * x[1])\n",
        ball_py="def g(x):\n    return x.sum() - 9\n",
    )
    script = (
        "import json, model, ball, sys\nfrom mpi4py import MPI\nfrom ppso_mpi import *\n"
        "settings = dict(seed=1, swarms=4, max_evals=60, constraints=Precondition(ball.g))\n"
        "minimize(model.f, [(0, 4)] * 3, out='old.h5', if_exists='resume', **settings)\n"
        "r = minimize(model.f, [(0, 8)] * 3, reuse='old.h5', **settings)\n"
        "if MPI.COMM_WORLD.rank == 0:\n"
        "    print(json.dumps(dict(x=r.x.tolist(), fun=r.fun, nfev=r.nfev, nit=r.nit)))"
    )
    assert bits(answer(python("-c", script, ranks=3))) == bits(answer(python("-c", script)))


def test_old_failures_are_run_again_unless_errors_are_skipped():
    model = Recorder(lambda x: 1 / int(x[0]))
    bounds = [Integer(0, 4)]
    minimize(model, bounds, max_evals=5, on_error="skip", out="old.h5")
    assert minimize(model, bounds, max_evals=5, on_error="skip", reuse="old.h5").nfev == 0
    with pytest.raises(ZeroDivisionError):
        minimize(model, bounds, max_evals=5, reuse="old.h5")


def weighted(x, weights):
    return weights * residuals(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"args": (np.full(30, 2.0),)}, "another model: args"),
        ({"bounds": FIT_BOX[:2]}, "it has 3 variables, and this run has 2"),
        ({"bounds": dict(zip("abc", FIT_BOX))}, "named variables"),
        ({"reuse": "missing.h5"}, "no run file"),
        ({"out": "old.h5", "if_exists": "replace"}, "needs another file"),
    ],
)
def test_another_model_is_refused(change, message):
    settings = {"bounds": FIT_BOX, "args": (np.ones(30),), "max_evals": 10}
    fit(weighted, **settings, out="old.h5")
    with pytest.raises(ValueError, match=message):
        fit(weighted, **settings | {"reuse": "old.h5", "out": "new.h5"} | change)
    assert not Path("new.h5").exists()
    assert len(load_evaluations("old.h5")) == 10


def test_a_run_that_kept_too_little_is_passed_over_if_another_can_be_used(caplog):
    function = Recorder(residuals)
    fit(function, FIT_BOX, max_evals=10, out="vector.h5")
    minimize(lambda x: bowl(x), FIT_BOX, max_evals=8, out="number.h5")
    assert fit(function, FIT_BOX, max_evals=4, reuse=["number.h5", "vector.h5"]).reused == 10
    assert "number.h5 did not keep residuals" in caplog.text


def test_a_noisy_run_is_reused_only_by_a_noisy_one():
    minimize(bowl, WIDE, noisy=True, max_evals=80, out="old.h5")
    assert minimize(bowl, WIDE, noisy=True, max_evals=80, reuse="old.h5").reused > 40
    with pytest.raises(ValueError, match="it was noisy"):
        minimize(bowl, WIDE, reuse="old.h5")


def test_one_number_gives_no_residuals():
    minimize(lambda x: bowl(x), WIDE, max_evals=16, out="old.h5")
    with pytest.raises(ValueError, match="did not keep residuals"):
        fit(lambda x: x - [1, 2, 6], WIDE, reuse="old.h5")


SCRIPT = """
import numpy as np
SIGMA = np.array([1.0, 2.0])
SHIFT = 3
calls = []
def model(x):
    return x - SHIFT
def f(x):
    calls.append(x)
    return model(x) / SIGMA
"""


@pytest.mark.parametrize(
    ("old", "new", "outcome"),
    [
        ("def f(x):", "def f(x):  # a comment\n", None),
        ("def f(x):", 'def f(x):\n    "A docstring."', None),
        ("[1.0, 2.0]", "[1.0, 5.0]", "the data in SIGMA changed"),
        ("x - SHIFT", "x + SHIFT", "the code of model changed"),
        ("SHIFT = 3", "SHIFT = 4", "warning"),
    ],
)
def test_an_edited_function_is_noticed(old, new, outcome):
    def run(source, **settings):
        module = {}
        exec(source, module)
        return fit(module["f"], [(0, 9)] * 2, max_evals=10, **settings)

    run(SCRIPT, out="old.h5")
    edited = SCRIPT.replace(old, new)
    if outcome not in (None, "warning"):
        with pytest.raises(ValueError, match=outcome):
            run(edited, reuse="old.h5")
    run(edited, reuse="old.h5", allow_changed_inputs=outcome not in (None, "warning"), out="new.h5")
    assert ("changed_inputs" in codes(load("new.h5"))) == (outcome is not None)


CHANGES = {
    "a method": (
        "class M:\n def sim(self, x): return x - 3\n def cost(self, x): return self.sim(x)\nf = M().cost",
        "3",
        "4",
    ),
    "an object": (
        "class M:\n def sim(self, x): return x - self.y\n"
        "m = M(); m.y = np.ones(2)\ndef f(x): return m.sim(x)",
        "ones",
        "zeros",
    ),
    "a list of functions": ("parts = [lambda x: x - 3]\ndef f(x): return parts[0](x)", "3", "4"),
    "a closure": (
        "def make(y): return lambda x: x - y\n"
        "a = make(np.ones(2)); b = make(np.zeros(2))\ndef f(x): return a(x) + b(x)",
        "ones",
        "zeros",
    ),
    "a callee of a lambda": ("def model(x): return x - 3\nf = lambda x: model(x)", "3", "4"),
    "a function in args": ("def f(x, model): return model(x)\nargs = (lambda x: x - 3,)", "3", "4"),
    "a list of weights": ("W = [1, 2, 3]\ndef f(x): return W * x[[0, 1, 1]]", "3]", "4]"),
    "warning: a namespace": (
        "import types\nP = types.SimpleNamespace(a=3)\ndef f(x): return x - P.a",
        "3",
        "4",
    ),
    "warning: a text": ("SITE = 'north'\ndef f(x): return x - len(SITE)", "north", "east"),
    "warning: a path in args": (
        "def f(x, path): return x - len(path)\nargs = ('/data/north',)",
        "north",
        "east",
    ),
}


@pytest.mark.parametrize("what", CHANGES)
def test_a_change_is_found_wherever_the_function_reaches_it(what):
    def run(source, **settings):
        module = {"np": np, "args": (), "__name__": "script"}
        exec(source, module)
        return fit(module["f"], [(0, 9)] * 2, args=module["args"], max_evals=4, **settings)

    source, old, new = CHANGES[what]
    run(source, out="old.h5")
    assert "changed_inputs" not in codes(run(source, reuse="old.h5"))
    if what.startswith("warning"):
        assert "changed_inputs" in codes(run(source.replace(old, new), reuse="old.h5"))
    else:
        with pytest.raises(ValueError, match="changed since old"):
            run(source.replace(old, new), reuse="old.h5")


def test_a_run_whose_function_was_edited_between_its_jobs_is_refused_by_both():
    functions = []
    for shift in (3, 4):
        module = {}
        exec(f"def f(x): return abs(x[0] - {shift})", module)
        functions.append(module["f"])
        minimize(module["f"], [(0, 9)], max_evals=8 * shift, out="old.h5", if_exists="resume")
    for function in functions:
        with pytest.raises(ValueError, match="changed since old"):
            minimize(function, [(0, 9)], reuse="old.h5")


RETURNS = {
    "list": lambda x: [x[0], 5 - x[0] + x[1]],
    "dict": lambda x: {"spare": x[1], "values": x[0], "b": 5 - x[0]},
}


@pytest.mark.parametrize("form", RETURNS)
@pytest.mark.parametrize("kind", ["named front", "counted front", "evaluate"])
def test_a_reused_return_is_the_functions_own_or_is_refused(form, kind):
    function = RETURNS[form]
    box = [(0, 5)] * 2
    if kind == "evaluate":
        evaluate(function, box, [[1, 2], [3, 4]], out="old.h5")
    else:
        objectives = 2 if (kind, form) == ("counted front", "list") else ["values", "b"]
        pareto(function, box, objectives, max_evals=8, out="old.h5")
    points = [each.x for each in load_evaluations("old.h5")]
    with contextlib.suppress(ValueError):
        reused = evaluate(function, box, points, reuse="old.h5")
        assert [each.outputs for each in reused] == [each.outputs for each in evaluate(function, box, points)]
    with contextlib.suppress(ValueError):
        front = pareto(function, box, ["b", "values"], max_evals=4, reuse="old.h5")
        returned = [function(x) for x in front.x]
        expected = returned if form == "list" else [[each["b"], each["values"]] for each in returned]
        assert front.fun.tolist() == expected


def test_the_step_of_reused_points_uses_up_neither_a_small_budget_nor_patience():
    old = minimize(bowl, NARROW, max_evals=200, seed=1, out="old.h5")
    assert minimize(bowl, WIDE, reuse="old.h5", max_evals=10, algorithm="pso").nfev == 10
    new = minimize(bowl, WIDE, reuse="old.h5", patience=1, seed=1)
    assert new.fun < old.fun
    assert "reused" not in new.message


def test_a_run_that_replaces_another_keeps_its_copy_of_the_reused():
    old = minimize(bowl, NARROW, max_evals=40, out="old.h5")
    minimize(bowl, NARROW, max_evals=24, out="new.h5")
    new = minimize(bowl, WIDE, max_evals=8, reuse="old.h5", out="new.h5", if_exists="replace")
    assert minimize(bowl, WIDE, max_evals=8, reuse="new.h5").reused == new.reused + new.nfev > old.nfev - 3


def test_what_was_not_kept_is_said(monkeypatch, caplog):
    monkeypatch.setattr(evaluator, "_EARLY_TRIALS", 16)
    monkeypatch.setattr(evaluator, "SLOW_SECONDS", 10)
    old = minimize(bowl, WIDE, max_evals=400, seed=1, out="old.h5")
    new = minimize(bowl, WIDE, target=old.fun, reuse="old.h5")
    assert (new.nfev, new.reused) == (0, 17)  # the answer is always kept
    assert "Its log has 16 of its 400 evaluations" in caplog.text


def test_long_series_are_kept_up_to_the_limit(monkeypatch, caplog):
    t = np.linspace(0, 1, 5000)
    model = Recorder(lambda x: x[0] + x[1] * t - np.sin(3 * t))
    monkeypatch.setattr(goal, "MOST_KEPT_VALUES", 20 * len(t))
    fit(model, [(-2, 2)] * 2, algorithm="pso", swarms=1, particles=10, steps=6, seed=1, out="old.h5")
    assert 20 <= fit(model, [(-2, 2)] * 2, loss="huber", max_evals=5, reuse="old.h5").reused < 50
    assert "the log had no more room" in caplog.text


def test_the_run_file_of_an_earlier_release_gives_its_answer():
    old = load(DATA / "format-1-auto.h5")
    settings = read_settings(DATA / "format-1-auto.h5")
    name = settings["problem"]["objective"]["name"]
    new = minimize(name, stored_space(settings).variables, reuse=DATA / "format-1-auto.h5", target=old.fun)
    assert (new.nfev, new.fun) == (0, old.fun)


def test_a_refused_resume_names_reuse_only_where_that_would_work():
    settings = {"args": (np.ones(30),), "max_evals": 10, "out": "run.h5", "if_exists": "resume"}
    fit(weighted, FIT_BOX, **settings)
    for change in ({"bounds": [(0, 9)] * 3}, {"loss": "huber"}, {"algorithm": "pso"}, {"seed": 5}):
        with pytest.raises(ValueError, match=r"--reuse run\.h5"):
            fit(weighted, **{"bounds": FIT_BOX} | settings | change)
    with pytest.raises(ValueError, match="different run") as refusal:
        fit(weighted, FIT_BOX, **settings | {"args": (np.zeros(30),)})
    assert "reuse" not in str(refusal.value)
