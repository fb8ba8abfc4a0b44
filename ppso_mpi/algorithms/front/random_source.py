"""One swarm's random numbers."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm import streams
from ppso_mpi.swarm.scores import Floats, Ints


class RandomSource(NamedTuple):
    """Draws from one swarm's stream."""

    stream: streams.Counters  # a view of that swarm's counter alone

    def uniform(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape)[0]

    def normal(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape, gaussian=True)[0]

    def integers(self, limit: int, count: int) -> Ints:
        """Draw `count` integers from 0 to `limit` - 1."""
        return (self.uniform(count) * limit).astype(np.int64)

    def choose(self, weights: Floats, count: int) -> Ints:
        """Draw `count` indices, with replacement, each in proportion to its weight."""
        cumulative = weights.cumsum()
        indices = cumulative.searchsorted(self.uniform(count) * cumulative[-1], side="right")
        return indices.clip(max=len(weights) - 1)
