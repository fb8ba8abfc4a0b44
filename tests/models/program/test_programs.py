import json
import sys
from pathlib import Path

import pytest
from support import lines_of, running_in, wait_for

TINY = (
    "--dim",
    1,
    "--bounds",
    0,
    1,
    "--swarms",
    1,
    "--particles",
    2,
    "--steps",
    1,
    "--out",
    "run.h5",
    "--quiet",
)


def script(text):
    Path("sim.sh").write_text(f"#!/bin/sh\n{text}\n")
    Path("sim.sh").chmod(0o755)
    return "--command", "./sim.sh {x0}"


def test_a_value_stays_one_argument(command, tmp_path):
    nasty = "a b; touch hacked $(touch hacked) {x} 'q'"
    Path("sim.py").write_text(f"import sys\nassert sys.argv[1:] == [{nasty!r}]\nprint(1)")
    Path("run.toml").write_text(
        f'steps = 1\ncommand = [{json.dumps(sys.executable)}, "sim.py", "{{v}}"]\n'
        f"[variables]\nv = {json.dumps(nasty)}"
    )
    assert command("run.toml")[0] == 0
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("true", "printed nothing"),
        ("echo mesh too coarse >&2; exit 3", "status 3; it said 'mesh too coarse'"),
        ("kill -SEGV $$", "signal 11"),
    ],
)
def test_a_failure_says_why_and_keeps_its_folder(command, text, message):
    code, _, err = command(*script(f"echo $1 > input.txt; {text}"), *TINY)
    (kept,) = Path("run.h5.work").iterdir()
    assert (code, err.count("\n")) == (1, 1)
    assert all(part in err for part in (message, kept.name, (kept / "input.txt").read_text().strip()))


def test_a_retry_can_succeed_and_success_leaves_no_folder(command, tmp_path):
    flaky = script(f"echo $1 >> {tmp_path}/calls; [ $(grep -c $1 {tmp_path}/calls) -gt 1 ] && echo $1")
    code, out, _ = command(*flaky, *TINY, "--retries", 1, "--json")
    assert (code, json.loads(out)["nfev"], len(lines_of(tmp_path / "calls"))) == (0, 2, 4)
    assert len(list(Path("run.h5.work").iterdir())) == 2
    assert command(*script("echo $1"), *TINY, "--out", "good.h5")[0] == 0
    assert not Path("good.h5.work").exists()


def test_a_timeout_ends_the_whole_tree(command, tmp_path):
    tree = script("(setsid sleep 300 &); setsid env -i sleep 300 & trap '' TERM; sleep 300")
    code, out, _ = command(*tree, *TINY, "--timeout", 0.3, "--on-error", "skip")
    assert code == 1
    assert "timed out after 0.3 s" in out
    wait_for(lambda: not running_in(tmp_path), 10)


def test_evaluations_are_logged_and_not_repeated(command, tmp_path):
    logged = script(f"echo $1 >> {tmp_path}/calls; echo $1")
    result = json.loads(
        command(*logged, *TINY, "--algorithm", "pso", "--steps", 30, "--seed", 1, "--json")[1]
    )
    calls = lines_of(tmp_path / "calls")
    assert result["nfev"] == len(calls) == len(set(calls)) < 60
    records = json.loads(command("export", "run.h5", "evaluations", "--format", "json")[1])
    assert [(each["x"]["x0"], each["fun"]) for each in records] == [(float(x), float(x)) for x in calls]


@pytest.mark.parametrize(("printed", "flags"), [("-Infinity", ()), ("inf", ("--maximize",))])
def test_an_infinitely_good_value_is_a_failure(command, printed, flags):
    code, _, err = command(*script(f"echo {printed}"), *TINY, *flags)
    assert code == 1
    assert "no result" in err
