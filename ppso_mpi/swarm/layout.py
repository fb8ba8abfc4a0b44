"""The arrays that the kernels work on. The first axis of state is always the swarm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

COEFFICIENTS = ("inertia", "c1", "c2", "c3", "shared_velocity", "activity")
# As plain ints, each would make numba compile `coefficient` once more.
INERTIA, C1, C2, C3, SHARE, TARGET_ACTIVITY = np.arange(len(COEFFICIENTS))

# What the history keeps of each swarm. Kernels fill those up to `evaluations`, and parts the rest.
GAUGES = (
    *("violation", "best", "inertia", "c1", "c2", "activity", "diversity", "evaluations"),
    *("rung", "exchange_tries", "exchanges", "migrations", "state"),
)
ACTIVITY, DIVERSITY, EVALUATIONS = (GAUGES.index(name) for name in ("activity", "diversity", "evaluations"))

BOUNDARIES = ("clip", "absorb", "reflect", "wrap", "random", "none")
CLIP, ABSORB, REFLECT, WRAP, RANDOM, UNBOUNDED = range(len(BOUNDARIES))

# A compiled objective's workspace: these two slots, then its shift, then scratch space of 2 x dimensions.
FAILED, SIGN, WORKSPACE_HEADER = 0, 1, 2


class State(NamedTuple):
    position: Floats  # (swarms, particles, dimensions)
    velocity: Floats
    score: Floats  # (swarms, particles, 2), of `position`
    personal_best: Floats
    personal_score: Floats
    held: NDArray[np.bool_]  # (swarms, particles): evaluate where it stands before moving it again
    leader: Floats  # (swarms, dimensions): each swarm's best, which only ever improves
    leader_score: Floats
    global_best: Floats  # (swarms, dimensions): where c3 pulls
    ramp: Floats  # (swarms, coefficients, 2): each coefficient at step 0 and at the horizon
    stream: NDArray[np.uint64]  # (swarms,)
    gauges: Floats  # (swarms, gauges)


class Rules(NamedTuple):
    """What a run's settings fix about motion."""

    low: Floats
    high: Floats
    inverse_width: Floats  # 0 for a fixed variable
    start_low: Floats
    start_high: Floats
    vmax: Floats
    speed_weight: Floats  # turns a squared speed into the units of activity
    neighbours: Ints  # (particles, k); k = 0 follows the swarm's leader
    scratch: Floats  # (3, dimensions)
    horizon: int
    boundary: int
    random_per_particle: bool
    eager_leader: bool


class HistoryBuffer(NamedTuple):
    """Where history goes: step t, if `stride` divides t - 1, is row (t - 1) / stride."""

    gauges: Floats  # (swarms, rows, gauges)
    positions: Floats  # (swarms, rows, some particles, 2); no particles unless the problem is 2-D
    stride: int


NO_HISTORY = HistoryBuffer(np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)), 1)
