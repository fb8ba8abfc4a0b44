"""History in bounded memory: when the buffer is full, every second row goes and the stride doubles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.layout import GAUGES, HistoryBuffer
from ppso_mpi.swarm.scores import Ints, ranking

_TRACKED_PARTICLES = 16  # how many of each swarm have their positions kept, in a two-dimensional problem
# (most swarms, rows for each): the more swarms there are, the fewer steps are kept.
_ROWS_BY_SWARM_COUNT = ((32, 512), (256, 128))
_FEWEST_ROWS = 32  # with more swarms than those


def _rows_for(swarm_count: int) -> int:
    for most_swarms, rows in _ROWS_BY_SWARM_COUNT:
        if swarm_count <= most_swarms:
            return rows
    return _FEWEST_ROWS


class History:
    """Records the gauges of this rank's swarms at step 1, and at every `stride` steps from there."""

    def __init__(self, swarms: Swarms) -> None:
        self._swarms = swarms
        self._rows = _rows_for(swarms.count)
        tracked = min(swarms.particles, _TRACKED_PARTICLES) if swarms.dimensions == 2 else 0
        shape = (len(swarms), self._rows + 1)  # the spare row is for a last step that falls between strides
        self.buffer = HistoryBuffer(
            gauges=np.zeros((*shape, len(GAUGES))), positions=np.zeros((*shape, tracked, 2)), stride=1
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return views of what a checkpoint keeps, which is all but the spare row, by their stored names."""
        return {"tape": self.buffer.gauges[:, :-1], "tape_positions": self.buffer.positions[:, :-1]}

    def rewind(self) -> None:
        """Work out the stride from the swarms' step, after their state was restored."""
        self.buffer = self.buffer._replace(stride=1)
        while self._swarms.step > self.last_step:
            self._double_stride()

    @property
    def last_step(self) -> int:
        """The last step that fits at the present stride."""
        return self._rows * self.buffer.stride

    def make_room(self, step: int) -> None:
        """Drop every second row and double the stride, if this step would not fit."""
        if step <= self.last_step:
            return
        half = self._rows // 2
        for array in (self.buffer.gauges, self.buffer.positions):
            array[:, :half] = array[:, : self._rows : 2]
            array[:, half:] = 0
        self._double_stride()

    def _double_stride(self) -> None:
        self.buffer = self.buffer._replace(stride=2 * self.buffer.stride)

    def record(self) -> None:
        """Record the present step, unless it falls between strides."""
        row, remainder = divmod(self._swarms.step - 1, self.buffer.stride)
        if remainder == 0:
            self._record_in(row)

    def _record_in(self, row: int) -> None:
        swarms = self._swarms
        kernels.record(swarms.state, swarms.rules, self.buffer, 0, len(swarms), swarms.step, row)

    def gather(self, sign: float) -> dict[str, NDArray[Any]]:
        """Return the history of all swarms, up to the present step. Every rank must call this.

        Each gauge has the shape (rows, swarms). `step` and `fun`, the leading swarm's value, have one entry
        for each row. `sign` turns the minimised values back into the user's.
        """
        team = self._swarms.team
        steps, rows = self._record_up_to_present()
        by_swarm = team.allgather_rows(self.buffer.gauges[:, rows])
        by_gauge = by_swarm.transpose(2, 1, 0).copy()
        history = dict(zip(GAUGES, by_gauge))
        scores = np.stack((history["violation"], history["best"]), axis=-1)
        leading_swarm = ranking(scores)[:, 0]
        history["best"] *= sign
        history["step"] = steps
        history["fun"] = history["best"][np.arange(len(steps)), leading_swarm]
        _, _, tracked, _ = self.buffer.positions.shape
        if tracked:
            history["positions"] = team.allgather_rows(self.buffer.positions[:, rows]).swapaxes(0, 1)
        return history

    def _record_up_to_present(self) -> tuple[Ints, Ints]:
        """Return the recorded steps and their rows, with the present step in the spare row if it has none."""
        present = self._swarms.step
        steps = np.arange(1, present + 1, self.buffer.stride)
        rows = np.arange(len(steps))
        if present == 0 or steps[-1] == present:
            return steps, rows
        spare_row = self._rows
        self._record_in(spare_row)
        return np.append(steps, present), np.append(rows, spare_row)
