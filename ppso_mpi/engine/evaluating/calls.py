"""One call of the model, and what becomes of an error in it: raised, skipped or waited out."""

import errno
import time
import traceback

from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.monitor import Monitor
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import Abandoned, EvaluationError, InputError, MachineError, RunError
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.swarm.scores import Floats

SLOW_SECONDS = 1e-3  # an evaluation worth a line in the log, and worth handing to another rank
MACHINE_PATIENCE_SECONDS = 30.0
_OF_THE_MACHINE = (errno.ENOSPC, errno.EDQUOT, errno.ESTALE, errno.EIO)


class Caller:
    def __init__(self, problem: Problem, interruption: Interruption, monitor: Monitor) -> None:
        self._problem, self._model = problem, problem.model
        self._interruption, self._monitor = interruption, monitor

    def call(self, points: Floats) -> tuple[Outputs, str | None, float]:
        """The outputs or the skipped error, and the time taken. A full disk is waited out for a while."""
        signals, deadline = self._interruption.signals, 0.0
        while True:
            error: Exception | None = None
            outputs, started = {}, time.perf_counter()
            try:
                signals.may_break_in = self._interruption.may_abandon
                outputs = self._problem.evaluate(points)
            except ReturnError:
                raise
            except SystemExit as stop:  # left alone, it would end this rank quietly, perhaps with status 0
                error = RuntimeError(f"the objective called sys.exit({stop.code!r})").with_traceback(
                    stop.__traceback__
                )
            except Exception as raised:
                error = raised
            finally:
                signals.may_break_in = False
            seconds = time.perf_counter() - started
            if self._interruption.has_broken_in:  # and the objective caught that
                raise Abandoned
            if error is None and seconds < SLOW_SECONDS and not self._model.is_costly:
                return outputs, None, seconds
            self._interruption.review(seconds, error)
            if error is None:
                return outputs, None, seconds
            if not self._is_of_the_machine(error):
                return {}, self._skipped(error, points), seconds
            deadline = self._wait_out(error, deadline)

    def _is_of_the_machine(self, error: BaseException) -> bool:
        """Unless errors are skipped, one in the user's code shows its traceback like any other."""
        is_disk = isinstance(error, OSError) and error.errno in _OF_THE_MACHINE
        return isinstance(error, MachineError) or (is_disk and self._problem.skips_errors)

    def _wait_out(self, error: BaseException, deadline: float) -> float:
        deadline = deadline or time.monotonic() + MACHINE_PATIENCE_SECONDS
        if time.monotonic() > deadline:
            raise RunError(f"{error}. No point is marked as failed for it: free some space, and resume.")
        self._monitor.warn(f"{error}. Trying again for {MACHINE_PATIENCE_SECONDS:g} s.", topic="machine")
        for _ in range(10):
            time.sleep(0.05)
            if self._interruption.poll():
                raise Abandoned
        return deadline

    def _skipped(self, error: BaseException, points: Floats) -> str:
        """What the log says of an error. Raises it, unless errors are skipped."""
        if isinstance(error, InputError) and self._model.is_costly:  # the set-up is at fault, not the point
            raise error
        if not self._problem.skips_errors:
            if isinstance(error, EvaluationError):
                raise RunError(
                    f"an evaluation failed: {error}, at x = {self._problem.show(points[0])}. "
                    "To carry on past failures, use --on-error skip."
                )
            error.add_note(
                f"ppso-mpi was evaluating x = {self._problem.show(points[0])}"
                + " and others" * (len(points) > 1)
            )
            raise error
        if isinstance(error, EvaluationError):
            return str(error)
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
