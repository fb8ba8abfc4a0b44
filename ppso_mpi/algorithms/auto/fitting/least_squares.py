"""The linear algebra of a Levenberg-Marquardt step. A *move* d is a change of the real variables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.quadratic import LinearLimits, Quadratic, squared_lengths
from ppso_mpi.swarm.scores import Floats

_DAMPINGS = np.append(0, np.logspace(-24, 0.01, 120))  # as shares of the greatest that can be needed
_LEAST_SINGULAR_VALUE = 1e-14  # as a share of the greatest; the damping never falls below its square
_LARGEST_ENTRY = 1e150  # so that a square does not overflow
_CONSTRAINED_REACH = 4  # times the free move, or the distance to the feasible set
_CURVATURE_IN_UNIT = 1e-6  # keeps the unit of the objective above 0 where its gradient vanishes
_CLEARANCE = 1e-4  # of the radius, by which a move stops short of a constraint, whose curvature is unknown

Box = tuple[Floats, Floats]  # the least and the greatest move


class LinearModel(NamedTuple):
    """The sum of squares as |R d + c|^2 and a constant, and the constraints' margins as linear functions."""

    factor: Floats  # R, which is square
    offset: Floats  # c
    margins: Floats
    margin_jacobian: Floats

    @staticmethod
    def unconstrained(factor: Floats, offset: Floats) -> "LinearModel":
        """Return a model with no margins."""
        return LinearModel(factor, offset, np.zeros(0), np.zeros((0, factor.shape[1])))

    def decrease(self, moves: Floats) -> Any:
        """Predict the decrease of the sum of squares, for one move or for each of several."""
        changes = moves @ self.factor.T
        return -(changes * (changes + 2 * self.offset)).sum(axis=-1)

    def breaks_constraint(self, move: Floats) -> bool:
        return bool((self.margins + self.margin_jacobian @ move > 0).any())


def finite(array: Floats) -> Floats:
    """Return the array with 0 for NaN, and with no entry so large that its square overflows."""
    return np.nan_to_num(array).clip(-_LARGEST_ENTRY, _LARGEST_ENTRY)


def triangular(jacobian: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Return R and c, such that |J d + r|^2 is |R d + c|^2 and a constant."""
    count = jacobian.shape[1]
    upper: Any = np.linalg.qr(np.column_stack((jacobian, residuals)), mode="r")
    square = np.zeros((count + 1, count + 1))  # there may be fewer residuals than variables
    square[: len(upper)] = finite(upper)
    return square[:count, :count], square[:count, count]


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition. NumPy's fast one can fail if many values are alike."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        import scipy.linalg  # it is slow to import

        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _damped_step(factor: Floats, offset: Floats, radius: float) -> Floats:
    """Return the move with the least damping that keeps it within `radius`."""
    left, singular_values, right = svd(factor)
    gradient = singular_values * (offset @ left)
    least_damping = (_LEAST_SINGULAR_VALUE * singular_values[0]) ** 2
    dampings = np.linalg.norm(gradient) / radius * _DAMPINGS + least_damping + 1e-300
    steps = -gradient / (singular_values**2 + dampings[:, None])
    return steps[np.argmax(squared_lengths(steps) <= radius**2)] @ right


def correction(factor: Floats, error: Floats, tolerance: float, radius: float) -> Floats:
    """Return the shortest move that cancels an error in c, but for a sum of squares of `tolerance`.

    If that is beyond `radius`, return the best move within it.
    """
    left, singular_values, right = svd(factor)
    components = error @ left
    dampings = singular_values[0] ** 2 * _DAMPINGS[:0:-1, None] + 1e-300  # falling, so the steps lengthen
    steps = -singular_values * components / (singular_values**2 + dampings)
    remainders = dampings * components / (singular_values**2 + dampings)
    is_enough = squared_lengths(remainders) <= tolerance
    is_short = squared_lengths(steps) <= radius**2
    is_next_too_long = ~np.append(is_short[1:], False)
    return steps[(is_enough | is_next_too_long).argmax()] @ right


def free_to_descend(gradient: Floats, box: Box) -> NDArray[np.bool_]:
    """Return which variables are not pressed against a bound."""
    low, high = box
    return ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))


def _bounded_step(factor: Floats, offset: Floats, radius: float, box: Box) -> Floats:
    """Return the move with the least |R d + c| that is within the box, and within about `radius`.

    A variable that meets its bound stays there, and the others are solved for again.
    """
    low, high = box
    move = np.zeros(len(low))
    is_free = free_to_descend(offset @ factor, box)
    while is_free.any():
        offset_with_fixed = offset + factor[:, ~is_free] @ move[~is_free]
        target = move.copy()
        target[is_free] = _damped_step(factor[:, is_free], offset_with_fixed, radius)
        # How far towards the target each variable can go, as a share of the way.
        is_outside = (target > high) | (target < low)
        shares = np.where(is_outside, (target.clip(low, high) - move) / (target - move), np.inf)
        if not shares.min() < 1:
            return target
        move = (move + max(shares.min(), 0.0) * (target - move)).clip(low, high)
        is_free[shares.argmin()] = False
    return move


def step(model: LinearModel, radius: float, box: Box) -> Floats:
    """Return the model's best move that is within the box, the constraints, and about `radius`."""
    move = _bounded_step(model.factor, model.offset, radius, box)
    lengths = np.linalg.norm(model.margin_jacobian, axis=1)
    if not model.breaks_constraint(move) or not lengths.any():
        return move
    has_slope = lengths > 0
    distance_to_feasible = (model.margins / lengths)[has_slope].max()
    radius = min(radius, _CONSTRAINED_REACH * max(np.linalg.norm(move), distance_to_feasible))

    # In units of the radius and of the decrease at stake, which SLSQP's tolerances assume.
    factor = model.factor * radius
    unit = np.linalg.norm(model.offset @ factor) + _CURVATURE_IN_UNIT * (factor**2).sum() + 1e-300
    objective = Quadratic(0.0, 2 * model.offset @ factor / unit, *np.linalg.eigh(factor.T @ factor / unit))
    low, high = box
    slacks = -model.margins - _CLEARANCE * radius * lengths
    linear = LinearLimits(
        normals=np.vstack((model.margin_jacobian[has_slope], np.eye(len(low)), -np.eye(len(low)))),
        limits=np.concatenate((slacks[has_slope], high, -low)) / radius,
    )
    return (radius * quadratic.constrained_minimum(objective, [], linear, 1.0)).clip(low, high)
