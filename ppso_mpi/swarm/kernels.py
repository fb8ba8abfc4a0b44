"""The step of a swarm: move, evaluate, and remember the best.

A compiled objective is passed as its address, with the workspace that `layout.py` describes.
"""

from typing import Any

import numpy as np
from numba import types

from ppso_mpi.swarm.intrinsics import call_kernel, call_objective
from ppso_mpi.swarm.jit import kernel
from ppso_mpi.swarm.layout import (
    C1,
    C2,
    C3,
    EVALUATIONS_GAUGE,
    FAILED,
    INERTIA,
    RANDOM,
    SHARED_VELOCITY,
    SIGN,
    SQUARES_ROW,
    SUMS_ROW,
    TARGET_ACTIVITY,
    Callees,
    HistoryBuffer,
    Rules,
    State,
)
from ppso_mpi.swarm.measures import activity, coefficient, record_swarm
from ppso_mpi.swarm.particle import accelerate, displace, scatter
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints
from ppso_mpi.swarm.streams import Counters
from ppso_mpi.swarm.vectors import clamp, copy, fill

_LEAST_ACTIVITY = 1e-150  # a slower swarm is at rest, and is not rescaled
# Each stage of a step goes through this many particles before the next begins. The CPU can then work on one
# particle while it waits for another's result, and all of them are still in its cache for the next stage.
_BLOCK = 8

_NO_ADDRESS = 0
_NO_WORKSPACE = np.zeros(0)
_NO_HISTORY = HistoryBuffer(np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)), stride=1)

# The types of the kernels' arguments. All arrays are contiguous.
_INT = types.int64
_FLOAT = types.float64
_FLOATS_1D = types.float64[::1]
_FLOATS_2D = types.float64[:, ::1]
_FLOATS_3D = types.float64[:, :, ::1]
_FLOATS_4D = types.float64[:, :, :, ::1]
_STATE = types.NamedTuple(
    State(
        position=_FLOATS_3D,
        velocity=_FLOATS_3D,
        score=_FLOATS_3D,
        personal_best=_FLOATS_3D,
        personal_score=_FLOATS_3D,
        held=types.boolean[:, ::1],
        leader=_FLOATS_2D,
        leader_score=_FLOATS_2D,
        global_best=_FLOATS_2D,
        ramp=_FLOATS_3D,
        stream=types.uint64[::1],
        gauges=_FLOATS_2D,
    ),
    State,
)
_RULES = types.NamedTuple(
    Rules(
        low=_FLOATS_1D,
        high=_FLOATS_1D,
        inverse_width=_FLOATS_1D,
        start_low=_FLOATS_1D,
        start_high=_FLOATS_1D,
        vmax=_FLOATS_1D,
        speed_weight=_FLOATS_1D,
        neighbours=_INT[:, ::1],
        scratch=_FLOATS_2D,
        horizon=_INT,
        boundary=_INT,
        random_per_particle=types.boolean,
        eager_leader=types.boolean,
    ),
    Rules,
)
_HISTORY = types.NamedTuple(
    HistoryBuffer(gauges=_FLOATS_3D, positions=_FLOATS_4D, stride=_INT), HistoryBuffer
)
_CALLEES = types.NamedUniTuple(_INT, len(Callees._fields), Callees)


@helper
def _beats(first: Floats, second: Floats) -> bool:
    """Return True if the first score is strictly better than the second."""
    return first[VIOLATION] < second[VIOLATION] or (
        first[VIOLATION] == second[VIOLATION] and first[VALUE] < second[VALUE]
    )


@helper
def _update_personal_best(state: State, swarm: int, i: int) -> None:
    """Make particle i's evaluated position its personal best if it is better, and let it move again.

    An unusable personal best always gives way, so that it pulls no particle back.
    """
    score = state.score[swarm, i]
    best = state.personal_score[swarm, i]
    if best[VIOLATION] == np.inf or _beats(score, best):
        best[VIOLATION] = score[VIOLATION]
        best[VALUE] = score[VALUE]
        copy(state.position[swarm, i], state.personal_best[swarm, i])
    state.held[swarm, i] = False


@helper
def _update_leader(state: State, swarm: int, start: int, stop: int) -> None:
    """Make the best personal best in this range of particles the swarm's leader, if it is better."""
    scores = state.personal_score[swarm]
    best = state.leader_score[swarm]
    winner = start
    for i in range(start + 1, stop):
        if _beats(scores[i], scores[winner]):
            winner = i
    if best[VIOLATION] == np.inf or _beats(scores[winner], best):
        best[VIOLATION] = scores[winner, VIOLATION]
        best[VALUE] = scores[winner, VALUE]
        copy(state.personal_best[swarm, winner], state.leader[swarm])


@helper
def _best_neighbour(scores: Floats, i: int, neighbours: Ints) -> int:
    """Return the particle with the best personal best among particle i and its neighbours."""
    best = i
    for other in neighbours:
        if _beats(scores[other], scores[best]):
            best = other
    return best


@helper
def _accelerate_block(
    state: State, rules: Rules, swarm: int, start: int, stop: int, coefficients: Any
) -> None:
    """Update the velocities of a range of particles, but for those that are held."""
    personal_best = state.personal_best[swarm]
    global_best = state.global_best[swarm]
    counter = state.stream[swarm]
    for i in range(start, stop):
        if state.held[swarm, i]:
            continue
        leader = state.leader[swarm]
        if rules.neighbours.size:
            leader = personal_best[_best_neighbour(state.personal_score[swarm], i, rules.neighbours[i])]
        x = state.position[swarm, i]
        v = state.velocity[swarm, i]
        counter = accelerate(x, v, personal_best[i], leader, global_best, coefficients, counter, rules)
    state.stream[swarm] = counter


@kernel(_STATE, _RULES, _INT, _FLOAT, _FLOAT)
def couple(state: State, rules: Rules, swarm: int, target_activity: float, shared_velocity: float) -> None:
    """Rescale a swarm's new velocities to its target activity, and move it by its shared velocity."""
    _, particles, dimensions = state.position.shape
    vmax = rules.vmax
    drift = rules.scratch[SUMS_ROW]  # the sum of the velocities, and then the move that all share
    squared_speeds = rules.scratch[SQUARES_ROW]
    fill(drift, 0.0)
    fill(squared_speeds, 0.0)
    moving = 0  # particles
    for i in range(particles):
        if not state.held[swarm, i]:
            moving += 1
            v = state.velocity[swarm, i]
            for j in range(dimensions):
                drift[j] += v[j]
                squared_speeds[j] += v[j] * v[j]
    if moving == 0:
        return

    speed_factor = 1.0
    measured = activity(squared_speeds, moving, rules.speed_weight)
    if target_activity > 0.0 and _LEAST_ACTIVITY < measured < np.inf:
        speed_factor = target_activity / measured  # Suzuki's Eq. 14
    for j in range(dimensions):
        drift[j] *= speed_factor * shared_velocity / moving  # Sugimoto's Eq. 3

    for i in range(particles):
        if state.held[swarm, i]:
            continue
        if speed_factor != 1.0:
            v = state.velocity[swarm, i]
            for j in range(dimensions):
                v[j] = clamp(speed_factor * v[j], -vmax[j], vmax[j])
        if shared_velocity != 0.0:
            x = state.position[swarm, i]
            for j in range(dimensions):
                x[j] += drift[j]  # Sugimoto's Eq. 4


@helper
def _step_swarm(
    state: State, rules: Rules, swarm: int, step: int, callees: Callees, workspace: Floats
) -> None:
    """Move a swarm, a block of particles at a time. Given an objective, also evaluate each block."""
    particles = state.position.shape[1]
    ramp = state.ramp[swarm]
    coefficients = (
        coefficient(ramp, INERTIA, step, rules.horizon),
        coefficient(ramp, C1, step, rules.horizon),
        coefficient(ramp, C2, step, rules.horizon),
        coefficient(ramp, C3, step, rules.horizon),
    )
    shared_velocity = coefficient(ramp, SHARED_VELOCITY, step, rules.horizon)
    target_activity = coefficient(ramp, TARGET_ACTIVITY, step, rules.horizon)
    has_leader = state.leader_score[swarm, VIOLATION] != np.inf  # if not, there is nowhere to head for
    is_coupled = shared_velocity != 0.0 or target_activity > 0.0
    if is_coupled or rules.neighbours.size:
        block = particles  # no particle may move until all have their new velocities
    elif rules.eager_leader or rules.boundary == RANDOM:
        block = 1  # the next particle needs the leader, or the random stream, as this one leaves it
    else:
        block = _BLOCK

    for start in range(0, particles, block):
        stop = min(start + block, particles)
        if has_leader:
            _accelerate_block(state, rules, swarm, start, stop, coefficients)
            if is_coupled:
                call_kernel(callees.couple, (state, rules, swarm, target_activity, shared_velocity))
        for i in range(start, stop):
            if state.held[swarm, i]:
                continue
            x = state.position[swarm, i]
            if has_leader:
                displace(x, state.velocity[swarm, i], rules, state.stream, swarm)
            else:
                state.stream[swarm] = scatter(x, rules.start_low, rules.start_high, state.stream[swarm])
        if callees.objective == _NO_ADDRESS:
            continue
        for i in range(start, stop):
            value = workspace[SIGN] * call_objective(callees.objective, state.position[swarm, i], workspace)
            if workspace[FAILED] != 0.0:
                return
            state.score[swarm, i, VIOLATION] = 0.0 if abs(value) < np.inf else np.inf
            # Minus infinity would lead the unusable scores.
            state.score[swarm, i, VALUE] = np.nan if value == -np.inf else value
        for i in range(start, stop):
            _update_personal_best(state, swarm, i)
            if rules.eager_leader:
                _update_leader(state, swarm, i, i + 1)


@kernel(_STATE, _RULES, _HISTORY, _INT, _INT, _CALLEES, _FLOATS_1D)
def take_steps(
    state: State,
    rules: Rules,
    history: HistoryBuffer,
    first: int,
    last: int,
    callees: Callees,
    workspace: Floats,
) -> None:
    """Do the work of `fly`, or with no objective that of `move`."""
    swarms, particles, _ = state.position.shape
    for swarm in range(swarms):
        for step in range(first, last + 1):
            _step_swarm(state, rules, swarm, step, callees, workspace)
            if callees.objective == _NO_ADDRESS:
                break
            if workspace[FAILED] != 0.0:
                return
            _update_leader(state, swarm, 0, particles)
            state.gauges[swarm, EVALUATIONS_GAUGE] += particles
            if step < last and (step - 1) % history.stride == 0:
                row = (step - 1) // history.stride
                call_kernel(callees.record, (state, rules, history, swarm, swarm + 1, step, row))


def fly(
    state: State,
    rules: Rules,
    history: HistoryBuffer,
    first: int,
    last: int,
    objective: int,
    workspace: Floats,
) -> None:
    """Take steps `first` to `last` with a compiled objective, recording all but the last.

    It returns at once if the objective fails.
    """
    take_steps(state, rules, history, first, last, _callees(state, objective), workspace)


def move(state: State, rules: Rules, step: int) -> None:
    """Move the particles, and evaluate none. Once they have their scores, `absorb` finishes the step."""
    take_steps(state, rules, _NO_HISTORY, step, step, _callees(state, _NO_ADDRESS), _NO_WORKSPACE)


def _callees(state: State, objective: int) -> Callees:
    """Return the addresses for `take_steps`. `couple` is compiled only if some swarm needs it."""
    is_coupled = np.count_nonzero(state.ramp[:, SHARED_VELOCITY : TARGET_ACTIVITY + 1]) > 0
    return Callees(objective, couple.address if is_coupled else _NO_ADDRESS, record.address)


@kernel(_FLOATS_3D, _FLOATS_1D, _FLOATS_1D, types.uint64[::1])
def scatter_all(points: Floats, low: Floats, high: Floats, stream: Counters) -> None:
    """Fill an array of (swarms, particles, dimensions) with uniform points of a box."""
    swarms, particles, _ = points.shape
    for swarm in range(swarms):
        for i in range(particles):
            stream[swarm] = scatter(points[swarm, i], low, high, stream[swarm])


@kernel(_STATE)
def absorb(state: State) -> None:
    """Update the personal bests and leaders from `state.score`."""
    swarms, particles, _ = state.position.shape
    for swarm in range(swarms):
        for i in range(particles):
            _update_personal_best(state, swarm, i)
        _update_leader(state, swarm, 0, particles)
        state.gauges[swarm, EVALUATIONS_GAUGE] += particles


@kernel(_STATE, _RULES, _HISTORY, _INT, _INT, _INT, _INT)
def record(
    state: State, rules: Rules, history: HistoryBuffer, start: int, stop: int, step: int, row: int
) -> None:
    """Measure a range of the swarms after `step`, and write that to a row of the history."""
    for swarm in range(start, stop):
        record_swarm(state, rules, history, swarm, step, row)


@kernel(_FLOATS_2D, _FLOATS_1D, _INT, _FLOATS_1D)
def evaluate_rows(points: Floats, values: Floats, objective: int, workspace: Floats) -> None:
    """Fill `values` with a compiled objective's value at each point, up to the first that fails."""
    for i in range(len(points)):
        values[i] = call_objective(objective, points[i], workspace)
        if workspace[FAILED] != 0.0:
            return
