"""An external program as the objective. No shell takes part, so a value is always one argument."""

import contextlib
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.models.external.processes import STDERR, STDOUT, Runner
from ppso_mpi.models.external.readings import Reading
from ppso_mpi.models.external.template import Template
from ppso_mpi.models.model import EvaluationError, Model, SetupError
from ppso_mpi.problem.constraints import Limits
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.text import decode, read_text

_LARGEST_OUTPUT = 1 << 24  # bytes read, from the end of a file


@dataclass
class ProgramSettings:
    command: list[str]
    folder: Path  # what relative paths start from
    template: Path | None = None
    input: str | None = None
    copy: Sequence[Path] = ()
    timeout: float | None = None
    retries: int = 0
    reading: Reading = Reading()
    constraints: Sequence[tuple[Reading, Limits]] = ()


class Program(Model):
    is_costly = True

    def __init__(self, settings: ProgramSettings, space: Space) -> None:
        self._settings = settings
        self._readings = [settings.reading, *(reading for reading, _ in settings.constraints)]
        sample = space.by_name(space.snap_to_valid(space.low[None])[0])
        self._input, text = "", ""
        if settings.template:
            self._input = settings.input or _input_name(settings.template)
            text = read_text(settings.template, errors="surrogateescape")  # a legacy code page passes through
        elif settings.input:
            raise InputError("the program has an `input` name but no `template` to fill it from. Add one.")
        own_files = [self._input, *(reading.file or "" for reading in self._readings)]
        for name in own_files:
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"{name} must lie inside the evaluation's own folder. Give a relative name.")
        for path in settings.copy:
            if not path.exists():
                raise InputError(f"{path}, listed under `copy`, does not exist. Check the path.")
        local = {Path(name) for name in (*own_files, *(path.name for path in settings.copy))}
        self._template = Template(text, sample, str(settings.template))
        self._arguments = [
            Template(self._located(word, local, is_first=k == 0), sample, "the command")
            for k, word in enumerate(settings.command)
        ]
        used = self._template.names.union(*(argument.names for argument in self._arguments))
        self.unused = [
            name for j, name in enumerate(space.names) if space.low[j] < space.high[j] and name not in used
        ]
        self.identity = {
            "kind": "program",
            "name": " ".join(settings.command),
            "template": f"checksum {zlib.crc32(text.encode(errors='surrogateescape')):08x}",
            "readings": [vars(reading) for reading in self._readings],
            "limits": [limits.describe() for _, limits in settings.constraints],
        }

    def _located(self, word: str, local: set[Path], is_first: bool) -> str:
        """The program runs in a folder of its own, so a word that names a file here becomes its full path."""
        flag, equals, name = word.rpartition("=") if word.startswith("-") else ("", "", word)
        if Path(name) in local or name.strip(".") == "" or "{" in word:
            return word
        path = self._settings.folder / name
        if not is_first:
            is_ours = os.path.isfile(path) or ("/" in name and os.path.isdir(path))  # noqa: PTH112, PTH113
            return f"{flag}{equals}{path}" if is_ours else word
        if found := ("/" not in word and shutil.which(word)) or shutil.which(path):
            return str(Path(found).absolute())
        fix = (
            "Make it executable, or put its interpreter first."
            if path.is_file()
            else "Check the name and PATH."
        )
        raise InputError(f"the program {word!r} cannot be run. {fix}")

    def open(self, work_folder: Path | None, poll: Callable[[], bool]) -> None:
        self._work = work_folder or Path(tempfile.mkdtemp(prefix="ppso-mpi-"))
        self._runner = Runner(poll)

    def close(self) -> None:
        self._runner.close()
        with contextlib.suppress(OSError):
            self._work.rmdir()  # only if no failed evaluation was kept

    def evaluate(self, space: Space, settled: Floats) -> tuple[Floats, Floats]:
        values = np.array([self._with_retries(space.by_name(point)) for point in settled])
        violations = np.zeros(len(values))
        for column, (_, limits) in enumerate(self._settings.constraints, start=1):
            violations += limits.violations(values[:, [column]])
        return values[:, 0], violations

    def _with_retries(self, point: dict[str, object]) -> list[float]:
        for _ in range(self._settings.retries):
            with contextlib.suppress(EvaluationError):
                return self._attempt(point)
        return self._attempt(point)

    def _attempt(self, point: dict[str, object]) -> list[float]:
        folder, keep = self._prepare(point), False
        try:
            self._runner.run(
                [argument.fill(point) for argument in self._arguments], folder, self._settings.timeout
            )
            return [reading.value(_output(folder, reading.file or STDOUT)) for reading in self._readings]
        except EvaluationError as error:
            keep = True
            complaint = (
                _output(folder, STDERR).strip().splitlines()[-1:] if (folder / STDERR).exists() else []
            )
            said = "".join(f"; it said {line[:300]!r}" for line in complaint)
            raise EvaluationError(f"{error}{said}; its files are in {folder}") from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _prepare(self, point: dict[str, object]) -> Path:
        try:
            self._work.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="eval-", dir=self._work))
            for path in self._settings.copy:
                (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
            if self._input:
                (folder / self._input).parent.mkdir(parents=True, exist_ok=True)
                (folder / self._input).write_text(self._template.fill(point), "utf-8", "surrogateescape")
        except OSError as error:
            raise SetupError(f"cannot prepare a folder in {self._work}: {error}. Free some space.") from None
        return folder


def _input_name(template: Path) -> str:
    return template.stem if template.suffix.lower() in (".template", ".tmpl", ".tpl") else template.name


def _output(folder: Path, name: str) -> str:
    try:
        with (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LARGEST_OUTPUT, 0))
            return decode(file.read(), errors="replace")
    except OSError:
        raise EvaluationError(f"the program exited 0 but did not write {name}") from None
