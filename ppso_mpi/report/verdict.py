"""Whether to trust a run's answer, as a few questions with their answers."""

import collections
import re
from typing import NamedTuple

import numpy as np

from ppso_mpi.messages import listed, short
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.result import on_bound_remark

_LATE = 0.8  # the share of the evaluations after which a gain means that the run has not settled
_MOST_CAUSES = 10


class Finding(NamedTuple):
    question: str
    answer: str
    is_worrying: bool


class Cause(NamedTuple):
    """Failures whose messages differ only in their numbers."""

    failures: int
    message: str
    point: str  # of the first


def findings(run: Run) -> list[Finding]:
    found = [Finding("How did the run end?", _ending(run), not run.result.success)]
    if run.result.violation == 0:
        found += [_improvement(run), _bounds(run)]
    return [*found, _failures(run)]


def _ending(run: Run) -> str:
    """The message, less what the other findings say."""
    message = run.result.message.replace(on_bound_remark(run.result.on_bound), "")
    return re.sub(
        r" ([\d,]+ of [\d,]+ evaluations failed\.|The first failure: ).*", "", message, flags=re.DOTALL
    )


def _improvement(run: Run) -> Finding:
    question, (counts, values, _) = "Was it still improving?", run.curve
    if run.result.stop_reason == "exhausted":
        return Finding(question, "No. It had run out of new points to try.", False)
    if not len(earlier := np.flatnonzero((counts <= _LATE * run.result.nfev) & ~np.isnan(values))):
        return Finding(question, "It is too early to tell. Give it more evaluations.", True)
    then, now, first = values[earlier[-1]].item(), values[-1].item(), values[earlier[0]].item()
    last = f"the last {round(counts[-1] - counts[earlier[-1]]):,} of {round(counts[-1]):,} evaluations"
    if run.front:
        is_improving = now - then > 0.01
        change = f"The front's hypervolume grew by {max(now - then, 0):.1%} in {last}."
    else:
        # The first test suits a value that falls towards 0, and the second one with a large offset.
        gain, total = abs(now - then), abs(now - first)
        is_improving = gain > max(1e-3 * abs(now), 1e-9 * total) or gain > 0.01 * total
        change = f"The best value went from {short(then)} to {short(now)} in {last}."
        if short(then) == short(now):
            change = f"The best value kept its first six digits in {last}."
    if is_improving:
        return Finding(question, f"Yes. {change} More evaluations may well help.", True)
    is_fit = run.settings["problem"].get("is_fit")  # which needs few evaluations to take a step
    if run.result.nfev * (1 - _LATE) < (2 if is_fit else 20) * len(run.free_variables):
        return Finding(question, f"It is hard to tell from so short a run. {change}", True)
    return Finding(
        question, f"No. {change} Another seed would show whether there is a better optimum elsewhere.", False
    )


def _bounds(run: Run) -> Finding:
    question = "Is a variable on a bound?"
    if not (sides := [f"{name} ({side})" for name, side in run.result.on_bound.items()]):
        return Finding(question, "None is along the whole front." if run.front else "No.", False)
    return Finding(question, f"Yes: {listed(sides, 20)}. A better point may lie beyond.", True)


def _failures(run: Run) -> Finding:
    question, result = "Did evaluations fail?", run.result
    violations = run.log.violations[run.log.errors < 0] if run.is_logged else run.points.violations
    unusable = " Some gave NaN or infinity, and were ranked worst." * bool(np.isinf(violations).any())
    if result.failures:
        return Finding(question, f"Yes: {result.failures:,} of {result.nfev:,}.{unusable}", True)
    if result.stop_reason == "error":
        return Finding(question, "An error ended the job. The job's own output says what it was.", True)
    return Finding(question, f"None raised an error.{unusable}" if unusable else "No.", bool(unusable))


def causes(run: Run) -> list[Cause]:
    """The most frequent first."""
    log = run.log
    failed = np.flatnonzero(log.errors >= 0)
    codes, firsts, counts = np.unique(log.errors[failed], return_index=True, return_counts=True)
    totals, examples = collections.Counter[str](), dict[str, int]()
    for code, first, count in zip(codes.tolist(), failed[firsts].tolist(), counts.tolist()):
        kind = re.sub(r"\S*/\S*|(?<!status )(?<!signal )(?<![\d.])-?\d[\d.e+-]*", "", log.messages[code])
        totals[kind] += count
        examples[kind] = min(examples.get(kind, first), first)
    found = []
    for kind, count in totals.most_common(_MOST_CAUSES):
        x = run.space.by_name(log.points(np.array([examples[kind]]))[0])
        point = listed([f"{name} = {short(value)}" for name, value in x.items()], 12)
        found.append(Cause(count, log.messages[log.errors[examples[kind]]][:1000], point))
    return found
