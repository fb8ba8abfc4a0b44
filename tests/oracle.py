"""The papers' equations in plain NumPy and Python integers, sharing no code with the package."""

import copy

import numpy as np

from ppso_mpi.engine.search import Scored, next_batch
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import scored

MASK = 2**64 - 1


class SplitMix64:
    def __init__(self, state):
        self.state = int(state)

    def bits(self):
        self.state = z = (self.state + 0x9E3779B97F4A7C15) & MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
        return z ^ (z >> 31)

    def factors(self, shape, pulls):
        """r1, r2 and r3 for each particle and coordinate."""
        draws = np.array([self.bits() for _ in range(np.prod(shape))], dtype=np.uint64).reshape(shape)
        if pulls == 2:
            return (draws >> 32) / 2**32, (draws & (2**32 - 1)) / 2**32, 0.0
        return [((draws >> start) & (2**21 - 1)) / 2**21 for start in (42, 21, 0)]


def bumpy(points):
    return np.sum((points - 3.0) ** 2 - 40 * np.cos(points), axis=-1)


class Stepper:
    """A search that a test advances by hand, with its state open to view."""

    def __init__(self, algorithm, dimensions=5, swarms=4, particles=6, steps=20, team=None, **options):
        team = team or Team()
        sizes = {"swarms": swarms, "particles": particles, "steps": steps, "seed": 11}
        box = [(-100, 100)] * dimensions
        setup = Setup(Settings(bumpy, box, algorithm=algorithm, options=options, **sizes), team)
        self.search = setup.search(setup.begin())
        self.swarms, self.state = self.search.swarms, self.search.swarms.state

    def step(self):
        """Returns the state from before the step, and the batches that it evaluated."""
        before, batches = self.copy(), []
        steps = self.search.step()
        batch = next(steps)
        while batch is not None:
            batches.append(copy.deepcopy(batch))
            batch = next_batch(steps, Scored(scored(bumpy(batch.points), 0.0)))
        return before, batches

    def copy(self):
        return copy.deepcopy(self.state)


def flight(
    before, swarm, inertia, c1, c2, c3=0.0, share=0.0, activity=None, vmax=np.inf, near=None, per=None
):
    """One swarm's next positions and velocities."""
    x, v = before.position[swarm], before.velocity[swarm]
    r1, r2, r3 = SplitMix64(before.stream[swarm]).factors((len(x), per or x.shape[1]), 3 if c3 else 2)
    own = before.personal_best[swarm]
    near = before.leader[swarm] if near is None else near
    far = before.leader[before.leader_score[:, 1].argmin()]
    v = np.clip(inertia * v + c1 * r1 * (own - x) + c2 * r2 * (near - x) + c3 * r3 * (far - x), -vmax, vmax)
    if activity:
        v = v * activity * np.sqrt(v.size / np.sum(v**2))
    return x + share * v.mean(axis=0) + v, v
