"""The arrays that the kernels work on. The first axis of state is always the swarm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

COEFFICIENTS = ("inertia", "c1", "c2", "c3", "shared_velocity", "activity")
# As plain ints, each would make numba compile `coefficient` once more.
INERTIA, C1, C2, C3, SHARED_VELOCITY, TARGET_ACTIVITY = np.arange(len(COEFFICIENTS))

# What the history keeps of each swarm.
GAUGES = (
    # The kernels fill these,
    "violation",
    "best",
    "inertia",
    "c1",
    "c2",
    "activity",
    "diversity",
    "evaluations",
    # and the parts these.
    "rung",
    "exchange_tries",
    "exchanges",
    "migrations",
    "state",
)
VIOLATION_GAUGE = GAUGES.index("violation")
BEST_GAUGE = GAUGES.index("best")
INERTIA_GAUGE = GAUGES.index("inertia")
ACTIVITY_GAUGE = GAUGES.index("activity")
DIVERSITY_GAUGE = GAUGES.index("diversity")
EVALUATIONS_GAUGE = GAUGES.index("evaluations")

BOUNDARIES = ("clip", "absorb", "reflect", "wrap", "random", "none")
CLIP, ABSORB, REFLECT, WRAP, RANDOM, UNBOUNDED = range(len(BOUNDARIES))

# The rows of `Rules.scratch`: speeds, sums over particles, and sums of their squares.
SCRATCH_ROWS = 3
SPEEDS_ROW, SUMS_ROW, SQUARES_ROW = range(SCRATCH_ROWS)

# A compiled objective's workspace has these two slots, then its shift, then scratch space of 2 x dimensions.
FAILED = 0  # the objective sets it if it fails
SIGN = 1  # -1 to maximise
WORKSPACE_HEADER = 2


class State(NamedTuple):
    """All that changes in a rank's swarms. The names of the fields are part of the file format."""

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
    stream: NDArray[np.uint64]  # (swarms,): the counters of the random streams
    gauges: Floats  # (swarms, gauges)


class Rules(NamedTuple):
    """What a run's settings fix about motion. Arrays have a value for each variable, unless noted."""

    low: Floats
    high: Floats
    inverse_width: Floats  # 0 for a fixed variable
    start_low: Floats  # the box in which particles are scattered
    start_high: Floats
    vmax: Floats
    speed_weight: Floats  # turns a squared speed into the units of activity
    neighbours: Ints  # (particles, k); with k = 0, a particle follows its swarm's leader
    scratch: Floats  # (SCRATCH_ROWS, dimensions)
    horizon: int  # the step at which schedules reach their end
    boundary: int  # an index into BOUNDARIES
    random_per_particle: bool  # whether all coordinates share a pull's random factor
    eager_leader: bool  # whether the leader is updated after each particle, and not only after each step


class HistoryBuffer(NamedTuple):
    """Where history goes: step t, if `stride` divides t - 1, is row (t - 1) / stride."""

    gauges: Floats  # (swarms, rows, gauges)
    positions: Floats  # (swarms, rows, some particles, 2); no particles unless the problem is 2-D
    stride: int


class Callees(NamedTuple):
    """The addresses of the code that a step calls, or 0 for what it does not need.

    Each is compiled by itself, so a run pays only for those that it uses, and two ranks can share the work.
    """

    objective: int
    couple: int
    record: int
