"""Finding the residuals that are never a number, as when a measurement is missing from the data."""

from collections.abc import Sequence

import numpy as np

from ppso_mpi.messages import listed
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import SERIES
from ppso_mpi.results.warnings import ResultWarning


class Gaps:
    """Follows the evaluations of a fit that has had no usable one.

    Attributes:
        places: The indices at which no series has been finite, or None until one has had any finite value.
    """

    def __init__(self, team: Team, places: list[int] | None = None) -> None:
        self.places = places
        self._team = team

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Take in evaluations. One with no finite residual at all says nothing of any in particular."""
        for evaluation in evaluations:
            is_finite = np.isfinite(evaluation.arrays.get(SERIES, ()))
            if is_finite.any():
                self._narrow(np.flatnonzero(~is_finite).tolist())

    def merge(self) -> None:
        """Unite what the ranks have seen. Every rank must call this."""
        for places in self._team.allgather(self.places):
            if places is not None:
                self._narrow(places)

    def _narrow(self, places: list[int]) -> None:
        self.places = places if self.places is None else sorted(set(places).intersection(self.places))

    def warnings(self) -> list[ResultWarning]:
        """Return a warning that names the gaps, if there are any."""
        if not self.places:
            return []
        names = listed([f"residuals[{place}]" for place in self.places])
        text = (
            f"{names} came out as NaN or infinity at every point, though others did not. If a measurement is "
            "missing there, or its sigma is 0, leave it out."
        )
        return [ResultWarning("missing_data", text)]
