"""The unit cube of the free variables, in which `auto` cannot tell their units or where the origin is.

A fit is the exception. A parameter whose bounds have one sign is most often a rate or a size, known to within
a factor, so its side of the cube is logarithmic.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.neighbours import ascending_choices
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.swarm.scores import Floats, Ints

# The most that a logarithmic side spans, as a factor. A lower bound such as 1e-12 only says "positive".
_LARGEST_RATIO = 1e3
_USUAL_WIDTH = 100  # of bounds, at most, in sizes of the variable
_TINY = 1e-300  # stands in for a width of 0
_CELL_EDGE = 1e-6  # of a cell, that is kept clear so that rounding cannot lead into the next


class Cube:
    """Maps search coordinates to the unit cube and back. The cube leaves out the fixed variables.

    Args:
        swarms: They give the variables, and say whether the run is a fit.
        confined: True if the search stays within the cube.
        low: The search coordinates of the cube's origin.
        high: Those of its opposite corner.

    Attributes:
        resolution: For each side, the width of one value of a discrete variable. It is 0 for a real one.
        unordered_axes: Those of the choices whose values have no order. In a search for a best point,
            the values of any other lie along its side in their order.
    """

    def __init__(self, swarms: Swarms, confined: bool, low: Floats, high: Floats) -> None:
        self._space = swarms.space
        self._free = swarms.free
        self._fixed_values = swarms.low
        self._confined = confined
        self._low = low[self._free]
        self._high = high[self._free]
        self._width = self._high - self._low
        self.resolution = swarms.space.discrete[self._free] / np.maximum(self._width, 1.0)
        orders = self._orders_of_choices()
        self.unordered_axes = tuple(axis for axis, order in orders.items() if order is None)
        # By axis, the indices of the choices in ascending order, where they are not listed so.
        self._resorted = {
            axis: np.array(order)
            for axis, order in orders.items()
            if order and swarms.traits.seeks_best_point and not _is_monotonic(order)
        }

        self._log_sides = np.zeros(0, dtype=np.intp)
        if confined and swarms.traits.is_fit:
            has_one_sign = np.sign(self._low) * np.sign(self._high) > 0
            is_linear = swarms.space.linear[self._free]
            self._log_sides = np.flatnonzero(has_one_sign & (self._width > 0) & is_linear)
        ratios = self._high[self._log_sides] / self._low[self._log_sides]
        self._log_ratios = np.log(ratios.clip(1 / _LARGEST_RATIO, _LARGEST_RATIO))

    def _orders_of_choices(self) -> dict[int, list[int] | None]:
        """Return the order of each choice's values by its axis, or None if they have none."""
        orders = {}
        for axis in np.flatnonzero(self.resolution).tolist():
            variable = self._space.variables[self._free[axis]]
            if isinstance(variable, Choice) and len(variable.choices) > 2:
                orders[axis] = ascending_choices(variable)
        return orders

    def enter(self, point: Floats) -> Floats:
        """Map a point, or rows of points, from search coordinates to the cube."""
        inside = self.enter_corner(point)
        for axis, order in self._resorted.items():
            inside[..., axis] = _rearranged(inside[..., axis], order.argsort())
        return inside

    def enter_corner(self, point: Floats) -> Floats:
        """Map a corner of a box to the cube, with each choice kept at its place in its list."""
        inside = (point[..., self._free] - self._low) / np.maximum(self._width, _TINY)
        if len(self._log_sides):
            shares = inside[..., self._log_sides].clip(0, 1)
            inside[..., self._log_sides] = np.log1p(shares * np.expm1(self._log_ratios)) / self._log_ratios
        return inside

    def leave(self, points: Floats) -> Floats:
        """Map rows of points from the cube to search coordinates, with the fixed variables put back."""
        if self._resorted:
            points = points.copy()
        for axis, order in self._resorted.items():
            points[:, axis] = _rearranged(points[:, axis], order)
        free = self._low + points * self._width
        sides = self._log_sides
        if len(sides):
            growth = np.expm1(points[:, sides] * self._log_ratios)
            free[:, sides] = self._low[sides] + self._width[sides] * growth / np.expm1(self._log_ratios)
        if self._confined:  # rounding must neither cross a bound nor stop short of it
            free = np.where(points < 1, np.minimum(free, self._high), self._high)
        if len(self._free) == len(self._fixed_values):
            return free
        whole = np.tile(self._fixed_values, (len(points), 1))
        whole[:, self._free] = free
        return whole

    def stretches(self, point: Floats) -> Floats:
        """Return the derivative of each free search coordinate by the cube's, at a point of the cube."""
        growth = np.exp(point[self._log_sides] * self._log_ratios)
        derivatives = self._width.copy()
        derivatives[self._log_sides] *= self._log_ratios * growth / np.expm1(self._log_ratios)
        return derivatives

    def sizes(self, point: Floats) -> Floats:
        """Return the size of each variable at a point of the cube, as a length along its side there.

        That is the length over which it would change by its own value, if the side were linear.
        """
        values = abs(self.leave(point[None])[0, self._free])
        is_linear = self._space.linear[self._free]
        return np.where(is_linear, values, 1.0) / np.maximum(self.stretches(point), _TINY)

    def scales(self, point: Floats) -> Floats:
        """Return the length along each side beside which a move counts as small.

        That is the whole side, unless the bounds are far wider than both the variable's size and 1.
        """
        units = 1 / np.maximum(self.stretches(point), _TINY)
        return np.minimum(_USUAL_WIDTH * np.maximum(self.sizes(point), units), 1.0)

    def zero_point(self) -> Floats:
        """Return where each variable is 0, as if its side were linear. It is infinite for a logarithm."""
        places = -self._low / np.maximum(self._width, _TINY)
        return np.where(self._space.linear[self._free], places, np.inf)

    def snapped(self, points: Floats) -> Floats:
        """Round the real variables of these points of the cube to the digits that a program is given."""
        if not self._space.roundings:
            return points
        rounded = self._space.snap_to_valid(self.leave(points))
        inside = self.enter(self._space.coordinates(rounded))
        return np.where(self.resolution > 0, points, inside)


class CubePreconditions:
    """A run's preconditions, for points of the cube. `leave` is that of the present cube."""

    def __init__(self, preconditions: Preconditions, leave: Callable[[Floats], Floats]) -> None:
        self._preconditions = preconditions
        self._leave = leave

    def _as_evaluated(self, points: Floats) -> Floats:
        return self._preconditions.space.snap_to_valid(self._leave(points))

    def hold_for_each(self, points: Floats) -> NDArray[np.bool_]:
        return self._preconditions.hold_for_each(self._as_evaluated(points))

    def margins(self, point: Floats) -> Floats:
        return self._preconditions.margins(self._as_evaluated(point[None])[0])


def _is_monotonic(order: list[int]) -> bool:
    return order in (sorted(order), sorted(order, reverse=True))


def _rearranged(shares: Floats, new_cells: Ints) -> Floats:
    """Move places along a side of equal cells: those in cell k go to the same place in `new_cells[k]`."""
    count = len(new_cells)
    cells, within = np.divmod((shares * count).clip(0, count - _CELL_EDGE), 1)
    return (new_cells[cells.astype(np.int64)] + within.clip(_CELL_EDGE, 1 - _CELL_EDGE)) / count
