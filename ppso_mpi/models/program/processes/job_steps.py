"""Slurm's limit on the steps of one job. Each srun that an evaluation starts is a step."""

import contextlib
import os
import re
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from ppso_mpi.errors import InputError

_DEFAULT_LIMIT = 40_000  # Slurm's own
_ANSWER_SECONDS = 10  # how long to wait for the controller to tell its limit
_REFUSAL = re.compile(r"srun: error: Unable to create step for job \d+: Step limit reached")
_ADVICE = 'Resume it in a new job, or start the program without srun: launcher = "mpirun -n {ranks}"'


def warn_of_step_limit(commands: Sequence[Sequence[str]], runs: int, warn: Callable[[str], None]) -> None:
    """Warn if running these commands `runs` times would take more steps than Slurm allows this job."""
    steps = runs * sum(map(_calls_srun, commands))
    if not steps or "SLURM_JOB_ID" not in os.environ:
        return
    limit = _most_steps()
    if steps >= limit:  # the ranks themselves are a step too
        warn(
            f"this run would call srun up to {steps:,} times, and Slurm allows a job {limit:,} steps "
            f"(MaxStepCount). It will stop there, with nothing lost. {_ADVICE}."
        )


def refuse_step_limit(stderr: str) -> None:
    """Raise if a command has failed because Slurm gave it no step, which says nothing of its point."""
    if _REFUSAL.search(stderr):
        raise InputError(f"this job has used all the steps that Slurm allows (MaxStepCount). {_ADVICE}.")


def _calls_srun(words: Sequence[str]) -> bool:
    return any(Path(word).name == "srun" for word in words)


def _most_steps() -> int:
    """Return the cluster's MaxStepCount, or the default if it cannot be had."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        config = subprocess.check_output(
            ["scontrol", "show", "config"], stderr=subprocess.DEVNULL, timeout=_ANSWER_SECONDS
        )
        if setting := re.search(rb"^MaxStepCount\s*=\s*(\d+)", config, re.MULTILINE):
            return int(setting[1])
    return _DEFAULT_LIMIT
