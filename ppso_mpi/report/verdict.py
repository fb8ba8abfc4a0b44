"""Whether to trust a run's answer, as a few questions with their answers."""

import collections
import re
from typing import NamedTuple

import numpy as np

from ppso_mpi.messages import listed, short
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.posterior import Posterior
from ppso_mpi.results.posterior_summaries import CONVERGENCE_CODES, convergence

# The codes of the warnings that say how a run ended, and of all that have a question of their own.
_ENDING_CODES = ("no_value", "infeasible", "unfinished", "incomplete")
_TREND_CODES = {"still_improving": "Yes.", "short_run": "It is hard to tell."}  # with their answers
_ANSWERED_CODES = (*_ENDING_CODES, *_TREND_CODES, *CONVERGENCE_CODES, "on_bound", "failures")

_MOST_BOUNDS = 20  # variables on a bound that are named
_MOST_CAUSES = 10
_MOST_COORDINATES = 12  # that are given of a failed point
_LONGEST_MESSAGE = 1000  # characters

# What differs between the messages of failures that have one cause.
_PATH_OR_NUMBER = re.compile(
    r"""
    \S*/\S*  # a path
    | (?<!status\ )(?<!signal\ )(?<![\d.])-?\d[\d.e+-]*  # a number, unless it is an exit status or a signal
    """,
    re.VERBOSE,
)


class Finding(NamedTuple):
    """A question about the run and its answer. The page highlights one that is worrying."""

    question: str
    answer: str
    is_worrying: bool


class Cause(NamedTuple):
    """Failures whose messages differ only in their numbers and paths."""

    failures: int
    message: str  # of the first
    point: str  # of the first


def findings(run: Run) -> list[Finding]:
    """Answer the questions that apply to the run. Two of them need a search that has a feasible point."""
    found = [_convergence(run.posterior)] if run.posterior else []
    found.append(_ending(run))
    if run.result.violation == 0 and not run.is_survey:
        if not run.posterior:  # whose runs after the search are not meant to improve
            found.append(_improvement(run))
        found.append(_bounds(run))
    found.append(_failures(run))
    doubts = [warning.text for warning in run.result.warnings if warning.code not in _ANSWERED_CODES]
    if doubts:
        found.append(Finding("Is there another reason for doubt?", " ".join(doubts), is_worrying=True))
    return found


def _convergence(posterior: Posterior) -> Finding:
    return Finding("Have the draws converged?", convergence(posterior), is_worrying=not posterior.converged)


def _ending(run: Run) -> Finding:
    warnings = [warning.text for warning in run.result.warnings if warning.code in _ENDING_CODES]
    return Finding("How did the run end?", " ".join([*warnings, *run.notes]), is_worrying=bool(warnings))


def _improvement(run: Run) -> Finding:
    question = "Was it still improving?"
    trend = run.trend
    for warning in (*run.result.warnings, *trend.warnings()):
        if warning.code in _TREND_CODES:
            return Finding(question, f"{_TREND_CODES[warning.code]} {warning.text}", is_worrying=True)
    advice = "Another seed would show whether there is a better optimum elsewhere."
    return Finding(question, f"No. {trend.evidence} {advice}", is_worrying=False)


def _bounds(run: Run) -> Finding:
    question = "Is a variable on a bound?"
    sides = [f"{name} ({side})" for name, side in run.result.on_bound.items()]
    if sides:
        meaning = "The bound cuts off the posterior." if run.posterior else "A better point may lie beyond."
        answer = f"Yes: {listed(sides, _MOST_BOUNDS)}. {meaning}"
        return Finding(question, answer, is_worrying=True)
    return Finding(question, "None is along most of the front." if run.front else "No.", is_worrying=False)


def _failures(run: Run) -> Finding:
    question = "Did evaluations fail?"
    result = run.result
    remark = " Some gave NaN or infinity, and were ranked worst." if _has_unusable_values(run) else ""
    if result.failures:
        answer = f"Yes: {result.failures:,} of {result.nfev:,}.{remark}"
    elif result.stop_reason == "error":
        answer = "An error ended the job. The job's own output says what it was."
    elif remark:
        return Finding(question, f"None raised an error.{remark}", is_worrying=False)
    else:
        return Finding(question, "No.", is_worrying=False)
    return Finding(question, answer, is_worrying=True)


def _has_unusable_values(run: Run) -> bool:
    """Return whether an evaluation gave NaN or infinity, which shows as an infinite violation."""
    if run.is_logged:
        had_no_error = run.log.errors < 0
        violations = run.log.violations[had_no_error]
    else:
        violations = run.points.violations
    return bool(np.isinf(violations).any())


def causes(run: Run) -> list[Cause]:
    """Group the logged failures by their cause, and return the most frequent causes first."""
    log = run.log
    failed_rows = np.flatnonzero(log.errors >= 0)
    message_numbers, firsts, counts = np.unique(
        log.errors[failed_rows], return_index=True, return_counts=True
    )
    failures: collections.Counter[str] = collections.Counter()
    first_rows: dict[str, int] = {}
    for number, row, count in zip(message_numbers.tolist(), failed_rows[firsts].tolist(), counts.tolist()):
        wording = _PATH_OR_NUMBER.sub("", log.messages[number])
        failures[wording] += count
        first_rows[wording] = min(first_rows.get(wording, row), row)
    return [_cause(run, count, first_rows[wording]) for wording, count in failures.most_common(_MOST_CAUSES)]


def _cause(run: Run, failures: int, row: int) -> Cause:
    """Describe a cause by the failure in this row of the log."""
    log = run.log
    message = log.messages[log.errors[row]]
    (point,) = log.points(np.array([row]))
    coordinates = [f"{name} = {short(value)}" for name, value in run.space.by_name(point).items()]
    return Cause(failures, message[:_LONGEST_MESSAGE], listed(coordinates, _MOST_COORDINATES))
