"""Telling the user what the ranks find, while a slow step is still under way.

Ranks post notes to the root, which alone prints. Nothing that a run computes depends on a note.
"""

import dataclasses
import time
from typing import Any

from ppso_mpi import messages
from ppso_mpi.engine.progress import Progress
from ppso_mpi.engine.stop_rules import Status, Tally
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation

_POST_SECONDS = 0.5
_EQUAL_VALUES = 4  # as many equal results as this, from the first points tried, are unlikely to be chance


class Monitor:
    def __init__(self, team: Team, shows_progress: bool, shows_failure: bool) -> None:
        self._team, self._shows_progress, self._shows_failure = team, shows_progress, shows_failure
        self._progress: Progress | None = None
        self._status = Status()
        self._tallies: dict[int, Tally] = {}  # on the root, by rank, since the last synchronisation
        self._unposted: Tally | None = None
        self._due, self._is_closed = 0.0, False
        self._said: set[str] = set()
        self._shown: set[str] = set()
        self._values: list[Any] = []
        self._values_posted = 0

    def show_progress(self, progress: Progress) -> None:
        self._progress = progress

    def warn(self, text: str, topic: str | None = None) -> None:
        """Each topic is shown once, whichever rank raises it first."""
        if (topic := topic or text) not in self._said:
            self._said.add(topic)
            self._send(("warning", topic, text))

    def note_failure(self, description: str) -> None:
        if self._shows_failure:
            self.warn(f"an evaluation failed, and the run goes on: {description}", topic="failure")

    def note_value(self, evaluation: Evaluation) -> None:
        if self._values_posted < _EQUAL_VALUES and self._status.nit < _EQUAL_VALUES:
            self._values_posted += 1
            self._send(("value", evaluation.fun, evaluation.violation))

    def note_tally(self, tally: Tally) -> None:
        if self._shows_progress:
            self._unposted = tally
            self.exchange()

    def exchange(self) -> None:
        """Post this rank's counts now and then. On the root, read the posts and show them."""
        is_root, now = self._team.is_root, time.monotonic()
        if self._unposted and (is_root or now >= self._due):
            tally, self._unposted = dataclasses.replace(self._unposted, first_failure=None), None
            self._send(("tally", self._status.nit, self._team.rank, tally))
            self._due = self._due if is_root else now + _POST_SECONDS
        if is_root and now >= self._due:
            self._due = now + _POST_SECONDS / 10
            for note in self._team.posts():
                self._receive(note)
            if self._progress and self._tallies:
                self._progress.update_within_step(self._status.plus(self._tallies.values()))

    def _send(self, note: tuple[Any, ...]) -> None:
        if self._team.is_root or self._is_closed:
            self._receive(note)
        else:
            self._team.post(note)

    def _receive(self, note: tuple[Any, ...]) -> None:
        match note:
            case ("warning", topic, text) if topic not in self._shown:
                self._shown.add(topic)
                self.end_line()
                messages.warn(text)
            case ("tally", step, rank, tally) if step == self._status.nit:
                self._tallies[rank] = tally
            case ("value", fun, violation) if len(self._values) < _EQUAL_VALUES:
                self._values.append(repr((fun, violation)))
                if len(self._values) == _EQUAL_VALUES and len(set(self._values)) == 1:
                    self.warn(
                        f"the first {_EQUAL_VALUES} evaluations all gave the same value, {fun}. The program "
                        "may not be reading the filled inputs: see what it gets with `ppso-mpi check`."
                    )

    def synchronised(self, status: Status, is_final: bool = False) -> None:
        self._status, self._unposted = status, None
        self._tallies.clear()
        if self._progress:
            self._progress.update(status, is_final)

    def update(self, status: Status) -> None:
        """On the root of an asynchronous run, which has no synchronisations."""
        self._status = status
        if self._progress:
            self._progress.update_within_step(status)

    def end_line(self) -> None:
        if self._progress:
            self._progress.end_line()

    def close(self) -> None:
        """On all ranks together."""
        for note in self._team.last_posts():
            self._receive(note)
        self._is_closed = True
