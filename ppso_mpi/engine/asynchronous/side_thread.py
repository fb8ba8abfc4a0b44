"""A thread that looks after a rank's messages while its main thread evaluates."""

import sys
import threading
import time
from collections.abc import Callable
from types import TracebackType

# Another thread has to wait this long for the interpreter, each time, while plain Python code runs.
_SWITCH_SECONDS = 1e-4
_LATENESS_ALLOWED_SECONDS = 0.01  # a thread that wakes this late has only been slow to be scheduled


class SideThread:
    """Calls `duty` every `period` seconds within its context. An error in it is raised on leaving.

    `afterwards` is called after each round, and told whether the duty has failed. It can end the evaluation.

    Attributes:
        blocked_seconds: For how long the main thread let this one not run.
    """

    def __init__(
        self, duty: Callable[[], object], afterwards: Callable[[bool], object], period: float
    ) -> None:
        self.blocked_seconds = 0.0
        self._duty = duty
        self._afterwards = afterwards
        self._period = period
        self._has_ended = threading.Event()
        self._error: BaseException | None = None
        self._usual_switch_seconds = sys.getswitchinterval()
        self._thread = threading.Thread(target=self._repeat, args=(time.perf_counter(),), daemon=True)

    def __enter__(self) -> None:
        sys.setswitchinterval(min(self._usual_switch_seconds, _SWITCH_SECONDS))
        self._thread.start()

    def __exit__(self, kind: type[BaseException] | None, _: object, __: TracebackType | None) -> None:
        self._has_ended.set()
        self._thread.join()
        sys.setswitchinterval(self._usual_switch_seconds)
        if self._error and kind is None:
            raise self._error

    def _repeat(self, asleep_since: float) -> None:
        while True:
            is_last = self._has_ended.wait(self._period)
            lateness = time.perf_counter() - asleep_since - self._period
            self.blocked_seconds += max(lateness - _LATENESS_ALLOWED_SECONDS, 0.0)
            if is_last:
                return
            if self._error is None:
                try:
                    self._duty()
                except BaseException as error:
                    self._error = error
            self._afterwards(self._error is not None)
            asleep_since = time.perf_counter()
