"""A whole run: set-up, one of the two drivers, and an orderly end whatever happens."""

import contextlib

from ppso_mpi.engine.asynchronous.asynchronous_job import AsynchronousJob
from ppso_mpi.engine.evaluating.evaluation_groups import run_in_groups
from ppso_mpi.engine.job import Command, Job
from ppso_mpi.engine.lockstep.lockstep_job import LockstepJob
from ppso_mpi.engine.setup.memory_check import explaining_lack_of_memory
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.ledger.conclusion import Conclusion
from ppso_mpi.models.model import Placement
from ppso_mpi.parallel.team import Team
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings


def run(settings: Settings, team: Team, command: Command | None = None) -> Result:
    """Run a search to its end, and return the same result on every rank. Every rank must call this."""
    with explaining_lack_of_memory():
        if team.greatest(settings.ranks_per_evaluation or 0):
            return run_in_groups(settings, team, command, _run_job)
        setup = Setup(settings, team)
        return _run_job(setup, command, None).for_user(setup.problem.space)


def _run_job(setup: Setup, command: Command | None, placement: Placement | None) -> Conclusion:
    with contextlib.ExitStack() as stack:
        job = Job(setup, command, stack)
        kind = AsynchronousJob if job.settings.asynchronous else LockstepJob
        return kind(job, placement).finish()
