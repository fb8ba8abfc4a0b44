"""Run files that releases wrote. Never regenerate them: they stand for the files that users hold."""

import dataclasses
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from old_problems import (
    MATERIAL_BOX,
    TYPED_BOX,
    decay_limit,
    decay_misses,
    jittery,
    redundant_misses,
    sag,
    typed,
    typed_limit,
    typed_pair,
    valley,
)
from scipy.optimize import least_squares
from support import DATA, lines_of

from ppso_mpi import Precondition, checks, fit, load, load_evaluations, minimize, resume
from ppso_mpi.algorithms.catalogue import RECIPES
from ppso_mpi.algorithms.part import option
from ppso_mpi.parts import Flight
from ppso_mpi.storage.formats import RENAMED_IN_2

CODE = {
    "format-1-auto.h5": {},
    "format-1-papso.h5": {},
    "format-1-ilp-pso.h5": {},
    "format-2-auto-typed.h5": {"fun": typed, "constraints": [typed_limit], "bounds": TYPED_BOX},
    "format-2-asynchronous-fit.h5": {"fun": decay_misses},
    "format-2-auto-front.h5": {"fun": typed_pair, "constraints": [typed_limit], "bounds": TYPED_BOX},
    "format-1-auto-late.h5": {"fun": valley},
    "format-1-auto-typed.h5": {"fun": typed, "constraints": [typed_limit], "bounds": TYPED_BOX},
    "format-2-fit-with-warnings.h5": {"fun": redundant_misses},
    "format-2-noisy.h5": {"fun": jittery},
    "format-2-combined-pso.h5": {"fun": sag, "args": (1,), "bounds": MATERIAL_BOX},
    "format-3-auto-typed.h5": {"fun": typed, "constraints": [typed_limit], "bounds": TYPED_BOX},
    "format-3-asynchronous-fit.h5": {"fun": decay_misses},
    "format-3-auto-front.h5": {"fun": typed_pair, "constraints": [typed_limit], "bounds": TYPED_BOX},
    "format-4-fit-in-last-stage.h5": {"fun": decay_misses},
    "format-4-asynchronous-fit.h5": {"fun": decay_misses},
    "format-4-posterior.h5": {"fun": decay_misses},
}
# What the second release itself read from each file.
READINGS = json.loads((DATA / "release-2-readings.json").read_text())
# Release 2 ended each response of a fit with the number of its margins.
WITHOUT_MARGIN_COUNT = {"responses": np.s_[:, :-1], "response": np.s_[:-1], "best_response": np.s_[:-1]}
# Before format 4, a fit's search kept finite differences, and the step that it was taking on them.
OF_FINITE_DIFFERENCES = {
    *("jacobian", "bias", "is_fresh", "differences", "is_central", "noise", "ruler", "has_measured"),
    *("kept_factor", "kept_offset", "kept_changes", "kept_error", "phase", "radius", "cushion"),
    *("aims", "corrections", "missed", "missed_score", "missed_response"),
}
KILLED = ["asynchronous-fit", "lockstep-fit", "asynchronous-front", "lockstep-front"]


def contents(path):
    """Every array and number of a run's state, by its place in the file."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset) and "/" in name:
            array = item[...]
            fields = array.dtype.names
            found.update({f"{name}/{each}": array[each][0] for each in fields} if fields else {name: array})

    with h5py.File(path) as run:
        run.visititems(note)
        counts = ("fun", "nfev", "nit", "violation", "failures", "improved_at", "first_failure")
        return found | {name: run["result"].attrs[name] for name in counts}


def assert_nothing_lost(old, new):
    before, after = contents(old), contents(new)
    assert len(before) > 30
    for name, value in before.items():
        group, _, field = name.rpartition("/")
        has_differences = f"{group.removesuffix('/numbers')}/differences" in before
        if has_differences and field in OF_FINITE_DIFFERENCES:
            continue
        name = f"{group}/{RENAMED_IN_2.get(field, field)}" if name not in after else name
        if "format-2" in old.name and group.startswith("private/") and field in WITHOUT_MARGIN_COUNT:
            value = value[WITHOUT_MARGIN_COUNT[field]]
            assert after[f"{group}/numbers/residual_count"] == len(before[f"{group}/bias"])
        np.testing.assert_array_equal(after[name], value, err_msg=name)


@pytest.mark.parametrize("name", CODE)
def test_all_state_survives_a_load_and_a_save(name):
    shutil.copy(DATA / name, name)
    assert resume(name, **CODE[name], steps=load(name).nit).stop_reason == "steps"
    assert_nothing_lost(DATA / name, name)


@pytest.mark.parametrize("name", ["format-1-auto.h5", "format-1-papso.h5", "format-1-ilp-pso.h5"])
def test_early_runs_open_and_resume(name):
    """Each file is step 12 of a 30-step run on shifted-rastrigin."""
    shutil.copy(DATA / name, name)
    stored = load(name)
    assert (stored.nit, stored.history["best"].shape) == (12, (12, 3))
    assert minimize("shifted-rastrigin", [(-3, 3)] * 3, x0=stored.x, max_evals=1).fun == stored.fun
    resumed = resume(name)
    assert (resumed.nit, resumed.stop_reason) == (30, "steps")
    assert resumed.fun < stored.fun
    np.testing.assert_array_equal(resumed.history["best"][:12], stored.history["best"])


def test_a_late_auto_run_goes_on_with_what_it_had_learned():
    """A new run from the stored best point stays above 1 for these 100 steps."""
    shutil.copy(DATA / "format-1-auto-late.h5", "run.h5")
    assert (load("run.h5").nit, round(load("run.h5").fun, 3)) == (200, 2.574)
    assert resume("run.h5", valley, steps=300).fun < 0.3


def test_a_typed_run_keeps_its_failures_and_remembered_points():
    shutil.copy(DATA / "format-1-auto-typed.h5", "run.h5")
    stored = load("run.h5")
    assert (stored.x["n"], stored.x["kind"], stored.failures, stored.nfev) == (7, "b", 8, 1560)
    resumed = resume("run.h5", **CODE["format-1-auto-typed.h5"], steps=120)
    assert resumed.fun <= stored.fun
    assert "unlucky" in resumed.message


def test_a_killed_program_run_repeats_nothing_in_its_log(command, monkeypatch, tmp_path):
    """Its checkpoint is at step 2, and its log reaches into step 6. The 20th and 46th calls were cut off."""
    shutil.copytree(DATA / "format-1-program", "fit")
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    assert command("fit/run.toml", "--resume", "--steps", 2)[0] == 0
    assert_nothing_lost(DATA / "format-1-program/fit.h5", "fit/fit.h5")
    code, out, err = command("fit/run.toml", "--resume", "--json")
    assert code == 0, err
    earlier, later = lines_of(Path("fit/calls-so-far")), lines_of(tmp_path / "calls")
    assert set(earlier) & set(later) == {earlier[-1]}
    assert json.loads(out)["nfev"] == len({*earlier, *later}) > 80


def test_a_new_option_does_not_make_an_old_file_a_different_run(monkeypatch):
    seen = []

    def start(self, swarms):
        seen.append((self.plain, self.changing))
        Flight.start(self, swarms)

    fields = [("plain", int, option(1, checks.whole)), ("changing", int, option(5, checks.whole, before=0))]
    newer = dataclasses.make_dataclass("Flight", fields, bases=(Flight,), namespace={"start": start})
    summary, (_, *others) = RECIPES["papso"]
    monkeypatch.setitem(RECIPES, "papso", (summary, (newer(vmax="20%"), *others)))
    shutil.copy(DATA / "format-1-papso.h5", "run.h5")
    again = {"algorithm": "papso", "out": "run.h5", "if_exists": "resume"}
    with pytest.raises(ValueError, match="changing was 0 and is now 7"):
        minimize("shifted-rastrigin", [(-3, 3)] * 3, options={"changing": 7}, **again)
    assert resume("run.h5", steps=20).nit == 20
    assert resume("run.h5", steps=25).nit == 25
    assert minimize("shifted-rastrigin", [(-3, 3)] * 3, steps=30, **again).nit == 30
    assert seen == [(1, 0)] * 3


def test_a_moved_format_1_run_uses_the_files_beside_it(command, monkeypatch, tmp_path):
    shutil.copytree(DATA / "format-1-program", "moved")
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    assert json.loads(command("show", "moved/fit.h5", "--json")[1])["nfev"] == 44
    assert command("resume", "moved/fit.h5")[0] == 0
    assert (
        len(command("export", "moved/fit.h5", "evaluations")[1].splitlines()) == 1 + load("moved/fit.h5").nfev
    )


def test_the_examples_of_the_first_release():
    names = {"__name__": __name__}
    for page in sorted((DATA / "release-1-examples").iterdir()):
        exec(page.read_text(), names)
    assert {"typed", "constrained", "longer", "optimizer", "RandomInertia"} <= names.keys()


@pytest.mark.parametrize("name", [name for name in CODE if "auto" in name or "asynchronous" in name])
def test_an_old_run_goes_on_asynchronously(name):
    shutil.copy(DATA / name, name)
    stored = load(name)
    resumed = resume(name, **CODE[name], asynchronous=True, max_evals=stored.nfev + 300)
    assert resumed.nfev == stored.nfev + 300
    assert np.all(np.atleast_2d(resumed.fun).min(axis=0) <= np.atleast_2d(stored.fun).min(axis=0))


def assert_has_all_of(found, expected, where=""):
    """JSON that may have more keys than before, and numbers that another machine may round otherwise."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_has_all_of(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for one, other in zip(found, expected):
            assert_has_all_of(one, other, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-12), where
    elif where == "/message":  # that of a killed run may now say more
        assert all(sentence.rstrip(".") in found for sentence in expected.split(". ")), found
    else:
        assert found == expected, where


@pytest.mark.parametrize("name", READINGS)
def test_a_file_reads_as_it_did_in_its_release(name, command):
    shutil.copytree(DATA, "data")
    path, expected = Path("data", name), READINGS[name]
    assert_has_all_of(json.loads(command("show", path, "--json")[1]), expected["shown"])
    assert load(path).nfev == expected["saved_nfev"]
    assert len(load_evaluations(path)) == expected["logged"]


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_fit_or_front_resumes_and_repeats_nothing_in_its_log(name, command, monkeypatch, tmp_path):
    """Each ran on two ranks, and its log reaches past its checkpoint."""
    shutil.copytree(DATA / "format-2-programs", "runs")
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    logged = load_evaluations(f"runs/{name}.h5")
    code, out, err = command("resume", f"runs/{name}.h5", "--json")
    assert code == 0, err
    result = json.loads(out)
    called = [[float(word) for word in line.split()] for line in lines_of(tmp_path / "calls")]
    assert not [each for each in logged if list(each.x.values()) in called]
    assert result["nfev"] == len(logged) + len(called) > 55
    if name.endswith("fit"):
        assert result["x"] == pytest.approx({"height": 3, "rate": 0.4}, rel=0.01)
        assert 0 < result["stderr"]["rate"] < 0.01
    else:
        for cost, life in (each.fun for each in logged if not each.error):
            assert any(kept[0] <= cost and kept[1] >= life for kept in result["fun"])
    assert command("export", f"runs/{name}.h5", name.partition("-")[2])[0] == 0
    assert command("report", f"runs/{name}.h5")[0] == 0


@pytest.mark.parametrize(
    "name", [name for name in CODE if "-fit" in name and CODE[name]["fun"] is decay_misses]
)
def test_an_old_fit_goes_on_to_tested_errors(name):
    shutil.copy(DATA / name, name)
    resumed = resume(name, decay_misses, max_evals=load(name).nfev + 60)
    peer = least_squares(decay_misses, [3, 0.4])
    variances = 2 * peer.cost / 10 * np.linalg.inv(peer.jac.T @ peer.jac).diagonal()
    assert resumed.stderr == pytest.approx(np.sqrt(variances), rel=0.02)
    assert "untested" not in [warning.code for warning in resumed.warnings]


def test_a_noisy_run_goes_on_with_its_repeats():
    shutil.copy(DATA / "format-2-noisy.h5", "run.h5")
    resumed = resume("run.h5", jittery)
    assert resumed.repeats > load(DATA / "format-2-noisy.h5").repeats
    assert resumed.x == pytest.approx([1, -2], abs=0.3)


def test_a_posterior_goes_on_from_the_middle_of_a_round():
    shutil.copy(DATA / "format-4-posterior.h5", "run.h5")
    stored = load("run.h5")
    assert not stored.converged
    assert len(stored.bands["residuals"]["low"]) == 12
    resumed = resume("run.h5", decay_misses)
    assert (resumed.converged, resumed.nfev) == (True, 160)
    assert resumed.medians == pytest.approx([3, 0.4], rel=0.01)


def test_a_screening_and_a_fit_that_reused_it_go_on():
    shutil.copytree(DATA / "format-4-reuse", ".", dirs_exist_ok=True)
    limit = Precondition(decay_limit)
    assert load("screen.h5").mu_star == pytest.approx([41.84283122, 28.06251047])
    resumed = resume("fit.h5", decay_misses, constraints=limit, max_evals=40)
    assert resumed.reused == 10
    assert resumed.x == pytest.approx(least_squares(decay_misses, [3, 0.4]).x, rel=1e-4)
    wider = fit(decay_misses, [(0, 8), (0, 2)], constraints=limit, reuse="screen.h5", max_evals=5)
    assert wider.reused == 10
