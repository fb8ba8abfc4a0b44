"""One call of the model, and what becomes of an error in it: raised, skipped or waited out."""

import errno
import time
import traceback

from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.feedback.monitor import Monitor
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import Abandoned, EvaluationError, InputError, MachineError, RunError
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.search_space.point_text import point_text
from ppso_mpi.swarm.scores import Floats

SLOW_SECONDS = 1e-3  # an evaluation worth a line in the log, and worth handing to another rank
MACHINE_PATIENCE_SECONDS = 30.0  # how long to keep trying when the machine is at fault, as with a full disk
# Between two tries, look for a request to stop this many times, at this interval.
_POLLS_BETWEEN_TRIES = 10
_POLL_SECONDS = 0.05
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.ESTALE, errno.EIO)


class Caller:
    """Evaluates points, and deals with the errors and signals that may cut an evaluation short."""

    def __init__(self, problem: Problem, interruption: Interruption, monitor: Monitor) -> None:
        self._problem = problem
        self._model = problem.model
        self._interruption = interruption
        self._monitor = monitor

    def call(self, points: Floats) -> tuple[Outputs, str | None, float]:
        """Evaluate the points, and return their outputs, the text of a skipped error, and the seconds taken.

        After an error there are no outputs. One that is the machine's fault is waited out for a while.
        """
        deadline = None
        while True:
            outputs, error, seconds = self._try_once(points)
            if self._interruption.has_broken_in:  # and the objective caught the exception
                raise Abandoned
            if error is not None or seconds >= SLOW_SECONDS or self._model.is_expensive:
                self._interruption.review(seconds, error)
            if error is None:
                return outputs, None, seconds
            if not self._is_machines_fault(error):
                self._raise_unless_skipped(error, points)
                return {}, _describe_for_log(error), seconds
            if deadline is None:
                deadline = time.monotonic() + MACHINE_PATIENCE_SECONDS
            self._wait_to_try_again(error, deadline)

    def _try_once(self, points: Floats) -> tuple[Outputs, Exception | None, float]:
        """Evaluate the points, and return their outputs, any exception, and the seconds taken."""
        signals = self._interruption.signals
        outputs: Outputs = {}
        error: Exception | None = None
        started = time.perf_counter()
        try:
            signals.may_break_in = self._interruption.may_abandon
            outputs = self._problem.evaluate(points)
        except ReturnError:
            raise
        except SystemExit as stop:  # left alone, it would end this rank quietly, perhaps with status 0
            error = RuntimeError(f"the objective called sys.exit({stop.code!r})")
            error.__traceback__ = stop.__traceback__
        except Exception as raised:
            error = raised
        finally:
            signals.may_break_in = False
        return outputs, error, time.perf_counter() - started

    def _is_machines_fault(self, error: Exception) -> bool:
        if isinstance(error, MachineError):
            return True
        # Unless errors are skipped, a disk error in the user's code shows its traceback like any other.
        return self._problem.skips_errors and isinstance(error, OSError) and error.errno in _DISK_ERRORS

    def _wait_to_try_again(self, error: Exception, deadline: float) -> None:
        """Warn of the machine's error and pause, or end the run if the deadline has passed."""
        if time.monotonic() > deadline:
            raise RunError(f"{error}. No point is marked as failed for it: free some space, and resume.")
        self._monitor.warn(f"{error}. Trying again for {MACHINE_PATIENCE_SECONDS:g} s.", topic="machine")
        for _ in range(_POLLS_BETWEEN_TRIES):
            time.sleep(_POLL_SECONDS)
            if self._interruption.poll():
                raise Abandoned

    def _raise_unless_skipped(self, error: Exception, points: Floats) -> None:
        """Raise an evaluation's error, with the point at which it came, unless the run may go on past it."""
        if (
            isinstance(error, InputError) and self._model.is_expensive
        ):  # the set-up is at fault, not the point
            raise error
        if self._problem.skips_errors:
            return
        x = point_text(self._problem.space, points[0])
        if isinstance(error, EvaluationError):
            raise RunError(
                f"an evaluation failed: {error}, at x = {x}. To carry on past failures, use --on-error skip."
            )
        others = " and others" if len(points) > 1 else ""
        error.add_note(f"ppso-mpi was evaluating x = {x}{others}")
        raise error


def _describe_for_log(error: Exception) -> str:
    """Return an error's text. For one from the user's code, add its type and where it was raised."""
    if isinstance(error, EvaluationError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
