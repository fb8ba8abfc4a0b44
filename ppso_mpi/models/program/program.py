"""An external program as the model. No shell takes part, so a value is always one argument."""

import contextlib
import math
import os
import tempfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.errors import Abandoned, EvaluationError, InputError, MachineError
from ppso_mpi.models.model import Model, Surroundings
from ppso_mpi.models.program import decks
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.commands import Commands
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.files.changes import Input, Inputs, Role, is_log, signature
from ppso_mpi.models.program.files.folders import Folders, best_record
from ppso_mpi.models.program.files.named_files import NamedFiles
from ppso_mpi.models.program.files.staging import Staging, inner_name
from ppso_mpi.models.program.processes.environment import program_environment
from ppso_mpi.models.program.processes.launcher import MARK, Launcher, parallel_commands
from ppso_mpi.models.program.processes.runner import Runner
from ppso_mpi.models.program.review import Review
from ppso_mpi.problem.evaluation import Evaluation, to_record
from ppso_mpi.problem.outputs import OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.space import Space
from ppso_mpi.readings.reading import Found
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.matching import Group


class Program(Model):
    is_costly = True

    def __init__(self, settings: ProgramSettings, space: Space, sign: float = 1.0) -> None:
        self._settings, self._sign = settings, sign
        self.readings = {
            **({} if settings.observations or settings.has_objectives else {OBJECTIVE: settings.value}),
            **settings.objective_readings,
            **{name: reading for name, (reading, _) in settings.constraints.items()},
            **settings.outputs,
        }
        self.output_names = [name for name in self.readings if name != OBJECTIVE]
        self.limits = [(name, limits) for name, (_, limits) in settings.constraints.items()]
        self.groups = [Group(each, settings.folder) for each in settings.observations]
        self.observations = [each.observations for each in self.groups]
        self.observed_objectives = settings.observed_objectives
        read = (*self.readings.values(), *(each.simulated for each in settings.observations))
        files = (each.file for each in read if each.file)
        self._written = list(dict.fromkeys(inner_name(name, "the file of a value") for name in files))

        sample = decks.sample_point(space)
        self._decks = decks.read_decks(settings, sample)
        self._staging = Staging(settings, list(self._decks), self._written)
        sources = {name: deck.source for name, deck in self._decks.items()}
        self._commands = Commands(settings.folder, self._staging, sources, self._written)
        self._commands.read(
            [words[words[0] == MARK :] for words in settings.commands], sample, settings.delimiters
        )
        own = [*self._decks, *self._written]
        self._named = NamedFiles(self._commands.named, settings.folder, own, self._staging.is_left_out)
        self._inputs = Inputs(self._watched())

        templates = [*(deck.template for deck in self._decks.values()), *self._commands.templates]
        self.names_used = decks.names_used(templates, space)
        self.roundings = decks.roundings(templates, space)
        self.warnings = [
            *self._staging.warnings,
            *decks.check_variables(templates, space, settings.delimiters),
        ]
        self.identity = self._identity()
        self.last: Attempt | None = None
        self._copies: dict[Path, Path] = {}
        self._review = Review(self._staging, self._written)
        self._has_run = False  # to the end, with the user's files unharmed

    def _identity(self) -> dict[str, Any]:
        settings = self._settings
        text = "".join(deck.text for deck in self._decks.values())
        identity: dict[str, Any] = {
            "kind": "program",
            "name": " ; ".join(" ".join(words) for words in settings.commands),
            "template": f"checksum {zlib.crc32(text.encode(errors='surrogateescape')):08x}",
            "readings": [
                settings.value.describe(),
                *(each.describe() for each, _ in settings.constraints.values()),
            ],
            "limits": [limits.describe() for _, limits in self.limits],
        }
        if self.groups:
            identity["simulated"] = {each.spec.name: each.describe() for each in self.groups}
        if settings.has_objectives:
            read = {**settings.outputs, **settings.objective_readings}
            identity["objectives"] = {name: each.describe() for name, each in read.items()}
            identity["observed"] = dict(settings.observed_objectives)
        marks = [list(each.delimiters or settings.delimiters) for each in settings.templates]
        if any(each != ["{", "}"] for each in (*marks, list(settings.delimiters))):
            identity["delimiters"] = [list(settings.delimiters), *marks]
        return identity

    def _watched(self) -> dict[str, Input]:
        watched = {**self._named.inputs, **self._commands.inputs}
        scripts = {os.path.normpath(word) for words in self._settings.commands for word in words[:2]}
        for name, staged in self._staging.files.items():
            is_script = (name in scripts and os.access(staged.source, os.X_OK)) or name.endswith(
                (".sh", ".py")
            )
            role: Role = "incidental" if staged.is_incidental else "script" if is_script else "data"
            if not (staged.is_incidental and is_log(staged.source)) and not name.endswith(".pyc"):
                watched[name] = Input(staged.source, role)
        config = self._settings.config_file  # it may be edited, and its settings are compared one by one
        return {
            name: each for name, each in watched.items() if each.role != "incidental" or each.path != config
        }

    def checksums(self) -> dict[str, str]:
        return self._inputs.checksums()

    def changed_inputs(self, stored: Mapping[str, str], after_error: bool) -> list[str]:
        return self._inputs.changed_since(stored, after_error)

    def open(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        stem = surroundings.run_file or Path(tempfile.mkdtemp(prefix="ppso-mpi-"), "run")
        best = Path(f"{stem}.best")
        if best.exists() and not best_record(best):
            raise InputError(
                f"{best} is where the best evaluation is kept, but it is not ours. Move it away."
            )
        self._folders = Folders(Path(f"{stem}.work"), best)
        if surroundings.is_root:
            self._folders.sweep("running")
        self._open_launcher(surroundings)
        changes = self._launcher.environment if self._launcher else {}
        environment = {**program_environment(surroundings.ranks * self._ranks), **changes}
        self._runner = Runner(
            {key: text for key, text in environment.items() if text is not None}, surroundings.poll
        )

    def _open_launcher(self, surroundings: Surroundings) -> None:
        settings, placement = self._settings, surroundings.placement
        if settings.launcher and not placement:
            raise InputError("`launcher` starts a program on its group of ranks. Add ranks_per_evaluation.")
        self._ranks = len(placement.seats) if placement else 1
        self._is_parallel = parallel_commands(settings.commands, self._ranks, settings.launcher is not None)
        self._launcher = placement and Launcher(placement, settings.launcher)
        if placement and placement.is_crowded and surroundings.is_root:
            surroundings.warn("there are more ranks than cores, so evaluations have to share cores.")

    def close(self, is_finished: bool) -> None:
        self.hold_files(None)
        self._runner.close()
        if self._surroundings.is_root:
            if not self._has_run:  # a later change is more likely the user's own edit
                self._inputs.restore(self._folders.work)
            self._folders.sweep(*["held"] * is_finished)

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        rows = [self._with_retries(space.with_derived(point)) for point in points]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _with_retries(self, point: Mapping[str, Any]) -> dict[str, Any]:
        for _ in range(self._settings.retries):
            with contextlib.suppress(EvaluationError):
                return self._try(point)
        return self._try(point)

    def _try(self, point: Mapping[str, Any]) -> dict[str, Any]:
        self.hold_files(None)
        surroundings, attempt = self._surroundings, None
        try:
            self._inputs.verify(surroundings.ranks, surroundings.warn)
            self.last = attempt = Attempt(self._folders)
            try:
                self._run(attempt, point)
                return self._read(attempt)
            except EvaluationError as error:
                if surroundings.poll():
                    raise Abandoned from None
                raise attempt.failure(error) from None
        except BaseException as error:
            if attempt and not isinstance(error, EvaluationError):
                attempt.discard()
            if isinstance(error, PermissionError):
                raise InputError(
                    f"cannot use {error.filename}: {error.strerror}. Check its permissions."
                ) from None
            if isinstance(error, OSError):
                raise MachineError(
                    f"cannot run an evaluation in {self._folders.work}: {error.strerror}"
                ) from None
            raise

    def _run(self, attempt: Attempt, point: Mapping[str, Any]) -> None:
        self._staging.place(attempt.folder)
        for name, deck in self._decks.items():
            attempt.fill(
                name, deck.template.fill(point), sorted({each.line for each in deck.template.fields})
            )
        for name in self._written:
            attempt.note_staged(name)
        self._copies = self._named.place(attempt.scratch, attempt.folder)
        before = {path: signature(copy) for path, copy in self._copies.items()}
        attempt.commands = self._commands.fill(point, self._copies)
        if self._launcher:
            attempt.launched = list(map(self._launcher.start, attempt.commands, self._is_parallel))
        self._review.before(attempt)
        try:
            attempt.run(self._runner, self._settings.timeout)
        except EvaluationError:
            self._verify(attempt, before)
            raise
        self._verify(attempt, before)
        self._review.after(attempt, self._surroundings.warn)

    def _verify(self, attempt: Attempt, before: dict[Path, tuple[int, int] | None]) -> None:
        attempt.check_disk()
        self._named.verify(self._copies, before)
        self._inputs.verify(self._surroundings.ranks, self._surroundings.warn)
        self._has_run = True

    def _read(self, attempt: Attempt) -> dict[str, Any]:
        for name, reading in self.readings.items():
            try:
                attempt.found[name] = attempt.read(reading)
            except EvaluationError as error:
                if name not in self._settings.outputs:
                    raise
                self._surroundings.warn(f"the output {name} is recorded as NaN where it cannot be read.")
                attempt.found[name] = Found(math.nan, f"({error})")
        values = {name: each.value for name, each in attempt.found.items()}
        for group in self.groups:
            attempt.matched[group.spec.name] = group.match(attempt.read, attempt.written)
        if self.groups:
            return {**values, SERIES: np.concatenate([each.values for each in attempt.matched.values()])}
        if (found := attempt.found.get(OBJECTIVE)) and self._sign * found.value == -math.inf:
            raise EvaluationError(f"the value is {found.value}, which is no result")
        return values

    def hold_files(self, number: int | None) -> None:
        attempt, self.last = self.last, None
        if attempt and number is not None:
            attempt.collect(self._copies)
            self._folders.hold(attempt.folder, number)
        elif attempt:
            attempt.discard()

    def drop_files(self, number: int) -> None:
        self._folders.drop(number)

    def publish_files(self, best: Evaluation, x: Mapping[str, Any]) -> None:
        try:
            self._folders.publish(best.number, {**to_record(best, with_arrays=False), "x": x})
        except OSError as error:
            self._surroundings.warn(f"cannot keep the best evaluation's folder: {error.strerror}.")
