"""A simulated series at the measured positions, by linear interpolation."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.positions import Kind, format_span
from ppso_mpi.tables.spec import TableError

# How far the measurements may lie beyond the simulated series: its last printed digit is no extrapolation.
_RELATIVE_SLACK = 1e-6  # of the size of `at`
_DATE_SLACK = 1e-3  # seconds


class Series(NamedTuple):
    """Simulated values and their positions."""

    at: Floats
    values: Floats
    kind: Kind | None
    name: str  # for messages

    def part(self, rows: slice) -> "Series":
        """Return some of its rows."""
        return self._replace(at=self.at[rows], values=self.values[rows])

    def sorted(self) -> "Series":
        """Return it in the order of its positions. Rows at one position keep their order."""
        order = self.at.argsort(kind="stable")
        return self._replace(at=self.at[order], values=self.values[order])

    def slack_at(self, position: float, span: float) -> float:
        """Return by how much a position may be missed through rounding. `span` gives 0 some slack too."""
        if self.kind == "dates":
            return _DATE_SLACK
        return _RELATIVE_SLACK * max(abs(position), _RELATIVE_SLACK * span)

    def not_covered_error(self, first: float, last: float) -> TableError:
        """Return the error for measurements from `first` to `last`, which this sorted series misses."""
        wanted = format_span(np.array([first, last]), self.kind)
        return TableError(
            f"{self.name} covers {format_span(self.at, self.kind)}, but the measurements go from {wanted}. "
            "Simulate all of that, or set `range`"
        )


def interpolated(series: Series, wanted: Floats) -> Floats:
    """Return a series interpolated linearly at the wanted positions. It is never extrapolated."""
    series = series.sorted()
    first = wanted.min()
    last = wanted.max()
    starts_late = series.at[0] - first > series.slack_at(first, last - first)
    ends_early = last - series.at[-1] > series.slack_at(last, last - first)
    if starts_late or ends_early:
        raise series.not_covered_error(first, last)
    return np.interp(wanted, series.at, series.values)
