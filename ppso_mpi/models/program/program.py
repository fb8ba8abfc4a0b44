"""An external program as the model. No shell takes part, so a value is always one argument.

`Program` plans once which files an evaluation needs and what the words of its commands mean. Each evaluation
is then an `Attempt`: make a folder, copy the files, fill the templates, run the commands, read the outputs.
"""

import contextlib
import functools
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.errors import Abandoned, Doubt, EvaluationError, InputError, MachineError
from ppso_mpi.models.model import Model, Surroundings
from ppso_mpi.models.program import placeholders
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.commands import Commands
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.encoding import check_choices_encodable, check_names_encodable
from ppso_mpi.models.program.files.access import AccessMonitor
from ppso_mpi.models.program.files.changes import ChangeDetector, Role, WatchedFile, is_log
from ppso_mpi.models.program.files.fingerprints import Signature, signature
from ppso_mpi.models.program.files.folders import Folders, best_record
from ppso_mpi.models.program.files.named_files import NamedFiles
from ppso_mpi.models.program.files.staging import Staging, inner_name
from ppso_mpi.models.program.identity import identity_of
from ppso_mpi.models.program.input_templates import read_input_templates
from ppso_mpi.models.program.processes.environment import program_environment
from ppso_mpi.models.program.processes.launcher import Launcher, parallel_commands
from ppso_mpi.models.program.processes.runner import Runner
from ppso_mpi.models.program.values import Point, Values
from ppso_mpi.problem.evaluation import Evaluation, to_record
from ppso_mpi.problem.outputs import DOUBTS, OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.matching.group import Group

_SCRIPT_SUFFIXES = (".sh", ".py")  # a copied file with one of these may be mended after a crash


class Program(Model):
    """A model that runs commands in a new folder for each point, and reads what they write."""

    is_expensive = True

    def __init__(self, settings: ProgramSettings, space: Space, sign: float = 1.0) -> None:
        """Check the settings against the user's files, and plan the evaluations. Nothing is written yet.

        `sign` is -1 if the value is maximised.
        """
        self._settings = settings
        self._sign = sign
        self._values = Values(settings, space)
        self._result_files = _result_files(settings, self._values)
        check_names_encodable(settings, self._result_files)

        self.output_names = [name for name in self._values.sources if name != OBJECTIVE]
        self.limits = [(name, limits) for name, (_, limits) in settings.constraints.items()]
        self.groups = [Group(spec, settings.folder) for spec in settings.observations]
        self.observations = [group.observations for group in self.groups]
        self._measured_doubts = [doubt for group in self.groups for doubt in group.doubts]
        self.observed_objectives = settings.observed_objectives

        sample = placeholders.sample_point(space)
        self._inputs = read_input_templates(settings, sample)
        filled_inputs = list(self._inputs)
        template_sources = {name: input_file.source for name, input_file in self._inputs.items()}
        self._staging = Staging(settings, filled_inputs, self._result_files)
        self._commands = Commands(settings, sample, self._staging, template_sources, self._result_files)
        check_choices_encodable(self._commands.templates, space)
        self._named_files = NamedFiles(
            self._commands.named_paths,
            settings.folder,
            own_names=filled_inputs + self._result_files,
            is_left_out=self._staging.is_left_out,
        )
        self._changes = ChangeDetector(self._watched_files())
        self._access = AccessMonitor(self._staging, filled_inputs, self._result_files)

        templates = [input_file.template for input_file in self._inputs.values()] + self._commands.templates
        self.names_used = placeholders.names_used(templates, space) | self._values.names_used
        self.roundings = placeholders.roundings(templates, space)
        placeholder_warnings = placeholders.check_placeholders(
            templates, space, settings.delimiters, self.names_used
        )
        self.warnings = (
            self._staging.warnings + placeholder_warnings + [doubt.text for doubt in self._measured_doubts]
        )
        self.identity = identity_of(settings, self._inputs.values(), self.groups, self._values.needed_outputs)

        self.last: Attempt | None = None  # the latest attempt, until its files are held or dropped
        self._last_copies: dict[Path, Path] = {}  # its copies of the files that the commands name
        self._has_run_harmlessly = False  # whether any attempt has ended with the user's files unharmed
        self._has_shown_doubts = False

    def _watched_files(self) -> dict[str, WatchedFile]:
        """Return the user's files that evaluations may depend on, by the names that the run file stores."""
        watched = self._named_files.watched | self._commands.watched | self._watched_staged_files()
        for function in self._values.functions:
            if path := function.source_file:
                watched.setdefault(path.name, WatchedFile(path, Role.SCRIPT))
        # The config file may be edited: its settings are compared one by one.
        return {
            name: file
            for name, file in watched.items()
            if not (file.role is Role.INCIDENTAL and file.path == self._settings.config_file)
        }

    def _watched_staged_files(self) -> dict[str, WatchedFile]:
        """Return the staged files with their roles, less bytecode and the logs that came by chance."""
        started: set[str] = set()  # a command's program, or the script that follows its interpreter
        for words in self._settings.commands:
            started.update(os.path.normpath(word) for word in words[:2])

        watched = {}
        for name, file in self._staging.files.items():
            if name.endswith(".pyc") or (file.is_incidental and is_log(file.source)):
                continue
            if file.is_incidental:
                role = Role.INCIDENTAL
            elif name.endswith(_SCRIPT_SUFFIXES) or (name in started and os.access(file.source, os.X_OK)):
                role = Role.SCRIPT
            else:
                role = Role.DATA
            watched[name] = WatchedFile(file.source, role)
        return watched

    def checksums(self) -> dict[str, str]:
        return self._changes.checksums()

    def changed_inputs(
        self, stored: Mapping[str, str], present: Mapping[str, str], after_error: bool
    ) -> list[str]:
        return self._changes.changed_since(stored, present, after_error)

    def open(self, surroundings: Surroundings) -> None:
        """Prepare the run's folders, the launcher, and the environment in which the commands run."""
        self._surroundings = surroundings
        self._folders = _open_folders(surroundings)

        settings = self._settings
        placement = surroundings.placement
        if settings.launcher and not placement:
            raise InputError("`launcher` starts a program on its group of ranks. Add ranks_per_evaluation.")
        group_size = len(placement.locations) if placement else 1
        self._is_parallel = parallel_commands(settings.commands, group_size, settings.launcher is not None)
        self._launcher = Launcher(placement, settings.launcher) if placement else None
        if placement and placement.is_crowded and surroundings.is_root:
            surroundings.warn("there are more ranks than cores, so evaluations have to share cores.")

        environment = program_environment(surroundings.ranks * group_size)
        if self._launcher:
            environment = self._launcher.adjusted(environment)
        self._runner = Runner(environment, surroundings.poll)

    def close(self, is_finished: bool) -> None:
        """End the program's processes, and remove the folders that no later job will need."""
        self.hold_files(None)
        self._runner.close()
        if not self._surroundings.is_root:
            return
        if not self._has_run_harmlessly:  # a later change is more likely the user's own edit
            self._changes.restore_overwritten(self._folders.work)
        if is_finished:
            self._folders.sweep("held")
        self._folders.remove_work_if_empty()

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        rows = []
        doubts = np.empty(len(points), dtype=object)
        for k, point in enumerate(points):
            named = Point(space.with_derived(point), functools.partial(space.argument, point))
            rows.append(self._evaluate_with_retries(named))
            doubts[k] = self._doubts()
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | {DOUBTS: doubts}

    def _doubts(self) -> tuple[Doubt, ...]:
        """Return the reasons to doubt the last evaluation. The root shows its first ones at once."""
        doubts = self.last.doubts if self.last else []
        if self._surroundings.is_root and not self._has_shown_doubts:
            self._has_shown_doubts = True
            for doubt in doubts:
                self._surroundings.warn(doubt.text)
        return tuple(dict.fromkeys([*self._measured_doubts, *doubts]))

    def _evaluate_with_retries(self, point: Point) -> dict[str, Any]:
        for _ in range(self._settings.retries):
            with contextlib.suppress(EvaluationError):
                return self._evaluate_once(point)
        return self._evaluate_once(point)

    def _evaluate_once(self, point: Point) -> dict[str, Any]:
        """Make one attempt and return its outputs. An error of the system is never blamed on the point."""
        self.hold_files(None)
        try:
            self._verify_users_files()
            self.last = Attempt(self._folders)
            return self._carry_out(self.last, point)
        except EvaluationError:
            raise  # its folder is kept
        except BaseException as error:
            if self.last:
                self.last.discard()
            if isinstance(error, OSError):
                raise self._explained(error) from None
            raise

    def _explained(self, error: OSError) -> InputError | MachineError:
        """Return the error to show for one of the system's. Only a permission is the user's to correct."""
        if isinstance(error, PermissionError):
            return InputError(f"cannot use {error.filename}: {error.strerror}. Check its permissions.")
        return MachineError(f"cannot run an evaluation in {self._folders.work}: {error.strerror}")

    def _carry_out(self, attempt: Attempt, point: Point) -> dict[str, Any]:
        """Take an attempt through its steps, and return its outputs."""
        try:
            self._place_files(attempt, point.by_name)
            self._run_commands(attempt, point.by_name)
            return self._read_outputs(attempt, point)
        except EvaluationError as error:
            if self._surroundings.poll():  # the signal that asked for a stop may have caused the failure
                raise Abandoned from None
            raise attempt.keep_as_failed(error) from None

    def _place_files(self, attempt: Attempt, point: Mapping[str, Any]) -> None:
        self._staging.place(attempt.folder)
        for name, input_file in self._inputs.items():
            attempt.write_input(name, input_file.template, point)
        for name in self._result_files:
            attempt.note_old_result(name)
        self._last_copies = self._named_files.place(attempt.scratch, attempt.folder)

    def _run_commands(self, attempt: Attempt, point: Mapping[str, Any]) -> None:
        """Run the commands, and check what they did to the disk and to the files."""
        copies_before = {path: signature(copy) for path, copy in self._last_copies.items()}
        commands = self._commands.fill(point, self._last_copies)
        launched = []
        if self._launcher:
            launched = list(map(self._launcher.start, commands, self._is_parallel))
        self._access.prepare(attempt.folder)
        try:
            attempt.run(self._runner, commands, launched, self._settings.timeout)
        except EvaluationError:
            self._check_for_harm(attempt, copies_before)  # which matters more than the failure
            raise
        self._check_for_harm(attempt, copies_before)
        self._access.check(attempt.folder, attempt.scratch, self._surroundings.warn)

    def _check_for_harm(self, attempt: Attempt, copies_before: Mapping[Path, Signature | None]) -> None:
        """Raise if the disk has filled up, or the program wrote a file that it should only read."""
        attempt.check_disk()
        self._named_files.verify(self._last_copies, copies_before)
        self._verify_users_files()
        self._has_run_harmlessly = True

    def _verify_users_files(self) -> None:
        self._changes.verify(self._surroundings.ranks, self._surroundings.warn)

    def _read_outputs(self, attempt: Attempt, point: Point) -> dict[str, Any]:
        """Return the attempt's values by name, with a fit's simulated series."""
        self._values.find_all(attempt, point, self._surroundings.warn)
        outputs: dict[str, Any] = {name: attempt.found[name].value for name in self._values.sources}
        if self.groups:
            for group in self.groups:
                attempt.read_series(group, lambda source: self._values.find(source, attempt, point))
            outputs[SERIES] = np.concatenate([match.values for match in attempt.matched.values()])
        elif OBJECTIVE in outputs and self._sign * outputs[OBJECTIVE] == -math.inf:  # nothing could beat it
            raise EvaluationError(f"the value is {outputs[OBJECTIVE]}, which is no result")
        return outputs

    def hold_files(self, number: int | None) -> None:
        attempt = self.last
        if attempt is None:
            return
        self.last = None
        if number is None:
            attempt.discard()
        else:
            attempt.collect(self._last_copies)
            self._folders.hold(attempt.folder, number)

    def drop_files(self, number: int) -> None:
        self._folders.drop(number)

    def publish_files(self, best: Evaluation, x: Mapping[str, Any]) -> None:
        try:
            self._folders.publish(best.number, {**to_record(best, with_arrays=False), "x": x})
        except OSError as error:
            self._surroundings.warn(f"cannot keep the best evaluation's folder: {error.strerror}.")


def _result_files(settings: ProgramSettings, values: Values) -> list[str]:
    """Return the files that values or series are read from, each once, by name in an evaluation's folder."""
    files = [source.file for source in values.sources.values()]
    files += [spec.simulated.file for spec in settings.observations]
    names = [inner_name(file, "the file of a value") for file in files if file]
    return list(dict.fromkeys(names))


def _open_folders(surroundings: Surroundings) -> Folders:
    """Return the folders beside the run file, or temporary ones. The root removes what killed jobs left."""
    run_file = surroundings.run_file or Path(tempfile.mkdtemp(prefix="ppso-mpi-"), "run")
    best = Path(f"{run_file}.best")
    if best.exists() and not best_record(best):
        raise InputError(f"{best} is where the best evaluation is kept, but it is not ours. Move it away.")
    folders = Folders(Path(f"{run_file}.work"), best)
    if surroundings.is_root:
        folders.sweep("running")
        folders.remove_work_if_empty()
    return folders
