"""The progress display: one live line on a terminal, sparse plain lines in a log."""

import contextlib
import math
import os
import shutil
import sys
from pathlib import Path

from ppso_mpi.engine.stop import Status, StopRules
from ppso_mpi.parallel.launch import is_launched

_LAUNCHERS = ("mpirun", "mpiexec", "prterun", "orterun")


def reaches_terminal() -> bool:
    """A rank's own streams say nothing about this, so ask where the launcher's go."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if not is_launched():
        return sys.stderr.isatty()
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
    def __init__(self, rules: StopRules, sign: float, start: Status) -> None:
        self._rules, self._sign = rules, sign
        self._first_step, self._first_calls, self._began = start.nit, start.nfev, start.seconds
        self._live, self._due, self._drawn = reaches_terminal(), 0.0, False

    def update(self, status: Status, final: bool = False) -> None:
        if status.nit == self._first_step or (status.seconds < self._due and not final):
            return
        # In a log, the gap grows with the run, up to ten minutes.
        self._due = status.seconds + (0.1 if self._live else min(max(2.0, status.seconds / 2), 600.0))
        line = self._line(status, final)
        if self._live:
            line = f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K"
        print(line, end="" if self._live else "\n", file=sys.stderr, flush=True)
        self._drawn = self._live

    def close(self) -> None:
        if self._drawn:
            print(file=sys.stderr, flush=True)
            self._drawn = False

    def _line(self, status: Status, final: bool) -> str:
        rules, spent = self._rules, max(status.seconds - self._began, 1e-9)
        rate = (status.nfev - self._first_calls) / spent
        left = min(
            (rules.steps - status.nit) * spent / (status.nit - self._first_step) if rules.steps else math.inf,
            (rules.max_evals - status.nfev) / rate if rules.max_evals and rate else math.inf,
            rules.max_time - status.seconds if rules.max_time else math.inf,
        )
        fields = [
            f"step {status.nit:,}",
            f"best {self._sign * status.value:.6g}"
            + (" (infeasible)" if 0 < status.violation < math.inf else ""),
            f"{status.nfev:,} evals" + (f" ({status.failures:,} failed)" if status.failures else ""),
            f"{rate:,.0f}/s" if rate >= 100 else f"{rate:.3g}/s",
        ]
        if final or left == math.inf:
            return "  ".join([*fields, f"took {clock(status.seconds)}"])
        return "  ".join([*fields, f"{clock(max(left, 0))} left"])
