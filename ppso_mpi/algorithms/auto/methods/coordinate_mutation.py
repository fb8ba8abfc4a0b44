"""Coordinate mutation: change a variable of the best point, and merge the changes that helped."""

from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods import discrete_moves
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.state import array
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, better, ranking

_SHORTEST_STEP = 0.003  # steps are spread evenly in their logarithm, from this to the cube's side
_STEP_DIVISOR = 8  # beside other methods, a generation is a step's width divided by this
_SMALLEST_GENERATION = 4  # in an asynchronous run
_TURNING_BACK = 0.8  # the share of steps out of the cube that turn back. The rest try the bound
_MOST_TRADED = 4  # discrete variables in one mutant
_LONGEST_TRADE = 10  # values. A shorter step of a discrete variable becomes a trade
_DISCRETE_FACTOR = 12  # multiplies its share, if all variables are discrete
_MOST_DIMENSIONS_FOR_TRADES = 60  # with more, few of them would help


@dataclass
class CoordinateMutation(Method):
    """Elitist mutation of the best point at mixed scales. It can use any number of spare evaluations."""

    base_share = 0.12

    parent: Floats = array(0)  # the point that was last mutated
    merged: Floats = array(0)  # the parent with all the changes that helped; empty if fewer than two did

    def share(self, context: SearchContext, is_guided: bool) -> float:
        share = super().share(context, is_guided)
        if not _makes_trades(context):
            return share
        discrete_share = np.count_nonzero(context.resolution) / context.dimensions
        return share * max(_DISCRETE_FACTOR * discrete_share, 1.0)

    def wanted(self, context: SearchContext) -> int:
        if context.workers:
            return super().wanted(context)
        if context.is_wide:
            return max(context.width // _STEP_DIVISOR, 1)
        return context.width

    def generate(self, context: SearchContext) -> Floats:
        return self.mutants(context, max(context.width // _STEP_DIVISOR, _SMALLEST_GENERATION))

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """Hand out `count` mutants. In lockstep, each call makes a generation of its own."""
        if not context.workers:
            self.open_generation(self.mutants(context, count))
        return super().ask(context, count)

    def mutants(self, context: SearchContext, count: int) -> Floats:
        """Return copies of the best point with one real variable changed, or a few discrete ones.

        Until there is a best point, they are random.
        """
        if context.best_score[VIOLATION] == np.inf:
            return context.random_points(count)
        axis_draws, size_draws, side_draws = context.uniform(3, count)
        axes = (axis_draws * context.dimensions).astype(np.int64)
        sides = side_draws - 0.5
        steps = np.maximum(_SHORTEST_STEP**size_draws, context.resolution[axes]) * np.sign(sides)
        moved = context.best[axes] + steps

        low, high = context.bounds
        turns_back = ((moved < low) | (moved > high)) & (abs(sides) < _TURNING_BACK / 2)
        moved = np.where(turns_back, moved - 2 * steps, moved)
        points = np.tile(context.best, (count, 1))
        points[np.arange(count), axes] = moved.clip(low, high)
        if _makes_trades(context):
            trades = discrete_moves.traded(context, np.tile(context.best, (count, 1)), _MOST_TRADED)
            # An integer with many values also needs the long steps.
            is_traded = abs(steps) < _LONGEST_TRADE * context.resolution[axes]
            points = np.where(is_traded[:, None], trades, points)
        if len(self.merged):
            points[0] = np.where(self.merged != self.parent, self.merged, context.best)
        self.parent = context.best.copy()
        return points

    def update(self, context: SearchContext) -> None:
        helped = np.flatnonzero(better(self.scores, np.array(context.best_score)))
        if len(helped) < 2 or not len(self.parent):
            self.merged = np.zeros(0)
            return
        self.merged = self.parent.copy()
        worst_first = helped[ranking(self.scores[helped])[::-1]]  # so that a better change overwrites
        for point in self.points[worst_first]:
            np.copyto(self.merged, point, where=point != self.parent)


def _makes_trades(context: SearchContext) -> bool:
    return bool(context.resolution.any()) and context.dimensions <= _MOST_DIMENSIONS_FOR_TRADES
