"""Placing the pairs of points that measure a fit's slopes, within the bounds and a program's digits."""

import numpy as np

from ppso_mpi.goals.fit import slopes
from ppso_mpi.goals.fit.measurement import Place
from ppso_mpi.goals.fit.scatter import Scatter
from ppso_mpi.swarm.scores import Floats

# Arms that a format with few digits rounds away are stretched.
_ROUNDED_STRETCH = 2
_MOST_STRETCHES = 40
_MOST_ROUNDING_ERROR = 0.5  # in arms


def around(
    base: Place, scatter: Scatter, factor: Floats | None, jitter: float, spare_pairs: int
) -> tuple[Floats, Floats]:
    """Return the moves to all pairs' first ends and then to their second ends, and each variable's reach.

    Args:
        base: Where the slopes are to be measured.
        scatter: Of its residuals.
        factor: The Jacobian in any square form, if it is known.
        jitter: The length of its vector in one evaluation, as far as it is known.
        spare_pairs: How many to add to those along the axes, if the Jacobian is known.
    """
    reach = slopes.reaches(base.sizes, base.box, factor, scatter.deviation)
    if factor is None:
        arms = _stretched_past_rounding(base, slopes.first_arms(reach))
    else:
        arms = _stretched_past_rounding(base, slopes.usual_arms(factor, reach, scatter, jitter))
        arms = _with_mixtures(arms, spare_pairs)
    centre = slopes.centre_within(base.box, arms)
    return np.vstack((centre + arms, centre - arms)), reach


def _stretched_past_rounding(base: Place, arms: Floats) -> Floats:
    """Return the arms, each made long enough to survive the digits that a program is given."""
    arms = arms.copy()
    for _ in range(_MOST_STRETCHES if base.space.roundings else 0):
        centre = slopes.centre_within(base.box, arms)
        ahead = base.space.snap_to_valid(base.coordinates_after(centre + arms))
        behind = base.space.snap_to_valid(base.coordinates_after(centre - arms))
        errors = (base.move_to(ahead) - base.move_to(behind)) / 2 - arms
        is_too_short = abs(errors @ np.linalg.pinv(arms)).sum(axis=0) > _MOST_ROUNDING_ERROR
        is_too_short &= (abs(arms) < (base.box[1] - base.box[0]) / 4).all(axis=1)
        if not is_too_short.any():
            break
        arms[is_too_short] *= _ROUNDED_STRETCH
    return arms


def _with_mixtures(arms: Floats, count: int) -> Floats:
    """Return the arms, and `count` mixtures of them that are as long."""
    random = np.random.RandomState(0)  # whose stream never changes, so that a log stays valid
    mixtures = random.normal(size=(count, len(arms)))
    mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
    # One variable has only one direction, so the lengths must differ too.
    mixtures *= random.uniform(0.8, 1.0, size=(len(mixtures), 1))
    return np.vstack((arms, mixtures @ arms))
