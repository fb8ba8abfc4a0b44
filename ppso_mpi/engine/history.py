"""Bounded history: when the buffer is full, every second row goes and the stride doubles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.layout import GAUGES, HistoryBuffer
from ppso_mpi.swarm.scores import ranking

_TRACKED_PARTICLES = 16


class History:
    def __init__(self, swarms: Swarms) -> None:
        self._swarms = swarms
        self._rows = 512 if swarms.count <= 32 else 128 if swarms.count <= 256 else 32
        tracked = min(swarms.particles, _TRACKED_PARTICLES) if swarms.dimensions == 2 else 0
        shape = (len(swarms), self._rows + 1)  # the extra row is for a last step that falls between strides
        self.buffer = HistoryBuffer(np.zeros((*shape, len(GAUGES))), np.zeros((*shape, tracked, 2)), 1)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"tape": self.buffer.gauges[:, :-1], "tape_positions": self.buffer.positions[:, :-1]}

    def rewind(self) -> None:
        """Find the stride again, after the state was restored."""
        self.buffer = self.buffer._replace(stride=1)
        while self._swarms.step > self.last_step:
            self.buffer = self.buffer._replace(stride=2 * self.buffer.stride)

    @property
    def last_step(self) -> int:
        """The last step that fits at the present stride."""
        return self._rows * self.buffer.stride

    def make_room(self, step: int) -> None:
        if step > self.last_step:
            for array in (self.buffer.gauges, self.buffer.positions):
                array[:, : self._rows // 2] = array[:, : self._rows : 2]
                array[:, self._rows // 2 :] = 0
            self.buffer = self.buffer._replace(stride=2 * self.buffer.stride)

    def record(self) -> None:
        swarms = self._swarms
        row, between = divmod(swarms.step - 1, self.buffer.stride)
        if not between:
            kernels.record(swarms.state, swarms.rules, self.buffer, swarms.step, row)

    def gather(self, sign: float) -> dict[str, NDArray[Any]]:
        """Columns of (rows, swarms), ending at the present step, on every rank."""
        swarms = self._swarms
        steps = np.arange(1, swarms.step + 1, self.buffer.stride)
        rows = np.arange(len(steps))
        if swarms.step and steps[-1] != swarms.step:
            kernels.record(swarms.state, swarms.rules, self.buffer, swarms.step, self._rows)
            steps, rows = np.append(steps, swarms.step), np.append(rows, self._rows)
        gauges = swarms.team.allgather_rows(self.buffer.gauges[:, rows]).transpose(2, 1, 0).copy()
        history = dict(zip(GAUGES, gauges))
        leading = ranking(np.stack((history["violation"], history["best"]), axis=-1))[:, 0]
        history["best"] *= sign
        history.update(step=steps, fun=history["best"][np.arange(len(steps)), leading])
        if self.buffer.positions.shape[2]:
            history["positions"] = swarms.team.allgather_rows(self.buffer.positions[:, rows]).swapaxes(0, 1)
        return history
