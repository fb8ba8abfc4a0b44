import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import SplitMix64, Stepper

from ppso_mpi.algorithms.pso.exchange import NOBODY, Exchange, acceptance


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


def exchange_of(run):
    return next(part for part in run.search.algorithm.parts if isinstance(part, Exchange))


@pytest.mark.parametrize("count", [2, 5, 8])
@pytest.mark.parametrize("algorithm", LADDERS)
def test_the_ladder_follows_a_central_simulation(algorithm, count):
    run = Stepper(algorithm, swarms=count, exchange_every=1)
    exchange = exchange_of(run)
    temperatures = np.linspace(*LADDERS[algorithm], count)
    generator = np.random.default_rng(1)
    verdicts = []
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


def exchange_by_conversations(run):
    swarms = run.swarms
    draws = enumerate(swarms.uniform().tolist())
    conversations = [exchange_of(run).conversation(swarms, k, swarms.step, draw) for k, draw in draws]
    messages = [next(conversation) for conversation in conversations]
    for _ in range(3):
        replies = [None if other == NOBODY else messages[other][1] for other, _ in messages]
        messages = [conversation.send(reply) for conversation, reply in zip(conversations, replies)]
    assert messages == [(NOBODY, [])] * swarms.count


def test_conversations_make_the_same_exchange_as_act():
    by_act, by_hand = (Stepper("ip-pso", swarms=5, exchange_every=1, exchange_rule="free") for _ in range(2))
    for step in range(1, 5):
        by_act.swarms.step = by_hand.swarms.step = step
        exchange_of(by_act).act(by_act.swarms)
        exchange_by_conversations(by_hand)
        np.testing.assert_equal(by_hand.search.arrays(), by_act.search.arrays())
    assert by_act.swarms.gauge("exchanges").all()
