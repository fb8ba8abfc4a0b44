"""A ledger as a checkpoint holds it, and its places in the run file."""

from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from ppso_mpi.goals.answer import SavedAnswer
from ppso_mpi.ledger import neighbour_check, survey
from ppso_mpi.ledger.counts import Status
from ppso_mpi.ledger.survey import SavedSurvey

if TYPE_CHECKING:  # h5py is slow to import
    from ppso_mpi.storage.runfile import RunFile

DRIVER_GROUPS = ("trials", "sample")
# The groups of a run file that are not the answer's. The answer may use any other.
_STAGE_GROUPS = (survey.GROUP, neighbour_check.GROUP)
_OTHER_GROUPS = ("state", "private", "history", "memo", "kept", *_STAGE_GROUPS, *DRIVER_GROUPS)
# The fields of a `Status`, by their names among the attributes of the run file's `result`.
_STORED_COUNTS = {
    "nit": "nit",
    "nfev": "nfev",
    "failures": "failures",
    "best_violation": "violation",
    "best_value": "value",
    "highest": "highest",
    "improved_at": "improved_at",
    "first_failure": "first_failure",
    "reused": "reused",
}


class SavedLedger(NamedTuple):
    """What `Ledger.export` gives."""

    status: Status
    answer: SavedAnswer
    known: dict[str, NDArray[Any]]
    survey: SavedSurvey | None
    neighbours: dict[str, NDArray[Any]]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the arrays by their paths in the run file."""
        known = {f"memo/{name}": array for name, array in self.known.items()}
        neighbours = {f"{neighbour_check.GROUP}/{name}": array for name, array in self.neighbours.items()}
        return self.answer.arrays | known | neighbours | (self.survey.arrays() if self.survey else {})

    def counts(self) -> dict[str, Any]:
        """Return the status, by its names in the run file."""
        return {stored: getattr(self.status, field) for stored, field in _STORED_COUNTS.items()}


def read_ledger(run: "RunFile", with_known_points: bool = True) -> SavedLedger:
    """Return the ledger that an open run file holds."""
    counts = {"reused": 0, **run.summary}  # which older files lack
    status = Status(**{field: counts[stored] for stored, field in _STORED_COUNTS.items()})
    arrays = run.read_groups(group for group in run.groups() if group not in _OTHER_GROUPS)
    known = run.read_group("memo") if with_known_points else {}
    of_survey = run.read_group(survey.GROUP)
    saved_survey = SavedSurvey.of(of_survey) if of_survey else None
    neighbours = run.read_group(neighbour_check.GROUP)
    return SavedLedger(status, SavedAnswer(arrays, run.details), known, saved_survey, neighbours)
