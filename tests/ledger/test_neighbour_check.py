"""An answer over integers and choices has no better neighbour, or a warning says that some are untried."""

import importlib
import json
import zlib

import numpy as np
import pytest
from support import ROOT, answer, bits, cli, lines_of, wait_for

from ppso_mpi import Choice, Integer, Optimizer, Precondition, load, minimize, resume
from ppso_mpi.problem.search_space.neighbours import adjacent_values
from ppso_mpi.problem.search_space.variables import ChoiceWithProperties

SIZES = [8, 1, 32, 2, 64, 16, 4]
WORDS = ["oak", "ash", "elm", "yew"]
BOUNDS = {"n": Integer(-50, 50), "m": Integer(0, 80), "size": Choice(SIZES), "wood": Choice(WORDS)}
DRIVERS = pytest.mark.parametrize("asynchronous", [False, True])
UNGUIDED = {"options": {"guided": False}}  # which is quicker, and leaves more to the check


def rugged(x):
    """No search can foresee it."""
    return zlib.crc32(json.dumps(x).encode()) / 2**32


def neighbours(x):
    ordered = sorted(SIZES)
    place = ordered.index(x["size"])
    changes = [(name, x[name] + step) for name in "nm" for step in (-1, 1)]
    changes = [(name, value) for name, value in changes if BOUNDS[name].low <= value <= BOUNDS[name].high]
    changes += [("size", size) for size in ordered[max(place - 1, 0) : place + 2]]
    changes += [("wood", wood) for wood in WORDS]
    return [x | {name: value} for name, value in changes if value != x[name]]


def run(fun=rugged, bounds=BOUNDS, **settings):
    """The result, and the points that were evaluated."""
    seen = []

    def recorded(x):
        seen.append(x)
        return fun(x)

    return minimize(recorded, bounds, **settings), seen


def is_warned(result):
    return "untried_neighbours" in [warning.code for warning in result.warnings]


@DRIVERS
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_the_warning_comes_exactly_when_a_neighbour_is_untried(algorithm, asynchronous):
    warned = []
    for budget in (5, 20, 45, 90, 200, 400):
        settings = {"algorithm": algorithm, "asynchronous": asynchronous, "max_evals": budget, "seed": budget}
        result, seen = run(**settings, **(UNGUIDED if algorithm == "auto" else {}))
        assert len(seen) == len({json.dumps(x) for x in seen}) == result.nfev <= budget
        assert is_warned(result) == any(x not in seen for x in neighbours(result.x))
        assert result.fun == min(map(rugged, seen))
        warned.append(is_warned(result))
    assert warned[0]
    assert algorithm == "pso" or not any(warned[-2:])


@DRIVERS
@pytest.mark.parametrize("limit", [{"patience": 3}, {"steps": 30}], ids=str)
def test_it_follows_other_stop_rules(limit, asynchronous):
    result, seen = run(asynchronous=asynchronous, swarms=8, particles=1, seed=1, **limit, **UNGUIDED)
    assert not is_warned(result)
    assert all(x in seen for x in neighbours(result.x))


def test_an_ample_budget_tries_every_other_value_of_a_short_list():
    result, seen = run(max_evals=300, seed=2, **UNGUIDED)
    assert all(result.x | {"size": size} in seen for size in SIZES)


@DRIVERS
def test_real_variables_stay_as_they_are(asynchronous):
    def fun(x):
        return abs(x["rate"] - 0.3) + abs(x["n"] - 7) + abs(x["m"] - 9) + x["size"] + WORDS.index(x["wood"])

    result, seen = run(fun, BOUNDS | {"rate": (0, 1)}, asynchronous=asynchronous, max_evals=150, seed=1)
    assert not is_warned(result)
    assert all(x in seen for x in neighbours(result.x))


def test_a_neighbour_that_breaks_a_precondition_is_not_owed():
    result, seen = run(constraints=Precondition(lambda x: x["n"] % 2), max_evals=200, seed=1, **UNGUIDED)
    assert not is_warned(result)
    assert all((x in seen) == (x["n"] % 2 == 0) for x in neighbours(result.x))


def test_a_target_needs_no_check():
    result, seen = run(target=0.3, max_evals=200, seed=1, maximize=True, **UNGUIDED)
    assert (result.stop_reason, len(seen), is_warned(result)) == ("target", 8, False)


def test_the_file_has_the_warning_until_a_resume_has_tried_them():
    minimize(rugged, BOUNDS, max_evals=8, seed=1, out="run.h5", **UNGUIDED)
    assert is_warned(load("run.h5"))
    assert not is_warned(resume("run.h5", rugged, max_evals=150))
    assert not is_warned(load("run.h5"))


@pytest.mark.parametrize("mode", ["", "asynchronous = true"], ids=["lockstep", "asynchronous"])
def test_a_kill_during_it_repeats_only_the_call_that_was_cut_off(mode, tmp_path):
    (tmp_path / "model.py").write_text("""
import os, signal
calls = []
def cost(x):
    calls.append(x)
    with open("calls", "a") as out:
        out.write(f"{x}\\n")
    if len(calls) == int(os.environ.get("DIE", 0)):
        os.kill(os.getpid(), signal.SIGKILL)
    return (x["x"] - 0.3) ** 2 + x["y"] ** 2 + abs(x["n"] - 3) + x["letter"].count("a")
""")
    (tmp_path / "run.toml").write_text(f"""
objective = "model.py:cost"
max_evals = 48
swarms = 2
seed = 1
{mode}
[variables]
x = [0, 1]
y = [-1, 2]
n = {{ low = 0, high = 9, type = "integer" }}
letter = {{ choices = ["a", "b", "aa", "aaa", "ab", "aab"] }}
""")
    assert cli("run.toml", "--out", "run.h5", env={"DIE": 45}).returncode == -9
    result = answer(cli("resume", "run.h5", "--json", ranks=2))
    calls = lines_of(tmp_path / "calls")
    assert len(calls) == len(set(calls)) + 1 == result["nfev"] + 1
    assert "untried_neighbours" not in [warning["code"] for warning in result["warnings"]]
    if not mode:
        assert bits(result) == bits(answer(cli("run.toml", "--out", "whole.h5", "--json")))


@pytest.mark.parametrize(
    ("properties", "adjacent"),
    [
        ({"mm": [150, 80, 200, 100], "price": [84, 48, 118, 57], "sag": [2, 4, 1, 3]}, [3, 2]),
        ({"mm": [150, 80, 200, 100], "price": [84, 48, 18, 57]}, [1, 2, 3]),
        ({"price": [84, 48, 118, 57]}, [1, 2, 3]),
        ({"coated": [0, 0, 0, 1], "price": [5, 5, 5, 9]}, [1, 2, 3]),
        ({"colour": ["red", "blue", "tan", "grey"]}, [1, 2, 3]),
    ],
)
def test_properties_give_an_order_only_if_they_agree(properties, adjacent):
    rows = [dict(zip(properties, values)) for values in zip(*properties.values())]
    assert adjacent_values(ChoiceWithProperties(WORDS, rows), 0) == adjacent


def test_very_many_integers_need_little_memory():
    result = minimize(np.sum, [Integer(0, 9)] * 5000, algorithm="pso", max_evals=16, seed=1)
    assert "at least" in next(each.text for each in result.warnings if each.code == "untried_neighbours")


def test_it_does_not_crawl_down_a_slope_after_patience():
    bounds = [Integer(0, 10**6)] * 4
    result = minimize(lambda x: ((x - 345678) ** 2).sum(), bounds, max_evals=20_000, patience=1, seed=2)
    assert result.stop_reason == "patience"
    assert result.nfev < 2000


def test_a_neighbour_whose_result_never_came_is_untried():
    optimizer = Optimizer([Integer(0, 1)], asynchronous=True, max_time=1, seed=1)
    optimizer.tell_one(optimizer.ask_one(), 1.0)
    optimizer.ask_one()
    wait_for(lambda: optimizer.done)
    assert is_warned(optimizer.result)


def test_the_two_loop_network_has_no_cheaper_design_one_change_away(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    network = importlib.import_module("real_problems").PROBLEMS[0]
    result = minimize(
        lambda x: network.evaluate(x)[0],
        network.variables,
        constraints=lambda x: network.evaluate(x)[1],
        max_evals=1500,
        seed=1,
    )
    assert result.fun < 445_000  # the next basins after that of 419,000
    assert not is_warned(result)
    for pipe, sizes in network.variables.items():
        for size in sizes.choices:
            cost, lacking_pressures = network.evaluate(result.x | {pipe: size})
            assert cost >= result.fun or lacking_pressures.max() > 0
