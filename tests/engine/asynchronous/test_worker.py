"""A worker, with a coordinator whose mail is written beforehand."""

import contextlib
import math
import time

import numpy as np

from ppso_mpi.engine.asynchronous.worker import Cancel, Task, Worker
from ppso_mpi.engine.job import Job
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings


class ScriptedTeam(Team):
    """Delivers all of its notes in the first poll, and dismisses the worker once it has reported."""

    def __init__(self, notes):
        super().__init__()
        self.notes = notes
        self.reports = []

    def inbox(self):
        notes, self.notes = self.notes, []
        return notes

    def mail(self, note, rank):
        self.reports.append(note)
        self.notes.append(None)


def report_after(notes, seconds):
    def slow(x):
        time.sleep(seconds)
        return 1.0

    team = ScriptedTeam(notes)
    with contextlib.ExitStack() as stack:
        worker = Worker(Job(Setup(Settings(slow, [(0, 1)], asynchronous=True), team), None, stack))
        with worker.interruption.cancellable():
            worker.serve()
    (report,) = team.reports
    return report


TASK = Task(7, 1, np.array([0.5]), (math.inf, math.inf))


def test_a_cancellation_that_comes_in_the_same_poll_as_its_task_ends_it():
    assert report_after([TASK, Cancel(7)], seconds=20).evaluation is None


def test_a_cancellation_of_an_earlier_try_does_not():
    assert report_after([Cancel(7), TASK], seconds=0.1).evaluation.fun == 1
