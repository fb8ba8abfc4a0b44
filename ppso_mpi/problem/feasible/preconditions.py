"""The constraints that are checked before the model runs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import EvaluationError
from ppso_mpi.problem.constraints import Constraint
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.search_space.point_text import point_text
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

_NO_VALUE = np.full((1, 1), np.nan)


class Preconditions:
    """Tells whether the model may be given a point. It is false if there are no preconditions.

    A formula with no value breaks its precondition. So does a function that raises, if the run
    `skips_errors`. `may_batch` is that of `Constraint.values`.
    """

    def __init__(
        self, constraints: Sequence[Constraint], space: Space, may_batch: bool, skips_errors: bool
    ) -> None:
        self.space = space
        self._constraints = constraints
        self._may_batch = may_batch
        self._skips_errors = skips_errors

    def __bool__(self) -> bool:
        return bool(self._constraints)

    def hold(self, point: Floats) -> bool:
        """Return whether the model may be given this point."""
        return self.violation(point) == 0

    def hold_for_each(self, points: Floats) -> NDArray[np.bool_]:
        """Return which of these points the model may be given. For many, it is far quicker than `hold`."""
        try:
            violations = [
                constraint.limits.violations(constraint.values(self.space, points, self._may_batch))
                for constraint in self._constraints
            ]
        except Exception:  # only one point at a time shows which is at fault
            return np.array([self.hold(point) for point in points], dtype=bool)
        return np.sum(violations, axis=0) == 0

    def hold_at(self, coordinates: Floats) -> bool:
        """Return whether the model may be given the point that these search coordinates stand for."""
        return self.hold(self.space.point_at(coordinates))

    def violation(self, point: Floats) -> float:
        """Return by how much a point breaks them all together. It is infinite if one has no value."""
        total = 0.0
        for constraint in self._constraints:
            values = self._values(constraint, point)
            if values is _NO_VALUE:
                return np.inf
            total += constraint.limits.violations(values).item()
        return total

    def margins(self, point: Floats) -> Floats:
        """Return how far a point is beyond each limit: negative where one holds, and NaN with no value."""
        margins = []
        for constraint in self._constraints:
            values = self._values(constraint, point)
            if values is _NO_VALUE:
                return _NO_VALUE[0]
            margins.append(constraint.limits.margins(values)[0])
        return np.concatenate(margins)

    def outputs(self, point: Floats) -> Outputs:
        """Return their values at a point by name, as a batch of one."""
        return {constraint.name: self._values(constraint, point) for constraint in self._constraints}

    def broken(self, point: Floats) -> list[str]:
        """Return the names of those that a point breaks."""
        names = []
        for constraint in self._constraints:
            values = self._values(constraint, point)
            if values is _NO_VALUE or constraint.limits.violations(values).item() > 0:
                names.append(constraint.name)
        return names

    def _values(self, constraint: Constraint, point: Floats) -> Floats:
        """Return one precondition's values at a point, in a row."""
        try:
            return constraint.values(self.space, point[None], self._may_batch)
        except ReturnError:
            raise
        except EvaluationError:
            return _NO_VALUE
        except Exception as error:
            if self._skips_errors:
                return _NO_VALUE
            error.add_note(f"ppso-mpi was checking a precondition at x = {point_text(self.space, point)}")
            raise
