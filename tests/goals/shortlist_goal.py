"""A whole goal in one file: the five best feasible points. docs/architecture.md explains it.

Importing it adds the goal. As a script, it prints the answer of a seeded run.
"""

import dataclasses
import json
import sys

import numpy as np

from ppso_mpi.engine.run import run
from ppso_mpi.goals.answer import Answer
from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.kinds import KINDS
from ppso_mpi.parallel.launch import joined
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.settings import Settings

LENGTH = 5


class Shortlist(Answer):
    """A table with a row for each listed point: its minimised value, and then the point."""

    def __init__(self, space, team, sign):
        super().__init__(space, team, sign)
        self.table = np.zeros((0, 1 + len(space)))

    def _keep_best_of(self, *tables):
        self.table = np.unique(np.vstack(tables), axis=0)[:LENGTH]  # which sorts the rows

    def add(self, evaluations):
        super().add(evaluations)
        rows = [[self.sign * each.fun, *each.x] for each in evaluations if each.violation == 0]
        self._keep_best_of(self.table, *rows)

    def merge(self):
        self._keep_best_of(*self.team.allgather(self.table))

    def export(self):
        saved = super().export()
        saved.arrays["shortlist/table"] = self.table
        return saved

    def restore(self, saved):
        super().restore(saved)
        self.table = saved.arrays["shortlist/table"]

    def result(self, plain):
        return dataclasses.replace(plain, x=self.table[:, 1:], fun=self.sign * self.table[:, 0], on_bound={})

    def remarks(self, result):
        if len(self.table) < LENGTH:
            return [ResultWarning("short", f"Only {len(self.table)} feasible points were found.")]
        return []


class ShortlistGoal(Goal):
    name = "shortlist"

    def new_answer(self, space, team):
        return Shortlist(space, team, self.sign)


KINDS[ShortlistGoal.name] = ShortlistGoal


def shortlist(fun, bounds, **settings):
    with joined(None) as team:
        return run(Settings(fun, bounds, goal="shortlist", **settings), team)


def bowl(x):
    return float((x - 1) @ (x - 1))


if __name__ == "__main__":
    result = shortlist(bowl, [(-5, 5)] * 3, **json.loads(sys.argv[1]))
    sys.stdout.write(json.dumps({"x": result.x.tolist(), "fun": result.fun.tolist()}) + "\n")
