import json
import os
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from objectives import rippled
from support import (
    ALGORITHMS,
    OBJECTIVES,
    Recorder,
    answer,
    assert_same_run,
    cli,
    frequent,
    python,
    started,
    wait_for,
)

from ppso_mpi import load, minimize, resume
from ppso_mpi.storage import lock as locking

BOX = [(-3, 3)] * 3
SMALL = {"swarms": 3, "particles": 5, "seed": 2, "algorithm": "ppso3"}


def stop_at(step):
    return lambda now: now.nit == step


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_resumed_run_equals_the_unbroken_one(algorithm):
    settings = {**SMALL, "algorithm": algorithm, "options": frequent(algorithm), "steps": 20}
    stopped = minimize(lambda x: rippled(x), BOX, out="run.h5", callback=stop_at(7), **settings)
    assert_same_run(load("run.h5"), stopped)
    assert_same_run(resume("run.h5", lambda x: rippled(x)), minimize(rippled, BOX, **settings))


@pytest.mark.parametrize("algorithm", ["pso", "auto"])
def test_extending_equals_a_longer_run_where_nothing_is_scheduled(algorithm):
    settings = {**SMALL, "algorithm": algorithm}
    minimize("rastrigin", BOX, steps=515, out="run.h5", **settings)
    assert_same_run(resume("run.h5", steps=530), minimize("rastrigin", BOX, steps=530, **settings))


def test_an_extended_schedule_keeps_its_last_value():
    minimize("sphere", BOX, steps=10, out="run.h5", **SMALL)
    assert resume("run.h5").nit == 10
    assert resume("run.h5", max_evals=300).history["inertia"][9:, 0] == pytest.approx([0.4] * 11)


def test_plain_h5py_reads_the_documented_layout():
    result = minimize(rippled, BOX, steps=6, out="run.h5", **SMALL)
    with h5py.File("run.h5") as run:
        assert run.attrs["format_version"] == 4
        assert json.loads(run["settings"][0])["plan"]["seed"] == 2
        assert json.loads(run["versions"][0])["numpy"] == np.__version__
        assert run["result/x"][:].tolist() == result.x.tolist()
        assert run["result"].attrs["fun"] == result.fun == run["history/best"][-1].min()
        assert run["state/position"].shape == (3, 5, 3)
        for name in ("inertia", "c1", "c2", "rung", "activity", "diversity", "exchanges", "migrations"):
            assert run["history"][name].shape == (6, 3)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 3}, "seed was 2 and is now 3"),
        ({"particles": 6}, "particles"),
        ({"algorithm": "ppso1"}, "ppso3"),
        ({"options": {"c1": 1}}, "c1"),
        ({"bounds": [(-3, 4)] * 3}, "high was 3.0 and is now 4.0"),
        ({"bounds": [(-3, 3)] * 4}, "dimension"),
        ({"fun": "ackley"}, "sphere"),
        ({"fun": rippled}, "objective"),
        ({"maximize": True}, "maximize"),
        ({"constraints": np.sum}, "constraints"),
    ],
)
def test_changed_settings_are_refused_by_name(change, named):
    settings = {"fun": "sphere", "bounds": BOX, "steps": 3, "out": "run.h5", **SMALL}
    minimize(**settings)
    saved = Path("run.h5").read_bytes()
    with pytest.raises(ValueError, match=named):
        minimize(**{**settings, **change}, if_exists="resume")
    assert Path("run.h5").read_bytes() == saved


def test_changed_data_is_refused():
    minimize(np.dot, BOX, args=(np.ones(3),), steps=2, out="run.h5")
    with pytest.raises(ValueError, match="args"):
        resume("run.h5", np.dot, args=(np.arange(3.0),))


def test_an_existing_file_is_refused_or_wholly_replaced():
    minimize("sphere", BOX, steps=3, out="run.h5", **SMALL)
    with pytest.raises(ValueError, match="already exists"):
        minimize("sphere", BOX, out="run.h5")
    minimize("sphere", BOX, steps=3, out="run.h5", if_exists="replace", seed=77)
    assert load("run.h5").seed == load("run.h5.prev").seed == 77


def test_foreign_and_newer_files_are_refused():
    minimize("sphere", BOX, steps=3, out="newer.h5")
    with h5py.File("newer.h5", "r+") as newer, h5py.File("other.h5", "w") as other:
        newer.attrs["format_version"], other["data"] = 99, [1]
    Path("text.h5").write_text("hello")
    for name, message in {
        "newer.h5": "99",
        "other.h5": "not a ppso",
        "text.h5": "not a ppso",
        "no.h5": "no run",
    }.items():
        for read in (load, resume):
            with pytest.raises(ValueError, match=message):
                read(name)


def test_a_truncated_file_falls_back_and_says_so(caplog):
    minimize(rippled, BOX, steps=20, out="run.h5", checkpoint_every=1e-9, callback=stop_at(7), **SMALL)
    os.truncate("run.h5", Path("run.h5").stat().st_size // 2)
    earlier = load("run.h5").nit
    assert 0 <= earlier < 7
    assert "previous checkpoint" in caplog.text
    assert_same_run(resume("run.h5", rippled), minimize(rippled, BOX, steps=20, **SMALL))
    assert load("run.h5.prev").nit < 20


def test_a_changed_byte_is_never_read_silently():
    good = minimize("sphere", BOX, steps=9, out="good.h5", **SMALL)
    data, noticed = Path("good.h5").read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(data), size=60):
        Path("bad.h5").write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        try:
            assert_same_run(load("bad.h5"), good)
        except ValueError:
            noticed += 1
    assert noticed > 40


def test_a_full_disk_harms_nothing():
    """A limit on file size makes writes fail part-way, as a full disk does."""
    script = """
import resource, sys
from ppso_mpi import minimize
def fill(now):
    if now.nit == 5:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    minimize("ackley", [(-3, 3)] * 3, steps=9, seed=1, out="run.h5", checkpoint_every=1e-9, callback=fill)
except RuntimeError as error:
    print(error, error.result.nit)
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert "could not save" in done.stdout
    assert done.stdout.endswith(" 9\n")
    assert "Traceback" not in done.stderr
    assert load("run.h5").nit < 5
    assert not Path("run.h5.tmp").exists()
    assert_same_run(resume("run.h5", checkpoint_every=60), minimize("ackley", [(-3, 3)] * 3, steps=9, seed=1))


def test_a_failing_objective_saves_what_there_is():
    seen = Recorder(lambda x: rippled(x) if len(seen.values) < 2000 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        minimize(seen, BOX, steps=150, out="run.h5", **SMALL)
    saved = load("run.h5")
    assert (saved.stop_reason, saved.fun) == ("error", min(seen.values[: saved.nfev]))
    assert saved.nfev > 1750
    assert_same_run(resume("run.h5", rippled), minimize(rippled, BOX, steps=150, **SMALL))


def test_a_live_run_can_be_read_and_held_open_but_not_written_twice():
    arguments = ("--objective", f"{OBJECTIVES}:steered", "--dim", 2, "--bounds", 0, 1, "--out", "run.h5")
    with started("-m", "ppso_mpi", *arguments, "--checkpoint-every", 0.05, env={"NAP": 0.002}):
        wait_for(lambda: Path("run.h5").exists() and load("run.h5").nit > 0)
        with h5py.File("run.h5") as held:
            wait_for(lambda: load("run.h5").nit > held["result"].attrs["nit"] + 1)
        assert load("run.h5").stop_reason == "running"
        for if_exists in ("resume", "replace"):
            with pytest.raises(ValueError, match="another running job"):
                minimize(rippled, [(0, 1)] * 2, out="run.h5", if_exists=if_exists)
    assert Path("run.h5.lock").exists()
    steps = load("run.h5").nit + 3
    assert answer(cli("resume", "run.h5", "--steps", steps, "--json"))["nit"] == steps


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_job_whose_lock_was_taken_over_leaves_the_run_file_alone(asynchronous):
    def take_over(_):
        if not Path("theirs").exists():
            Path("run.h5.lock").unlink()
            Path("run.h5.lock").write_text("far-away pid 1, beat 1")
            Path("theirs").write_bytes(Path("run.h5").read_bytes())

    with pytest.raises(RuntimeError, match="Another job has taken the run over"):
        minimize(rippled, [(0, 1)] * 2, steps=3, out="run.h5", callback=take_over, asynchronous=asynchronous)
    assert Path("run.h5").read_bytes() == Path("theirs").read_bytes()
    assert Path("run.h5.lock").read_text() == "far-away pid 1, beat 1"


@pytest.mark.parametrize("skew_seconds", [-7200, 0, 7200])
def test_a_reader_judges_a_far_lock_by_its_beats_and_not_by_its_time(monkeypatch, tmp_path, skew_seconds):
    lock, beats = tmp_path / "run.h5.lock", iter(range(99))

    def beat(_=None):
        lock.write_text(f"far-away pid 1, beat {next(beats)}")
        os.utime(lock, (0, time.time() + skew_seconds))

    beat()
    monkeypatch.setattr(locking.time, "sleep", beat)
    assert locking.is_in_use(tmp_path / "run.h5")
    monkeypatch.setattr(locking.time, "sleep", lambda _: None)
    assert not locking.is_in_use(tmp_path / "run.h5")


def test_a_job_that_loses_its_lock_within_a_save_does_not_finish_it(monkeypatch):
    minimize(rippled, [(0, 1)] * 2, steps=1, out="run.h5")
    before = Path("run.h5").read_bytes()
    monkeypatch.setattr("os.fsync", lambda _: Path("run.h5.lock").unlink(missing_ok=True))
    with pytest.raises(RuntimeError, match="no longer this job's"):
        resume("run.h5", rippled, steps=2)
    assert Path("run.h5").read_bytes() == before


def test_a_lock_that_cannot_be_replaced_is_named():
    Path("run.h5.lock").symlink_to("nowhere")
    with pytest.raises(ValueError, match=r"run\.h5\.lock is of no running job"):
        minimize(rippled, [(0, 1)] * 2, steps=1, out="run.h5")


def test_a_lock_from_another_host_is_judged_by_its_heartbeat(monkeypatch, tmp_path):
    lock, beats = tmp_path / "run.h5.lock", iter(range(2, 99))
    lock.write_text("far-away pid 1, beat 1")
    monkeypatch.setattr(
        locking.time, "sleep", lambda _: lock.write_text(f"far-away pid 1, beat {next(beats)}")
    )
    with pytest.raises(ValueError, match="far-away"):
        locking.RunLock(tmp_path / "run.h5")
    monkeypatch.setattr(locking.time, "sleep", lambda _: None)
    locking.RunLock(tmp_path / "run.h5").release()
    assert not lock.exists()


def peak_memory(**settings):
    tracemalloc.start()
    try:
        minimize("rastrigin", algorithm="ilp-pso", if_exists="replace", out="run.h5", **settings)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_and_file_size_are_flat_in_steps():
    settings, measured = {"bounds": BOX, "swarms": 2, "particles": 5, "options": {"exchange_every": 1000}}, []
    for steps in (500, 500, 100_000):
        measured.append((peak_memory(steps=steps, **settings), Path("run.h5").stat().st_size))
    assert (np.array(measured[2]) < 1.2 * np.array(measured[1])).all()


def test_memory_stays_within_twice_the_state_during_a_save():
    state = 3 * 8 * 4 * 500 * 400
    assert peak_memory(bounds=[(-5, 5)] * 400, swarms=4, particles=500, steps=12) < 2 * state


def test_a_file_that_this_process_holds_open_is_not_taken_for_damaged():
    minimize("sphere", [(0, 1)], steps=3, out="run.h5")
    with h5py.File("run.h5"):
        assert load("run.h5").nit == 3
