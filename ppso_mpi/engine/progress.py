"""The progress display: one live line on a terminal, sparse plain lines in a log."""

import contextlib
import dataclasses
import math
import os
import shutil
import sys
import time
from pathlib import Path

from ppso_mpi.engine.stop_rules import Status
from ppso_mpi.messages import say
from ppso_mpi.parallel.launch import is_launched
from ppso_mpi.settings import Settings

_LAUNCHERS = ("mpirun", "mpiexec", "prterun", "orterun")


def reaches_terminal() -> bool:
    """A rank's own streams say nothing about this, so ask where the launcher's go."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if not is_launched():
        return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
    import psutil

    with contextlib.suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents():
            if parent.name().startswith(_LAUNCHERS):
                return str(Path(f"/proc/{parent.pid}/fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
    return False


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Progress:
    def __init__(self, settings: Settings, start: Status, began: float, ranks: int = 1) -> None:
        self._at_once = min(ranks, (settings.swarms or 1) * (settings.particles or 1))
        self._settings, self._start, self._began = settings, start, began
        self._start_seconds = time.monotonic() - began
        self._live, self._due, self._drawn = reaches_terminal(), 0.0, False
        self._shown = start.nfev

    def update(self, status: Status, is_final: bool = False) -> None:
        if (status.nit > self._start.nit or (is_final and status.nfev > self._start.nfev)) and (
            status.seconds >= self._due or is_final
        ):
            self._show(status, status.nit, is_final)

    def update_within_step(self, status: Status) -> None:
        seconds = time.monotonic() - self._began
        if status.nfev > self._shown and seconds >= max(self._due, self._start_seconds + 1):
            self._show(dataclasses.replace(status, seconds=seconds), status.nit + 1, is_final=False)

    def _show(self, status: Status, step: int, is_final: bool) -> None:
        # In a log, the gap grows with the run, up to five minutes. A line of replayed work starts no gap.
        if status.nfev - status.replayed > self._start.nfev or self._live:
            self._due = status.seconds + (0.1 if self._live else min(max(2.0, status.seconds / 8), 300.0))
        elif not is_final:
            return
        line, self._shown = self._line(status, step, is_final), status.nfev
        if self._live:
            line = f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K"
        say(line, end="" if self._live else "\n")
        self._drawn = self._live

    def end_line(self) -> None:
        if self._drawn:
            say("")
            self._drawn = False

    def _line(self, status: Status, step: int, is_final: bool) -> str:
        settings, start = self._settings, self._start
        fresh = status.nfev - status.replayed - start.nfev  # the log's evaluations took no time
        if (
            step > status.nit and not settings.asynchronous
        ):  # the evaluations that began with the last one are about to end too
            fresh = -(-fresh // self._at_once) * self._at_once
        rate = fresh / max(status.seconds - self._start_seconds, 1e-9)
        counts = [settings.max_evals]
        if settings.steps:
            width = (
                status.nfev / step
                if step == status.nit
                else (settings.swarms or 1) * (settings.particles or 1)
            )
            counts.append(round(settings.steps * width))
        times = [(count - status.nfev) / rate for count in counts if count and rate]
        times += [settings.max_time - status.seconds] if settings.max_time else []
        best = f"best {-status.value if settings.maximize else status.value:.6g}"
        if settings.objectives:
            best = f"front of {max(status.front_size, status.violation == 0):,}"
        fields = [
            f"step {step:,}",
            best + " (infeasible)" * (status.violation > 0)
            if status.violation < math.inf
            else "no value yet",
            f"{status.nfev:,} evals" + (f" ({status.failures:,} failed)" if status.failures else ""),
            f"{rate:,.0f}/s" if rate >= 100 else f"{rate:.3g}/s",
            f"took {clock(status.seconds)}" if is_final or not times else f"{clock(max(min(times), 0))} left",
        ]
        return "  ".join(fields)
