"""A point as messages show it."""

import numpy as np

from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


def point_text(space: Space, point: Floats) -> str:
    """Return the user's `x` as text, with enough digits to evaluate it again."""
    x = space.decode(point)
    return str(x) if space.named else np.array2string(x, separator=", ", floatmode="unique")
