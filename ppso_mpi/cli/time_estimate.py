"""Estimating how long a run will take from the time of one evaluation."""

import math

from ppso_mpi.messages import clock, plural
from ppso_mpi.settings import Settings

_FEW_WORKERS = 8  # estimates are for one worker, for this many, and for as many as a step can use
_MANY_WORKERS = 64  # the last of those, when steps set no limit
_SHORTEST_SECONDS = 1e-9  # an evaluation may be too quick for the clock


def time_estimate(settings: Settings, step_size: int, seconds: float) -> str:
    """Say how long the run will take on several numbers of ranks, if all evaluations are alike.

    Args:
        settings: The run's complete settings, with a limit on its evaluations, its steps or its time.
        step_size: The number of evaluations in a step.
        seconds: The time that one evaluation took.
    """
    measured = f"{seconds:.3g} s for this evaluation"
    total = _most_evaluations(settings, step_size)
    if total is None:
        per_rank = settings.max_time / max(seconds, _SHORTEST_SECONDS)
        return f"{measured}, so about {per_rank:,.0f} per rank within max_time"

    # A fit left to itself has a swarm for each rank, so its steps of one grow with the ranks.
    if settings.asynchronous or step_size == 1:
        # No rank waits for another, as if the whole run were one step.
        times = _time_lines(settings, seconds, total, total, _MANY_WORKERS)
        return f"{measured}. For {total:,} evaluations, about:\n{times}"
    times = _time_lines(settings, seconds, total, min(step_size, total), step_size)
    return (
        f"{measured}. For {total:,} evaluations in steps of {step_size:,}, about:\n{times}\n"
        "For more ranks than a step has evaluations, raise swarms or particles."
    )


def _most_evaluations(settings: Settings, step_size: int) -> int | None:
    """Return the evaluations that the stop rules allow, or None if only time limits them."""
    limits = []
    if settings.max_evals:
        limits.append(settings.max_evals)
    if settings.steps:
        limits.append(settings.steps * step_size)
    return min(limits, default=None)


def _time_lines(settings: Settings, seconds: float, total: int, step_size: int, most_workers: int) -> str:
    """Return a line with the run's time for each of a few numbers of workers."""
    steps = math.ceil(total / step_size)
    lines = []
    for workers in sorted({1, min(_FEW_WORKERS, most_workers), most_workers}):
        step_seconds = math.ceil(step_size / workers) * seconds  # a step lasts as long as its busiest worker
        run_seconds = min(steps * step_seconds, settings.max_time or math.inf)
        ranks = workers * (settings.ranks_per_evaluation or 1)
        lines.append(f"  {clock(run_seconds)} on {plural(ranks, 'rank')}")
    return "\n".join(lines)
