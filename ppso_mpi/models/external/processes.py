"""Running one external command, and leaving nothing of it behind."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path

import psutil

from ppso_mpi.errors import Abandoned
from ppso_mpi.models.external import reaper
from ppso_mpi.models.model import EvaluationError
from ppso_mpi.signals import STOP_SIGNALS

STDOUT, STDERR = "stdout.txt", "stderr.txt"
# With these set, a program that uses MPI would try to join our job.
_LAUNCHER_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "PRTE_",
    "ORTE_",
    "HYDRA_",
    "HYDI_",
    "MPI_LOCAL",
    "SLURM_STEP_",
)


class Runner:
    def __init__(self, poll: Callable[[], bool]) -> None:
        self._poll = poll
        self._mark, self._serials = uuid.uuid4().hex, itertools.count()
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(_LAUNCHER_PREFIXES) or name.startswith("OMPI_ALLOW_")
        }
        # -P keeps this folder, with its modules' common names, off the reaper's import path.
        self._reaper = subprocess.Popen(
            [sys.executable, "-P", reaper.__file__, self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def run(self, arguments: list[str], folder: Path, timeout: float | None) -> None:
        mark = f"{self._mark}.{next(self._serials)}."
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env={**self._environment, reaper.MARK: mark, "PWD": str(folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                hint = " (does its first line start with #! and end without CRLF?)" * (error.errno in (2, 8))
                raise EvaluationError(
                    f"{arguments[0]} could not be started: {error.strerror}{hint}"
                ) from None
        try:
            status = self._wait(process, timeout)
        finally:
            self._end(process, mark)
        # A scheduler signals every process of a job. Such an end says nothing about the point.
        if status != 0 and self._is_stopping(status):
            raise Abandoned
        if status is None:
            raise EvaluationError(f"the program timed out after {timeout:g} s")
        if status < 0:
            raise EvaluationError(f"the program was killed by signal {-status} ({signal.strsignal(-status)})")
        if status:
            raise EvaluationError(f"the program exited with status {status}")

    def _is_stopping(self, status: int | None) -> bool:
        if status is None or not any(status in (-number, 128 + number) for number in STOP_SIGNALS):
            return False
        time.sleep(0.2)  # our own signal may be just behind the program's
        return self._poll()

    def _wait(self, process: subprocess.Popen[bytes], timeout: float | None) -> int | None:
        began = time.monotonic()
        while (status := process.poll()) is None:
            waited = time.monotonic() - began
            if timeout is not None and waited > timeout:
                break
            self._poll()
            time.sleep(min(5e-4 + waited / 50, 0.05))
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
