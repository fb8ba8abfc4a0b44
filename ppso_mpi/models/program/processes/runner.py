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
from typing import BinaryIO, NamedTuple

import psutil

from ppso_mpi.errors import Abandoned, EvaluationError, InputError
from ppso_mpi.models.program.processes import reaper

# Why a command may fail to start: through no fault of its own, or because of a script's first line.
_OUT_OF_RESOURCES = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ETXTBSY)
_BAD_INTERPRETER = (errno.ENOENT, errno.ENOEXEC)

# The pause between two looks at a command grows with the time waited, so that a quick one is not held up.
_MIN_PAUSE_SECONDS = 2e-4
_MAX_PAUSE_SECONDS = 0.05
_PAUSE_PER_SECOND_WAITED = 0.02

_READ_BYTES = 1 << 16  # from a pipe at a time
_MAX_FINAL_READS = 64  # enough to empty the pipes, but not for all that a stray child may go on writing


class Capture(NamedTuple):
    """The files that receive what a command prints."""

    stdout: Path
    stderr: Path


class _Pipes:
    """Copies a command's output from its pipes into files."""

    def __init__(self, files: Mapping[int, BinaryIO]) -> None:
        self._files = dict(files)  # by the descriptor of each pipe that is still open

    @property
    def are_open(self) -> bool:
        return bool(self._files)

    def forward(self, seconds: float) -> bool:
        """Wait up to `seconds` for output, and copy it. Return whether any came, or a pipe closed."""
        if not self.are_open:
            time.sleep(seconds)
            return False
        poller = select.poll()
        for pipe in self._files:
            poller.register(pipe, select.POLLIN)
        ready = poller.poll(1000 * seconds)
        for pipe, _ in ready:
            if data := os.read(pipe, _READ_BYTES):
                self._files[pipe].write(data)
                self._files[pipe].flush()
            else:
                del self._files[pipe]
        return bool(ready)

    def drain(self) -> None:
        """Copy what is left in the pipes, without waiting for more."""
        for _ in range(_MAX_FINAL_READS):
            if not self.forward(0):
                break


class Runner:
    """Runs commands one at a time. A helper process ends what is left of them, even if this one is killed."""

    def __init__(self, environment: Mapping[str, str], is_stop_requested: Callable[[], bool]) -> None:
        self._environment = environment
        self._is_stop_requested = is_stop_requested
        self._mark_prefix = uuid.uuid4().hex
        self._command_numbers = itertools.count()
        # -P keeps this folder, with its modules' common names, off the reaper's import path.
        self._reaper = subprocess.Popen(
            [sys.executable, "-P", reaper.__file__, self._mark_prefix],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def run(self, words: list[str], folder: Path, capture: Capture, deadline: float) -> int | None:
        """Run a command in `folder`. Return its exit status, or None if it was still running at `deadline`.

        Its output reaches the files of `capture` through pipes, so that a full disk raises here, and does not
        cut a number short in silence.
        """
        mark = f"{self._mark_prefix}.{next(self._command_numbers)}."
        with (
            capture.stdout.open("wb") as stdout_file,
            capture.stderr.open("wb") as stderr_file,
            self._start(words, folder, mark) as process,
        ):
            assert process.stdout and process.stderr
            pipes = _Pipes({process.stdout.fileno(): stdout_file, process.stderr.fileno(): stderr_file})
            try:
                status = self._wait(process, pipes, deadline)
            finally:
                _kill_tree(process, mark)
            pipes.drain()
        return status

    def _start(self, words: list[str], folder: Path, mark: str) -> subprocess.Popen[bytes]:
        """Start a command in a process group of its own, with `mark` in its environment for the reaper."""
        try:
            return subprocess.Popen(
                words,
                cwd=folder,
                env={**self._environment, reaper.MARK_VARIABLE: mark, "PWD": str(folder)},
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
            message = f"{words[0]} could not be started: {error.strerror}"
            if error.errno in _BAD_INTERPRETER:
                message += " (does its first line start with #! and end without CRLF?)"
            raise EvaluationError(message) from None

    def _wait(self, process: subprocess.Popen[bytes], pipes: _Pipes, deadline: float) -> int | None:
        """Forward the command's output until it exits, and return its status, or None at `deadline`."""
        started_at = time.monotonic()
        last_open_at = started_at
        while process.poll() is None:
            now = time.monotonic()
            if now >= deadline:
                return None
            # A scheduler signals every process of a job, so nothing that the command prints from now on can
            # be trusted.
            if self._is_stop_requested():
                raise Abandoned
            if pipes.are_open:
                last_open_at = now
                waited = now - started_at
            else:  # it is probably about to exit, so the pauses begin short again
                waited = now - last_open_at
            pipes.forward(min(_MIN_PAUSE_SECONDS + _PAUSE_PER_SECOND_WAITED * waited, _MAX_PAUSE_SECONDS))
        return process.returncode

    def close(self) -> None:
        """Have the reaper end whatever the commands left running, and wait for it."""
        self._reaper.communicate()


def _kill_tree(process: subprocess.Popen[bytes], mark: str) -> None:
    """Kill a command's process group. If the command is cut short, also kill the processes that left it."""
    is_cut_short = process.poll() is None
    if is_cut_short:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    if is_cut_short:
        reaper.kill_marked(mark)
