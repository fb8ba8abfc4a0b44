"""A stored run's result and evaluations."""

import dataclasses
import time
from typing import Any

import numpy as np

from ppso_mpi.ledger.conclusion import Conclusion, Ending, conclude
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.ledger.log import Cutoff, EvaluationLog
from ppso_mpi.ledger.saved import read_ledger
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.readback.stored_settings import opened, read_settings, stored_goal, stored_space
from ppso_mpi.results.result import UNFINISHED
from ppso_mpi.results.tabular import tabular
from ppso_mpi.results.warnings import ResultWarning, lasting_warnings
from ppso_mpi.settings import run_path
from ppso_mpi.storage.companions import home_of
from ppso_mpi.storage.lock import is_in_use


class StoredRun:
    """A run as its last checkpoint has it, until `catch_up` adds what has been logged since.

    Attributes:
        path: The run file.
        home: The path that its log and its folders are named after, which differs if it has been renamed.
        settings: Its settings document.
        space: Its variables.
        goal: Its goal.
        answer: What it has found, in the goal's own terms.
        survey: Its given points with their evaluations, or None if it is a search.
        result: The same, as a run returns it.
        notes: The sentences of the result's message that are no warnings.
        log: Its evaluations.
    """

    def __init__(self, path: Any) -> None:
        with opened(path) as run:
            self.path = run_path(path)
            self.settings = run.settings
            self.space = stored_space(run.settings)
            self.goal = stored_goal(run.settings)
            self.home = home_of(self.path, run.settings["id"])
            self.log = EvaluationLog(self.home, run.settings["id"])
            no_points = np.zeros((0, len(self.space))) if self.goal.settings.survey else None
            self._ledger = Ledger(self.goal, self.space, Team(), remembers=False, given_points=no_points)
            self._ledger.restore(read_ledger(run, with_known_points=False))
            self._cutoff = Cutoff.of(run.summary["nit"], run.read_groups(["trials"]))
            self._history = run.read_group("history")
            self._busy = run.details.get("busy")
        self.answer = self._ledger.answer
        self.survey = self._ledger.survey
        # What the run said of itself stands, whatever this release would say.
        result = self._conclude(Ending(run.summary["stop_reason"], "")).result
        warnings = [ResultWarning(**warning) for warning in run.details["warnings"]]
        result = dataclasses.replace(result, message=run.summary["message"], warnings=warnings)
        self._present(Conclusion(result, run.details["notes"]))

    def _conclude(self, ending: Ending) -> Conclusion:
        seed = self.settings["plan"]["seed"]
        return conclude(self._ledger, ending, seed, self._history, self._busy, self._cutoff.is_asynchronous)

    def _present(self, conclusion: Conclusion) -> None:
        self.result = conclusion.for_user(self.space)
        self.notes = conclusion.notes

    def catch_up(self, is_live: bool) -> None:
        """Add the evaluations that an unfinished run has logged since its checkpoint."""
        reason = self.result.stop_reason
        if reason not in UNFINISHED:
            return
        later = self.log.after(self._cutoff, with_arrays=False)
        if reason != "running" and not later:
            return
        ledger = self._ledger
        last_step = max((evaluation.step for evaluation in later), default=0)
        ledger.tell(later)
        ledger.merge()
        ledger.settle(last_step)
        ledger.note_steps(max(ledger.status.nit, last_step - 1))  # the last step may not have ended
        text = self._state_of_job(is_live, bool(later)) if reason == "running" else UNFINISHED[reason]
        self._present(self._conclude(Ending(reason, text, lasting_warnings(self.settings))))

    def _state_of_job(self, is_live: bool, has_logged: bool) -> str:
        if not is_live:
            return "Its job was killed before the end. `ppso-mpi resume` continues it."
        if has_logged:
            return "Still running."
        age = max(time.time() - self.path.stat().st_mtime, 0)
        return f"Still running. Nothing has been logged since its checkpoint of {age:.0f} s ago."


def read_saved(path: Any) -> StoredRun:
    """Return a run at its last checkpoint."""
    return StoredRun(path)


def read_latest(path: Any) -> StoredRun:
    """Return a run with all that it has logged."""
    is_live = is_in_use(run_path(path))  # asked first, as a job saves before it lets go
    run = StoredRun(path)
    run.catch_up(is_live)
    return run


def read_evaluations(path: Any) -> list[Evaluation]:
    """Return a run's logged evaluations as the user sees them: in its variables, and with all values."""
    settings = read_settings(path)
    space = stored_space(settings)
    goal = stored_goal(settings)
    if goal.settings.survey:  # its log lacks the points that needed no run
        return read_latest(path).result.evaluations or []
    log = EvaluationLog(home_of(run_path(path), settings["id"]), settings["id"])
    return [
        tabular(dataclasses.replace(logged, fun=goal.value_for_user(logged)), space)
        for logged in log.everything()
    ]
