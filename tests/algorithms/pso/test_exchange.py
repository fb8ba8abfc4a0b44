import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import SplitMix64, Stepper

from ppso_mpi.algorithms.pso.exchange import Exchange, acceptance


def eq_9_and_10(cold, hot, cold_value, hot_value):
    with np.errstate(all="ignore"):
        delta = (1 / np.float64(cold) - 1 / hot) * (hot_value - cold_value)
    return math.exp(-delta) if delta > 0 else 1.0


def score(value):
    return np.array([0.0, value])


@given(st.floats(0, 1), st.floats(0.01, 1), st.floats(-50, 50), st.floats(-50, 50))
def test_probability(cold, gap, first, second):
    expected = eq_9_and_10(cold, cold + gap, first, second)
    assert acceptance(cold, cold + gap, score(first), score(second), False) == pytest.approx(expected)


def test_a_temperature_of_zero_takes_the_limit():
    assert [acceptance(0.0, 0.5, score(1), score(other), False) for other in (0, 1, 2)] == [1, 1, 0]


def test_the_scale_free_rule_ignores_units():
    chances = {acceptance(0.4, 0.5, score(unit), score(3 * unit), True) for unit in (1e-9, 1.0, 1e9)}
    assert len(chances) == 1
    assert 0 < chances.pop() < 1


LADDERS = {
    "ip-pso": (0.4, 0.9),
    "lp-pso": (0, 1),
    "ap-pso": (1, 50),
    "ilp-pso": (0.4, 0.9),
    "iap-pso": (0.4, 0.9),
}


@pytest.mark.parametrize("count", [2, 5, 8])
@pytest.mark.parametrize("algorithm", LADDERS)
def test_the_ladder_follows_a_central_simulation(algorithm, count):
    run = Stepper(algorithm, swarms=count, exchange_every=1)
    exchange = next(part for part in run.search.algorithm.parts if isinstance(part, Exchange))
    temperatures, holders = np.linspace(*LADDERS[algorithm], count), list(range(count))
    generator, verdicts = np.random.default_rng(1), []
    run.step()
    holders = np.argsort(run.swarms.gauge("rung")).tolist()
    for run.swarms.step in range(2, 80):
        values = generator.uniform(0, 3, count)
        run.state.leader_score[:, 1] = values
        chances = [(SplitMix64(stream).bits() >> 12) / 2**52 for stream in run.state.stream]
        for k in range((run.swarms.step - 1) % 2, count - 1, 2):
            cold, hot = holders[k : k + 2]
            verdicts.append(chances[cold] < eq_9_and_10(*temperatures[k : k + 2], values[cold], values[hot]))
            if verdicts[-1]:
                holders[k : k + 2] = hot, cold
        positions = run.state.position.copy()
        exchange.act(run.swarms)
        assert np.argsort(run.swarms.gauge("rung")).tolist() == holders
        assert (run.state.position == positions).all()
    assert 0 < sum(verdicts) < len(verdicts)
