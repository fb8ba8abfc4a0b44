"""Running external commands, and leaving nothing of them behind."""

import contextlib
import errno
import itertools
import os
import select
import signal
import subprocess
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ppso_mpi.errors import Abandoned, EvaluationError, InputError
from ppso_mpi.models.program.processes.ending import MARK_VARIABLE, end_marked
from ppso_mpi.models.program.processes.reaper import start_reaper
from ppso_mpi.models.program.processes.shared_memory import NewSegments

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


class Process:
    """A command that has been started.

    Attributes:
        status: Its exit status, or None if it was still running when `is_over` last looked.
        mark: What it and all that it starts have in their environment.
        pipes: The file for each of its pipes that is still open, by the pipe's descriptor.
    """

    def __init__(
        self, start: Callable[[], subprocess.Popen[bytes]], capture: Capture, mark: str, deadline: float
    ) -> None:
        """Open the files of `capture`, and call `start`."""
        with contextlib.ExitStack() as resources:
            stdout_file = resources.enter_context(capture.stdout.open("wb"))
            stderr_file = resources.enter_context(capture.stderr.open("wb"))
            self._popen = resources.enter_context(start())
            self._resources = resources.pop_all()
        assert self._popen.stdout and self._popen.stderr
        self.pipes: dict[int, BinaryIO] = {
            self._popen.stdout.fileno(): stdout_file,
            self._popen.stderr.fileno(): stderr_file,
        }
        self.status: int | None = None
        self.mark = mark
        self._deadline = deadline
        self._started_at = time.monotonic()
        self._last_open_at = self._started_at

    @property
    def pid(self) -> int:
        return self._popen.pid

    def is_over(self) -> bool:
        """Note its `status`, and return whether it has exited or its time is up."""
        self.status = self._popen.poll()
        return self.status is not None or time.monotonic() >= self._deadline

    def pause(self) -> float:
        """Return how many seconds to wait before the next look at it."""
        now = time.monotonic()
        if self.pipes:
            self._last_open_at = now
            waited = now - self._started_at
        else:  # it is probably about to exit, so the pauses begin short again
            waited = now - self._last_open_at
        return min(_MIN_PAUSE_SECONDS + _PAUSE_PER_SECOND_WAITED * waited, _MAX_PAUSE_SECONDS)

    def close(self) -> None:
        """Kill what is left of its process group, and copy what is in its pipes without waiting for more."""
        with self._resources:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
            self._popen.wait()
            for _ in range(_MAX_FINAL_READS):
                if not _forward([self], 0):
                    break


def _forward(processes: Sequence[Process], seconds: float) -> bool:
    """Wait up to `seconds` for output, and copy it. Return whether any came, or a pipe closed."""
    owners = {pipe: process for process in processes for pipe in process.pipes}
    if not owners:
        time.sleep(seconds)
        return False
    poller = select.poll()
    for pipe in owners:
        poller.register(pipe, select.POLLIN)
    ready = poller.poll(1000 * seconds)
    for pipe, _ in ready:
        files = owners[pipe].pipes
        if data := os.read(pipe, _READ_BYTES):
            files[pipe].write(data)
            files[pipe].flush()
        else:
            del files[pipe]
    return bool(ready)


class Runner:
    """Runs commands side by side. A helper process ends what is left of them, even if this one is killed.

    It then also removes the `scratch` folder, if there is one. The marks of all commands begin with `mark`.
    """

    def __init__(
        self, is_stop_requested: Callable[[], bool], scratch: Path | None = None, mark: str = ""
    ) -> None:
        self._segments = NewSegments()
        self._running: list[Process] = []
        self._is_stop_requested = is_stop_requested
        self._mark_prefix = mark + uuid.uuid4().hex
        self._command_numbers = itertools.count()
        self._reaper = start_reaper(self._mark_prefix, scratch)

    def start(
        self,
        words: list[str],
        folder: Path,
        environment: Mapping[str, str],
        capture: Capture,
        deadline: float,
    ) -> Process:
        """Start a command in `folder`, which may run until `deadline`.

        Its output reaches the files of `capture` through pipes, so that a full disk raises here, and does not
        cut a number short in silence.
        """
        mark = f"{self._mark_prefix}.{next(self._command_numbers)}."
        process = Process(lambda: self._popen(words, folder, environment, mark), capture, mark, deadline)
        self._running.append(process)
        return process

    def _popen(
        self, words: list[str], folder: Path, environment: Mapping[str, str], mark: str
    ) -> subprocess.Popen[bytes]:
        """Start a command in a process group of its own, with `mark` in its environment for the reaper."""
        try:
            return subprocess.Popen(
                words,
                cwd=folder,
                env={**environment, MARK_VARIABLE: mark, "PWD": str(folder)},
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

    def wait_for_any(self) -> Process:
        """Forward the commands' output until one exits or its time is up. End that one, and return it."""
        while True:
            for process in self._running:
                if process.is_over():
                    self._stop([process])
                    self._running.remove(process)
                    process.close()
                    return process
            # A scheduler signals every process of a job, so nothing that a command prints from now on can be
            # trusted.
            if self._is_stop_requested():
                raise Abandoned
            _forward(self._running, min(process.pause() for process in self._running))

    def end_all(self) -> None:
        """End the commands that are still running."""
        self._stop(self._running)
        while self._running:
            with contextlib.suppress(OSError):  # a full disk must not spare the others
                self._running.pop().close()

    def _stop(self, processes: Sequence[Process]) -> None:
        """End those that have not exited, with all that they started. Free the memory of any that failed."""
        if unfinished := [process for process in processes if process.status is None]:
            marks = tuple(process.mark for process in unfinished)
            end_marked(marks, [process.pid for process in unfinished])
        if any(process.status != 0 for process in processes):
            self._segments.remove_unused()

    def close(self) -> None:
        """Have the reaper end whatever the commands left running, and wait for it."""
        self._reaper.communicate()
