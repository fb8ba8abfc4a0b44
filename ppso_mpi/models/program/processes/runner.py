"""Running one external command, and leaving nothing of it behind."""

import contextlib
import errno
import itertools
import os
import select
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

import psutil

from ppso_mpi.errors import Abandoned, EvaluationError, InputError
from ppso_mpi.models.program.processes import reaper

_OUT_OF_RESOURCES = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ETXTBSY)


class Runner:
    def __init__(self, environment: Mapping[str, str], poll: Callable[[], bool]) -> None:
        self._environment, self._poll = environment, poll
        self._mark, self._serials = uuid.uuid4().hex, itertools.count()
        # -P keeps this folder, with its modules' common names, off the reaper's import path.
        self._reaper = subprocess.Popen(
            [sys.executable, "-P", reaper.__file__, self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def run(
        self, arguments: list[str], folder: Path, streams: tuple[Path, Path], deadline: float
    ) -> int | None:
        """The exit status, or None if it was still running at `deadline`.

        Its stdout and stderr reach `streams` through pipes, so that a full disk raises here, and does not cut
        a number short in silence.
        """
        mark = f"{self._mark}.{next(self._serials)}."
        with (
            streams[0].open("wb") as out,
            streams[1].open("wb") as err,
            self._start(arguments, folder, mark) as process,
        ):
            assert process.stdout and process.stderr
            sinks: dict[int, BinaryIO] = {process.stdout.fileno(): out, process.stderr.fileno(): err}
            try:
                status = self._wait(process, sinks, deadline)
            finally:
                self._end(process, mark)
            for _ in range(64):  # what is left in the pipes, but not all that a stray child may go on writing
                if not _forward(sinks, 0):
                    break
        return status

    def _start(self, arguments: list[str], folder: Path, mark: str) -> subprocess.Popen[bytes]:
        try:
            return subprocess.Popen(
                arguments,
                cwd=folder,
                env={**self._environment, reaper.MARK: mark, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except ValueError as error:
            raise InputError(f"the command cannot be passed on ({error}). Use a UTF-8 locale.") from None
        except OSError as error:
            if error.errno in _OUT_OF_RESOURCES:
                raise
            hint = " (does its first line start with #! and end without CRLF?)" * (error.errno in (2, 8))
            raise EvaluationError(f"{arguments[0]} could not be started: {error.strerror}{hint}") from None

    def _wait(
        self, process: subprocess.Popen[bytes], sinks: dict[int, BinaryIO], deadline: float
    ) -> int | None:
        began = closed = time.monotonic()
        while (status := process.poll()) is None and (now := time.monotonic()) < deadline:
            # A scheduler signals every process of a job, so nothing that it prints from now on can
            # be trusted.
            if self._poll():
                raise Abandoned
            closed = now if sinks else closed
            _forward(sinks, min(2e-4 + (now - (began if sinks else closed)) / 50, 0.05))
        return status

    def _end(self, process: subprocess.Popen[bytes], mark: str) -> None:
        is_running = process.poll() is None
        if is_running:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        child.kill()
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if is_running:
            reaper.end_marked(mark)

    def close(self) -> None:
        self._reaper.communicate()


def _forward(sinks: dict[int, BinaryIO], seconds: float) -> bool:
    """Wait up to `seconds` for output, and copy it. A pipe that has closed is dropped from `sinks`."""
    if not sinks:
        time.sleep(seconds)
        return False
    pipes = select.poll()
    for pipe in sinks:
        pipes.register(pipe, select.POLLIN)
    ready = pipes.poll(1000 * seconds)
    for pipe, _ in ready:
        if data := os.read(pipe, 1 << 16):
            sinks[pipe].write(data)
            sinks[pipe].flush()
        else:
            del sinks[pipe]
    return bool(ready)
