"""The ledger gives one account of the same evaluations, however they are told."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.ledger.log import Cutoff, EvaluationLog
from ppso_mpi.ledger.outcome import Outcome, Trials
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.settings import Settings

FAILED = None
VALUES = st.lists(st.sampled_from([FAILED, np.nan, -np.inf, -1.0, 0.0, 2.5]), min_size=1, max_size=12)


def new_ledger(maximize=False):
    problem = Problem(Settings(sum, [(0, 100)], maximize=maximize))
    return Ledger(problem.goal, problem.space, Team(), remembers=False)


def outcome(ledger, number, value):
    trials = Trials.one(1, number, np.array([float(number)]))
    if value is FAILED:
        return Outcome(ledger.goal, trials, {}, "it broke")
    return Outcome(ledger.goal, trials, {OBJECTIVE: np.array([value])})


@pytest.mark.parametrize("maximize", [False, True])
@given(values=VALUES, data=st.data())
def test_own_evaluations_and_records_in_any_order_give_the_same_account(maximize, values, data):
    own, told = new_ledger(maximize), new_ledger(maximize)
    outcomes = [outcome(own, number, value) for number, value in enumerate(values)]
    for each in outcomes:
        own.tell_outcome(each, is_logged=False)
    told.tell(data.draw(st.permutations([each.record(0) for each in outcomes])))

    finite = [value for value in values if value is not FAILED and np.isfinite(value)]
    best_number = values.index((max if maximize else min)(finite)) if finite else None
    for ledger in (own, told):
        ledger.merge()
        ledger.settle(step=1)
        assert (ledger.status.nfev, ledger.status.failures) == (len(values), values.count(FAILED))
        assert (ledger.answer.kept and ledger.answer.kept.number) == best_number


def test_restoring_forgets_what_was_told_since():
    ledger = new_ledger()
    ledger.tell_outcome(outcome(ledger, 0, 5.0), is_logged=False)
    ledger.merge()
    ledger.settle(step=1)
    saved = ledger.export()
    ledger.tell_outcome(outcome(ledger, 1, 3.0), is_logged=False)
    ledger.restore(saved)
    ledger.merge()
    ledger.settle(step=2)
    assert (ledger.status.nfev, ledger.status.value, ledger.answer.kept.number) == (1, 5.0, 0)


def test_the_log_gives_one_try_for_each_trial_that_a_checkpoint_lacks(tmp_path):
    ledger = new_ledger()
    log = EvaluationLog(tmp_path / "run.h5", "abc")
    tries = [(0, 1.0), (1, 2.0), (1, FAILED), (2, 3.0), (3, FAILED), (3, 4.0)]
    log.append([outcome(ledger, number, value).record(0) for number, value in tries])
    log.close()
    later = log.after(Cutoff(step=1, next_number=3, outstanding=frozenset({1})))
    assert [(each.number, each.fun) for each in later] == [(1, 2.0), (3, 4.0)]
