"""Several objectives: the front, its swarms, and the command line."""

import csv
import io
import itertools
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Recorder, assert_same_run, config, write

from ppso_mpi import Choice, Front, Integer, Real, load, load_evaluations, minimize, pareto, resume
from ppso_mpi.algorithms.front import directions, sub_swarm
from ppso_mpi.goals.front import archive

BOX = [(-2, 3)] * 4


def spheres(x, count=2):
    """The front of two is the segment between their centres, where sqrt(f0) + sqrt(f1) = sqrt(2)."""
    return ((x - 0.7 - np.eye(6)[:count, : len(x)]) ** 2).sum(axis=1)


def dominated(values, by):
    return np.array([((by <= row).all(axis=1) & (by < row).any(axis=1)).any() for row in values], dtype=bool)


@settings(max_examples=15)
@given(
    maximize=st.lists(st.booleans(), min_size=2, max_size=6),
    seed=st.integers(0, 99),
    swarms=st.integers(1, 5),
    digits=st.sampled_from([0, 1, 15]),
    asynchronous=st.booleans(),
    budget=st.integers(1, 150),
)
def test_the_front_is_exactly_the_nondominated_feasible_evaluations(
    maximize, seed, swarms, digits, asynchronous, budget
):
    seen, signs = [], np.where(maximize, -1, 1)

    def values(x):
        point = np.array([x["a"], np.log10(x["b"]), x["n"], {"low": 0.0, "high": 1.5}[x["kind"]]])
        return signs * spheres(point, len(signs)).round(digits)

    def fun(x):
        if x["a"] > 2.5:
            raise RuntimeError("diverged")
        seen.extend([signs * values(x)] * (limit(x) <= 0 and x["n"] != 3))
        return values(x) if x["n"] != 3 else np.nan

    def limit(x):
        return 0.5 - x["a"] - x["n"]

    bounds = {
        "a": (-2, 3),
        "b": Real(0.01, 100, log=True),
        "n": Integer(-1, 3),
        "kind": Choice(["low", "high"]),
    }
    sizes = {"seed": seed, "swarms": swarms, "max_evals": budget, "asynchronous": asynchronous}
    front = pareto(fun, bounds, len(signs), maximize=maximize, constraints=limit, on_error="skip", **sizes)
    everything = np.array(seen).reshape(-1, len(signs))
    expected = {tuple(row) for row in everything[~dominated(everything, everything)]}
    assert sorted(map(tuple, signs * front.fun)) == sorted(expected)
    assert [values(x).tolist() for x in front.x] == front.fun.tolist()
    assert front.outputs.get("constraint_0", []) == [limit(x) for x in front.x]
    assert (front.success, front.nfev <= budget) == (bool(expected), True)


@pytest.mark.parametrize("sizes", [{}, {"swarms": 5}, {"asynchronous": True}], ids=str)
def test_it_finds_a_known_front_from_end_to_end(sizes):
    front = pareto(spheres, BOX, max_evals=600, seed=1, **sizes)
    roots = np.sqrt(front.fun)
    assert np.median(roots.sum(axis=1)) < 1.02 * np.sqrt(2)
    assert np.diff([0, *roots[:, 0], np.sqrt(2)]).max() < 0.2
    assert front.extremes == {"f0": 0, "f1": len(front.x) - 1}
    assert front.fun[front.balanced] == pytest.approx([0.5, 0.5], abs=0.15)
    assert front.hypervolume == pytest.approx(1 - 1 / 6 / 1.21, abs=0.03)


def test_units_and_directions_change_nothing():
    sizes, factors = {"max_evals": 200, "seed": 2, "swarms": 2}, np.array([2.0**-30, -(2.0**20)])
    plain = pareto(spheres, BOX, **sizes)
    ways = {"cost": "min", "gain": "max"}
    other = pareto(lambda x: dict(zip(ways, factors * spheres(x))), BOX, ways, **sizes)
    np.testing.assert_array_equal(other.x, plain.x)
    np.testing.assert_array_equal(other.fun, factors * plain.fun)
    batched = pareto(lambda points: np.array([spheres(x) for x in points]), BOX, vectorized=True, **sizes)
    assert_same_run(batched, plain)


def test_regions_tile_the_directions_and_neighbours_share_a_link():
    for count in (2, 5, 8, 12):
        spans = sorted((*sorted(np.ravel(directions.region(k, count, 2))), k) for k in range(count))
        np.testing.assert_allclose(
            [each[:2] for each in spans], list(itertools.pairwise(np.linspace(0, 1, count + 1))), atol=1e-12
        )
        if count in (2, 8):
            assert all((a[2] ^ b[2]).bit_count() == 1 for a, b in itertools.pairwise(spans))
    weights = np.vstack([directions.spread(500, *directions.region(k, 6, 4)) for k in range(6)])
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose((weights > 0.5).mean(axis=0), 1 / 8, atol=0.01)  # as on a uniform simplex


def test_each_swarm_works_on_its_own_part_and_takes_in_migrants():
    recorder = Recorder(spheres)
    front = pareto(recorder, BOX, swarms=2, particles=4, steps=60, seed=1)
    first, second = np.median(np.reshape(recorder.values, (60, 2, 4, 2))[30:, ..., 0], axis=(0, 2))
    assert second > 2 * first
    assert front.history["migrations"][-1].min() > 20


def test_thinning_keeps_the_ends_and_still_keeps_out_dominated_points(monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_FRONT", 20)
    monkeypatch.setattr(archive, "_THINNING_PERIOD", 30)
    recorder = Recorder(lambda x: spheres(x, 3))
    front = pareto(recorder, BOX, 3, steps=50, particles=10, seed=1)
    values = np.array(recorder.values)
    assert 10 < len(front.x) <= 50 < (~dominated(values, values)).sum()
    assert not dominated(front.fun, values).any()
    np.testing.assert_array_equal(front.fun.min(axis=0), values.min(axis=0))
    pareto(recorder.fun, BOX, 3, steps=22, particles=10, seed=1, out="run.h5")
    np.testing.assert_array_equal(resume("run.h5", recorder.fun, steps=50).fun, front.fun)


def test_what_is_kept_of_thinned_points_is_bounded(monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_FRONT", 20)
    monkeypatch.setattr(archive, "MOST_THINNED", 100)
    monkeypatch.setattr(archive, "_THINNING_PERIOD", 30)

    def line(x):
        return x.sum(), -x.sum()

    whole = pareto(line, BOX, steps=90, particles=10, seed=1, out="whole.h5")
    with h5py.File("whole.h5") as run:
        assert len(run["front/thinned"]) == 100 < whole.nfev / 4
    pareto(line, BOX, steps=44, particles=10, seed=1, out="run.h5")
    np.testing.assert_array_equal(resume("run.h5", line, steps=90).fun, whole.fun)


def test_a_stalled_search_starts_afresh_and_resumes_through_that(monkeypatch):
    monkeypatch.setattr(sub_swarm, "_PROGRESS", 1e9)
    sizes, recorder = (
        {"swarms": 2, "particles": 20, "seed": 1, "options": {"guided": False}},
        Recorder(spheres),
    )
    whole = pareto(recorder, BOX, steps=55, **sizes)
    typical = np.median(np.reshape(recorder.values, (55, -1)), axis=1)
    assert typical[48:].max() > 5 * typical[40]
    pareto(spheres, BOX, steps=49, out="run.h5", **sizes)
    assert_same_run(resume("run.h5", spheres, steps=55), whole)
    assert_same_run(load("run.h5"), whole)


def test_a_small_space_is_searched_whole_and_patience_ends_a_larger_one():
    front = pareto(spheres, [Integer(-1, 3)] * 2, max_evals=100, seed=1)
    assert (front.stop_reason, front.nfev, front.x.tolist()) == ("exhausted", 25, [[2, 1], [1, 1], [1, 2]])
    assert pareto(spheres, [Integer(-1, 9)] * 4, patience=30, steps=500, seed=1).stop_reason == "patience"


def test_with_no_feasible_point_the_front_is_empty_and_says_why():
    front = pareto(spheres, BOX, constraints=lambda x: 4 - x[0], max_evals=200, seed=1, out="run.h5")
    assert (front.success, front.x.shape, front.fun.shape, front.balanced) == (False, (0, 4), (0, 2), None)
    assert "No feasible point was found: x = [ 3." in front.message.replace("[3.", "[ 3.")
    assert load("run.h5").violation == front.violation == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objectives": 1}, "2 to 6 objectives, not 1"),
        ({"objectives": 7}, "2 to 6 objectives, not 7"),
        ({"objectives": 3}, "must return 3 real numbers"),
        ({"objectives": "cost"}, "a count or a list of names"),
        ({"objectives": ["a", "a"]}, "two objectives are called a"),
        ({"objectives": {"a": "min", "b": "best"}}, '"min" or "max"'),
        ({"maximize": [True]}, "for each of the 2"),
        ({"maximize": ["f2"]}, "unknown objective to maximize"),
        ({"algorithm": "pso"}, "pso seeks one best point"),
        ({"target": 0}, "target is one value"),
        ({"noisy": True}, "noisy cannot be used"),
        ({"fun": lambda x: (x[:, 0], x[:, 1]), "vectorized": True, "particles": 2}, "column_stack"),
        ({"fun": lambda x: {"f0": 1}}, "no 'f1'"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(ValueError, match=words):
        pareto(**{"fun": spheres, "bounds": BOX, "max_evals": 20, **changes})


def test_a_front_starts_another_run(command):
    first = pareto(spheres, BOX, max_evals=300, seed=1, out="first.h5")
    command("export", "first.h5", "--out", "front.csv")
    command("export", "first.h5", "--out", "front.json")
    for x0 in (first, "first.h5", "front.csv", "front.json"):
        second = pareto(spheres, BOX, x0=x0, steps=5, particles=4, seed=2)
        assert len({tuple(x) for x in second.x} & {tuple(x) for x in first.x}) == 20
        assert np.ptp(second.fun[:, 0]) > 0.6 * np.ptp(first.fun[:, 0])
    assert minimize(lambda x: spheres(x).sum(), BOX, x0=first, max_evals=8).fun < 1.2
    with pytest.raises(ValueError, match="different run: objectives was"):
        pareto(spheres, BOX, maximize=True, out="first.h5", if_exists="resume")


def test_the_example_from_check_to_export(command):
    shutil.copytree(ROOT / "examples/beam", ".", dirs_exist_ok=True)
    assert "maximise stiffness = 3.6112" in command("check", "design.toml")[1]
    assert command("design.toml", "--max-evals", 24)[0] == 0
    code, out, _ = command("resume", "design.h5", "--max-evals", 40, "--asynchronous")
    assert code == 0
    assert all(words in out for words in ("least mass", "most stiffness", "balanced", "material"))
    front, logged = load("design.h5"), load_evaluations("design.h5")
    feasible = np.array([each.fun * (1, -1) for each in logged if each.violation == 0])
    assert isinstance(front, Front)
    assert {tuple(row) for row in front.fun * (1, -1)} == set(
        map(tuple, feasible[~dominated(feasible, feasible)])
    )
    rows = list(csv.DictReader(io.StringIO(command("export", "design.h5")[1])))
    assert [(row["material"], float(row["stiffness"])) for row in rows] == [
        (x["material"], f[1]) for x, f in zip(front.x, front.fun)
    ]
    assert json.loads(command("show", "design.h5", "--json")[1])["fun"] == front.fun.tolist()
    assert command("plot", "design.h5", "--out", "front.png")[0] == 0
    assert not Path("design.h5.best").exists()


GROUPS = """
[observations.up]
measured = 2
simulated = { pattern = 'up (\\S+)' }
[observations.down]
measured = -1
simulated = { pattern = 'down (\\S+)' }
[derived]
twice = "2 * a"
[objectives]
"""


def test_groups_and_derived_variables_as_objectives(command):
    entries = 'up = "min"\nboth = { observations = ["up", "down"] }\ntwice = "max"'
    assert command(config('command = "echo up {a} down {a}"', more=GROUPS + entries))[0] == 0
    assert command("resume", "run.h5", "--steps", 3)[0] == 0
    front = load("run.h5")
    a = np.array([x["a"] for x in front.x])
    np.testing.assert_allclose(front.fun, np.column_stack(((a - 2) ** 2, (a - 2) ** 2 + (a + 1) ** 2, 2 * a)))


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ('up = "min"\ntwice = "min"', "observations.down is part of no objective"),
        ('up = "max"\ndown = "min"', 'Write up = "min"'),
        ('up = "min"\ndown = "min"\nmass = "min"', "say where the objective mass is"),
        ('up = "min"\ndown = { observations = "dwon" }', "Did you mean 'down'"),
        ('up = "min"\ndown = "min"\nseed = 3', "Move it to the top"),
        ('up = "min"\ndown = "min"\ntwice = { pattern = "(1)" }', "in both"),
    ],
)
def test_mistakes_in_a_config_file(entries, words, command):
    code, _, err = command(config('command = "echo up {a} down {a}"', more=GROUPS + entries))
    assert (code, words in err, "Traceback" in err) == (2, True, False), err


def test_a_python_function_on_the_command_line(command):
    write(own_py="def f(x):\n    return x[0], x[0] - x[1] ** 2")
    flags = ("--dim", 2, "--bounds", 0, 1, "--max-evals", 40, "--out", "run.h5")
    assert command("--objective", "own.py:f", "--objectives", "cost", "gain:max", *flags)[0] == 0
    result = json.loads(command("resume", "run.h5", "--max-evals", 80, "--json")[1])
    assert result["objectives"] == {"cost": "min", "gain": "max"}
    assert result["fun"] == [[a, a - b**2] for a, b in result["x"]]
