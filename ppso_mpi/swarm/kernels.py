"""The step of a swarm: move, evaluate, and remember the best."""

import numpy as np
from numba import types

from ppso_mpi.swarm.intrinsics import call_objective
from ppso_mpi.swarm.jit import helper, kernel
from ppso_mpi.swarm.layout import (
    C1,
    C2,
    C3,
    EVALUATIONS,
    FAILED,
    INERTIA,
    SHARE,
    SIGN,
    TARGET_ACTIVITY,
    HistoryBuffer,
    Rules,
    State,
)
from ppso_mpi.swarm.measures import activity, add_squares, coefficient, record_swarm
from ppso_mpi.swarm.rows import accelerate, clamp, copy, displace, fill, scatter
from ppso_mpi.swarm.scores import Floats

_F1, _F2, _F3, _F4 = (types.Array(types.float64, rank, "C") for rank in range(1, 5))
_INT, _BOOL = types.int64, types.boolean
_STATE = types.NamedTuple([*[_F3] * 5, _BOOL[:, ::1], _F2, _F2, _F2, _F3, types.uint64[::1], _F2], State)
_RULES = types.NamedTuple([*[_F1] * 7, _INT[:, ::1], _F2, _INT, _INT, _BOOL, _BOOL], Rules)
_HISTORY = types.NamedTuple([_F3, _F4, _INT], HistoryBuffer)


@helper
def _beats(first: Floats, second: Floats) -> bool:
    return first[0] < second[0] or (first[0] == second[0] and first[1] < second[1])


@helper
def _remember(state: State, swarm: int, i: int) -> None:
    """An unusable personal best always gives way, so that it pulls no particle back."""
    score, best = state.score[swarm, i], state.personal_score[swarm, i]
    if best[0] == np.inf or _beats(score, best):
        best[0], best[1] = score[0], score[1]
        copy(state.position[swarm, i], state.personal_best[swarm, i])
    state.held[swarm, i] = False


@helper
def _elect(state: State, swarm: int, first: int, last: int) -> None:
    scores, best = state.personal_score[swarm], state.leader_score[swarm]
    winner = first
    for i in range(first + 1, last):
        if _beats(scores[i], scores[winner]):
            winner = i
    if best[0] == np.inf or _beats(scores[winner], best):
        best[0], best[1] = scores[winner, 0], scores[winner, 1]
        copy(state.personal_best[swarm, winner], state.leader[swarm])


@helper
def _best_neighbour(state: State, rules: Rules, swarm: int, i: int) -> int:
    best = i
    for k in range(rules.neighbours.shape[1]):
        other = rules.neighbours[i, k]
        if _beats(state.personal_score[swarm, other], state.personal_score[swarm, best]):
            best = other
    return best


@helper
def _evaluate(state: State, swarm: int, i: int, objective: int, workspace: Floats) -> None:
    value = workspace[SIGN] * call_objective(objective, state.position[swarm, i], workspace)
    state.score[swarm, i, 0] = 0.0 if abs(value) < np.inf else np.inf
    state.score[swarm, i, 1] = np.nan if value == -np.inf else value


@helper
def _sweep(state: State, rules: Rules, swarm: int, step: int, objective: int, workspace: Floats) -> None:
    """Move a swarm. Given an objective, evaluate and remember each particle while its row is in cache."""
    particles, dimensions = state.position.shape[1:]
    weights = (
        coefficient(state, rules, swarm, INERTIA, step),
        coefficient(state, rules, swarm, C1, step),
        coefficient(state, rules, swarm, C2, step),
        coefficient(state, rules, swarm, C3, step),
    )
    share = coefficient(state, rules, swarm, SHARE, step)
    target = coefficient(state, rules, swarm, TARGET_ACTIVITY, step)
    lost = state.leader_score[swarm, 0] == np.inf  # nothing usable yet, so nowhere to head for
    drift, squares, vmax = rules.scratch[0], rules.scratch[1], rules.vmax
    fill(drift, 0.0)
    fill(squares, 0.0)
    scale, moving = 1.0, 0

    # Some motions need every new velocity, or every old personal best, before any particle moves.
    local = rules.neighbours.shape[1] > 0
    passes = 2 if share != 0.0 or target > 0.0 or local else 1
    for sweep in range(passes):
        if sweep == 1:
            measured = activity(squares, moving, rules)
            if target > 0.0 and 1e-150 < measured < np.inf:
                scale = target / measured  # Suzuki's Eq. 14
            for j in range(dimensions):
                drift[j] *= scale * share / max(moving, 1)  # Sugimoto's Eq. 3
        for i in range(particles):
            x, v = state.position[swarm, i], state.velocity[swarm, i]
            flying = not (lost or state.held[swarm, i])
            if sweep == 0 and flying:
                own, near, far = state.personal_best[swarm, i], state.leader[swarm], state.global_best[swarm]
                if local:
                    near = state.personal_best[swarm, _best_neighbour(state, rules, swarm, i)]
                state.stream[swarm] = accelerate(x, v, own, near, far, weights, state.stream[swarm], rules)
                moving += 1
                if target > 0.0:
                    add_squares(v, squares)
                if share != 0.0:
                    for j in range(dimensions):
                        drift[j] += v[j]
            if sweep < passes - 1:
                continue
            if flying:
                if scale != 1.0:
                    for j in range(dimensions):
                        v[j] = clamp(scale * v[j], -vmax[j], vmax[j])
                if share != 0.0:
                    for j in range(dimensions):
                        x[j] += drift[j]  # Sugimoto's Eq. 4
                displace(x, v, rules, state.stream, swarm)
            elif not state.held[swarm, i]:
                scatter(x, rules, state.stream, swarm)
            if objective != 0:
                _evaluate(state, swarm, i, objective, workspace)
                if workspace[FAILED] != 0.0:
                    return
                _remember(state, swarm, i)
                if rules.eager_leader:
                    _elect(state, swarm, i, i + 1)


@kernel(_STATE, _RULES, _HISTORY, _INT, _INT, _INT, _F1)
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

    With no objective (address 0) it only moves the particles, and `absorb` finishes the step.
    """
    swarms, particles, _ = state.position.shape
    for swarm in range(swarms):
        for step in range(first, last + 1):
            _sweep(state, rules, swarm, step, objective, workspace)
            if objective == 0:
                break
            if workspace[FAILED] != 0.0:
                return
            _elect(state, swarm, 0, particles)
            state.gauges[swarm, EVALUATIONS] += particles
            if step < last and (step - 1) % history.stride == 0:
                record_swarm(state, rules, history, swarm, step, (step - 1) // history.stride)


@kernel(_STATE)
def absorb(state: State) -> None:
    """Update the personal bests and leaders from `state.score`."""
    swarms, particles, _ = state.position.shape
    for swarm in range(swarms):
        for i in range(particles):
            _remember(state, swarm, i)
        _elect(state, swarm, 0, particles)
        state.gauges[swarm, EVALUATIONS] += particles


@kernel(_STATE, _RULES, _HISTORY, _INT, _INT)
def record(state: State, rules: Rules, history: HistoryBuffer, step: int, row: int) -> None:
    for swarm in range(len(state.position)):
        record_swarm(state, rules, history, swarm, step, row)


@kernel(_F2, _F1, _INT, _F1)
def evaluate_rows(points: Floats, values: Floats, objective: int, workspace: Floats) -> None:
    for i in range(len(points)):
        values[i] = call_objective(objective, points[i], workspace)
        if workspace[FAILED] != 0.0:
            return
