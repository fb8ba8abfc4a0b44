"""The results of an asynchronous run that some methods have yet to observe.

To observe many results takes a method little longer than to observe one. So each is shown them only when it
is about to use them, or when many have gathered.
"""

import copy

import numpy as np

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats


class Backlog:
    """Holds up to `capacity` results, and knows how many of them each observing method has been shown."""

    def __init__(self, ensemble: Ensemble, capacity: int) -> None:
        self._ensemble = ensemble
        self._capacity = capacity
        self._observers = [number for number, method in ensemble.methods.items() if method.sees_all]
        self._clear(columns=(0, 0))

    def _clear(self, columns: tuple[int, int]) -> None:
        """Begin new tables, since a method may have kept a view of the last."""
        value_columns, margin_columns = columns
        self._count = 0
        self._shown = dict.fromkeys(self._observers, 0)
        self._coordinates = np.empty((self._capacity, self._ensemble.swarms.dimensions))
        self._scores = np.empty((self._capacity, 2))
        self._responses = Responses(
            np.full((self._capacity, value_columns), np.nan),
            np.full((self._capacity, margin_columns), np.nan),
        )

    def add(self, coordinates: Floats, score: Floats, responses: Responses) -> None:
        """Take one result. If it has no responses and others have, its row of them is NaN."""
        if responses.values.size or responses.margins.size:
            self._put_responses(responses)
        self._coordinates[self._count] = coordinates
        self._scores[self._count] = score
        self._count += 1
        if self._count == self._capacity:
            self.show_to_all()
            self._clear(columns=(0, 0))

    def _put_responses(self, responses: Responses) -> None:
        if responses.columns != self._responses.columns:
            if self._count:
                self.show_to_all()
            self._clear(responses.columns)
        self._responses.values[self._count] = responses.values[0]
        self._responses.margins[self._count] = responses.margins[0]

    def show_to_all(self) -> None:
        """Bring every method up to date."""
        with steady_arithmetic():
            for number in self._observers:
                self.show(number)

    def show(self, number: int) -> None:
        """Bring one method up to date. The caller sees to `steady_arithmetic`."""
        if self._is_behind(number):
            self._show_to(self._ensemble.methods[number], number)
            self._shown[number] = self._count

    def updated_copies(self) -> dict[int, Method]:
        """Return an up-to-date copy of each method that is behind, by its number.

        The methods themselves stay as they are, so that the search does not depend on when it is saved.
        """
        copies = {}
        for number in filter(self._is_behind, self._observers):
            copies[number] = copy.deepcopy(self._ensemble.methods[number])
            with steady_arithmetic():
                self._show_to(copies[number], number)
        return copies

    def _is_behind(self, number: int) -> bool:
        return number in self._shown and self._shown[number] < self._count

    def _show_to(self, method: Method, number: int) -> None:
        """Let `method` observe what the method of this number has not."""
        rows = slice(self._shown[number], self._count)
        points = self._ensemble.to_own_coordinates(number, self._coordinates[rows])
        method.observe(self._ensemble.context, points, self._scores[rows], self._responses.rows(rows))
