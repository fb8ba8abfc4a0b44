"""Following the best point of a fit whose integer or choice variables differ from those of the run's best."""

from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.fitting.neighbourhood import SUM_OF_SQUARES, Neighbourhood
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.state import array
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats


@dataclass
class WithFinalists(Neighbourhood):
    """Keeps the best feasible point of each of the two best sets of discrete values."""

    finalists: Floats = array(0, 0)
    finalist_sums: Floats = array(0)  # of squares

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        super().observe(context, points, scores, responses)
        if not (context.resolution.any() and responses.values.size):
            return
        sums = responses.values[:, SUM_OF_SQUARES]
        is_feasible = (scores[:, VIOLATION] == 0) & np.isfinite(sums)
        points = np.vstack((self.finalists.reshape(-1, context.dimensions), points[is_feasible]))
        sums = np.append(self.finalist_sums, sums[is_feasible])
        order = np.argsort(sums, kind="stable")
        _, firsts = np.unique(context.cells(points[order]), axis=0, return_index=True)
        rows = order[np.sort(firsts)[:2]]
        self.finalists = points[rows]
        self.finalist_sums = sums[rows]
