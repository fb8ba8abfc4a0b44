"""Combine parts that no paper combined, and add one of your own.

python examples/custom_algorithm.py
"""

from dataclasses import dataclass

import numpy as np

from ppso_mpi import minimize
from ppso_mpi.parts import Adaptive, Algorithm, Flight, Hypercube, Part, SharedVelocity, Swarms


@dataclass
class Scouts(Part):
    """A swarm that has not improved since the last look sends its worst particles to random places."""

    scout_every: int = 25  # fields are options, as in options={"scout_every": 10}
    scouts: int = 3

    def period(self) -> int:
        return self.scout_every

    def start(self, swarms: Swarms) -> None:
        swarms.remember("last_best", np.inf)  # one value per swarm, saved in checkpoints

    def act(self, swarms: Swarms) -> None:
        best, last = swarms.state.leader_score[:, 1], swarms.memory["last_best"]
        stalled = np.flatnonzero(best >= last)
        places = swarms.low + (swarms.high - swarms.low) * swarms.uniform(self.scouts, swarms.dimensions)
        swarms.place(stalled[:, None], swarms.worst(self.scouts)[stalled], swarms.confine(places[stalled]))
        last[:] = best


ALGORITHM = Algorithm(
    Flight(vmax="20%", topology="ring"), Adaptive(), SharedVelocity(0.1), Hypercube(), Scouts()
)

if __name__ == "__main__":
    result = minimize("shifted-ackley", [(-32, 32)] * 10, algorithm=ALGORITHM, swarms=4, seed=1, steps=600)
    print(f"best {result.fun:.3g}")
