"""A whole run: set-up, one of the two drivers, and an orderly end whatever happens."""

import contextlib

from ppso_mpi.engine.asynchronous.job import AsynchronousJob
from ppso_mpi.engine.evaluating.groups import in_groups
from ppso_mpi.engine.job import Command, Job
from ppso_mpi.engine.lockstep.job import LockstepJob
from ppso_mpi.engine.setup.memory_check import explaining_lack_of_memory
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.models.model import Placement
from ppso_mpi.parallel.team import Team
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings


def run(settings: Settings, team: Team, command: Command | None = None) -> Result:
    if team.greatest(settings.ranks_per_evaluation or 0):
        return in_groups(settings, team, command, _run)
    return _run(settings, team, None, command)


def _run(settings: Settings, team: Team, placement: Placement | None, command: Command | None) -> Result:
    with contextlib.ExitStack() as stack:
        with explaining_lack_of_memory():
            job = Job(Setup(settings, team), team, command, stack)
            started = (AsynchronousJob if job.settings.asynchronous else LockstepJob)(job, placement)
        return started.finish()
