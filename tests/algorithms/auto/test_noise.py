"""With `noisy=True`, auto returns a point that is good on average."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from support import answer, assert_same_run, bits, cli, config, write

from ppso_mpi import Integer, Optimizer, load, minimize, resume

CENTRE, BOX = np.array([1.0, -2.0, 0.5, 3.0]), [(-5, 5)] * 4


def bowl(x):
    return ((x - CENTRE) ** 2).sum(axis=-1)


def with_noise(seed, record=None):
    chance = np.random.default_rng(seed)

    def noisy(x):
        value = bowl(x) + chance.normal()
        if record is not None:
            record.append((x.tolist(), value))
        return value

    return noisy


def test_the_answer_beats_the_luckiest_draw_and_its_value_is_honest():
    answers, luckiest = [], []
    for seed in range(6):
        draws = []
        result = minimize(with_noise(seed, draws), BOX, noisy=True, max_evals=1600, seed=seed)
        answers.append((bowl(result.x), result.fun))
        luckiest.append(bowl(np.array(min(draws, key=lambda each: each[1])[0])))
        repeats = [value for x, value in draws if x == result.x.tolist()][-result.repeats :]
        assert result.repeats > 5
        assert result.fun == pytest.approx(np.mean(repeats))
        assert f"standard error of {np.std(repeats, ddof=1) / len(repeats) ** 0.5:.2g}" in result.message
    true, reported = np.mean(answers, axis=0)
    assert true < 0.75 * np.mean(luckiest)  # the ratio is about 0.5, and varies with the seeds
    assert reported == pytest.approx(true, abs=0.4)  # the luckiest draw is 3 too low


def test_a_lucky_draw_does_not_meet_the_target():
    result = minimize(with_noise(1), BOX, noisy=True, target=-1.8, max_evals=1600, seed=1)
    assert result.history["fun"][-1] < -1.8
    assert result.stop_reason == "max_evals"
    assert minimize(with_noise(1), BOX, noisy=True, target=2, max_evals=1600, seed=1).stop_reason == "target"


def test_a_swarm_method_says_that_its_value_is_a_single_draw():
    result = minimize(with_noise(1), BOX, noisy=True, algorithm="pso", steps=3, seed=1)
    assert "best single draw" in result.message


def test_ask_and_tell_with_integers_constraints_and_maximising():
    chance, bounds = np.random.default_rng(1), [Integer(-5, 5), *BOX[1:]]
    optimizer = Optimizer(bounds, noisy=True, maximize=True, max_evals=1600, seed=1)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(0.1 * chance.normal(size=len(points)) - bowl(points), points[:, 3] - 2)
    result = optimizer.result
    assert result.x == pytest.approx([1, -2, 0.5, 2], abs=0.2)
    assert result.fun == pytest.approx(-1, abs=0.2)
    assert result.outputs == {"constraints": result.x[3] - 2}


def hashed(x):
    return bowl(x) + zlib.crc32(x.tobytes()) / 2**32


def test_the_race_resumes_to_the_same_bits():
    settings = {"noisy": True, "swarms": 3, "particles": 4, "steps": 60, "seed": 1, "patience": 50}
    minimize(hashed, BOX, out="run.h5", callback=lambda now: now.nit == 41, **settings)
    assert_same_run(resume("run.h5", hashed), whole := minimize(hashed, BOX, **settings))
    assert load("run.h5").repeats == whole.repeats > 1


def test_the_kept_files_are_those_of_the_answer_on_any_ranks():
    write(sim_sh='echo "$1" > input.txt; awk "BEGIN { print ($1 - 1.3)^2 + sin($1 * 1e5) / 50 }"')
    config('command = "sh sim.sh {a}"', top="steps = 14\nnoisy = true")
    alone = answer(cli("run.toml", "--json"))
    together = answer(cli("run.toml", "--json", "--force", ranks=3))
    assert bits(together) == bits(alone)
    assert float(Path("run.h5.best/input.txt").read_text()) == together["x"]["a"]
    assert json.loads(Path("run.h5.best/ppso-mpi-best.json").read_text())["x"] == together["x"]
    assert "best files" in cli("show", "run.h5").stdout
