"""Standard particle motion, and the parts that add a term to it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Motion, Part, fixed, option
from ppso_mpi.algorithms.pso.asynchronous_swarm import AsynchronousSwarms
from ppso_mpi.algorithms.swarms import Batch, Proposal, Swarms
from ppso_mpi.errors import InputError
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.variables import Real
from ppso_mpi.swarm import kernels, streams
from ppso_mpi.swarm.layout import BOUNDARIES, NO_HISTORY
from ppso_mpi.swarm.scores import Floats, Ints

CONSTRICTED_INERTIA, CONSTRICTED_PULL = 0.729, 1.4955
_NO_WORKSPACE = np.zeros(0)


def _speed_limit(name: str, value: Any) -> Any:
    if value is None or str(value).lower() in ("none", "inf"):
        return None
    if isinstance(value, str) and value.strip().endswith("%"):
        return f"{checks.positive(name, value.strip()[:-1])!r}%"
    if checks.is_sequence(value):
        return [checks.positive(name, each) for each in value]
    return checks.positive(name, value)


def box(name: str, value: Any) -> Any:
    """One (low, high) pair for all variables, or one each."""
    if value is None:
        return None
    if not checks.is_sequence(value) or len(value) == 0:
        raise InputError(f"{name} must be [low, high], or one such pair per variable, not {value!r}.")
    if checks.is_sequence(value[0]):
        return [checks.pair_of(checks.number)(name, each) for each in value]
    return checks.pair_of(checks.number)(name, value)


def start_box(swarms: Swarms, init_bounds: Any, confined: bool) -> tuple[Floats, Floats]:
    """`init_bounds` in search coordinates."""
    if init_bounds is None:
        return swarms.low, swarms.high
    space = swarms.space
    pairs = init_bounds if checks.is_sequence(init_bounds[0]) else [init_bounds] * len(space)
    if len(pairs) != len(space):
        raise InputError(f"init_bounds has {len(pairs)} pairs, but there are {len(space)} variables.")
    low, high = swarms.low.copy(), swarms.high.copy()
    for j in np.flatnonzero(low < high):
        name = f"init_bounds of {space.names[j]}"
        checked = confined or not space.is_plain
        variable = space.variables[j]
        ends = [variable.encode(name, end) if checked else end for end in pairs[j]]
        low[j], high[j] = map(variable.coordinate, ends) if isinstance(variable, Real) else ends
        if low[j] > high[j]:
            raise InputError(f"{name} has its low end above its high end. Swap them.")
    return low, high


def _neighbours(topology: str, particles: int) -> Ints:
    own = np.arange(particles)[:, None]
    if topology == "global":
        return np.zeros((particles, 0), dtype=np.int64)
    if topology == "ring":
        return (own + np.array([-1, 1])) % particles
    # A lattice wound into a helix, so that it closes for any particle count.
    row = round(math.sqrt(particles))
    return (own + np.array([-1, 1, -row, row])) % particles


@dataclass
class Flight(Motion):
    """The velocity and position update that all the papers share."""

    needs_whole_steps = False

    boundary: str = option("clip", checks.one_of(*BOUNDARIES))
    vmax: Any = option(None, _speed_limit)
    init_bounds: Any = option(None, box)
    init_velocity: str = option("inward", checks.one_of("inward", "symmetric", "positive", "zero"))
    topology: str = option("global", checks.one_of("global", "ring", "von-neumann"))
    random_per: str = option("coordinate", checks.one_of("coordinate", "particle"))
    leader_update: str = option("step", checks.one_of("step", "particle"))
    usual_particles: int = fixed(40)

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        """Fewer than usual where a budget would otherwise last under 25 steps."""
        most = self.usual_particles
        return most if budget is None else min(max(budget // (25 * swarms), 4), most)

    def start(self, swarms: Swarms) -> None:
        low, high = start_box(swarms, self.init_bounds, confined=self.boundary != "none")
        swarms.rules = swarms.rules._replace(
            start_low=low,
            start_high=high,
            vmax=self._limits(swarms),
            neighbours=_neighbours(self.topology, swarms.particles),
            boundary=BOUNDARIES.index(self.boundary),
            random_per_particle=self.random_per == "particle",
            eager_leader=self.leader_update == "particle",
        )
        swarms.set_coefficient("inertia", CONSTRICTED_INERTIA)
        swarms.set_coefficient("c1", CONSTRICTED_PULL)
        swarms.set_coefficient("c2", CONSTRICTED_PULL)
        self._scatter(swarms)
        self._owners = np.repeat(swarms.numbers, swarms.particles)
        self._per_rank = swarms.team.per_rank(np.arange(swarms.count), swarms.count) * swarms.particles

    def _limits(self, swarms: Swarms) -> Floats:
        if self.vmax is None:
            return swarms.rules.vmax
        if isinstance(self.vmax, str):
            return (swarms.high - swarms.low) * float(self.vmax[:-1]) / 100
        if np.size(self.vmax) not in (1, swarms.dimensions):
            raise InputError(
                f"vmax has {len(self.vmax)} values, but there are {swarms.dimensions} variables."
            )
        return np.full(swarms.dimensions, self.vmax)

    def _scatter(self, swarms: Swarms) -> None:
        """Draw the first positions and velocities in place, since they may fill most of the memory."""
        x, v, rules = swarms.state.position, swarms.state.velocity, swarms.rules
        for array in (x, v):
            streams.fill_uniform(swarms.state.stream, array)
            if array is x or self.init_velocity == "inward":
                array *= rules.start_high - rules.start_low
                array += rules.start_low
                array.clip(rules.start_low, rules.start_high, out=array)
        reach = np.minimum((swarms.high - swarms.low) / 2, rules.vmax)
        if self.init_velocity == "inward":  # half-way to another random point
            v -= x
            v /= 2
        elif self.init_velocity == "symmetric":
            v -= 0.5
            v *= 2 * reach
        else:
            v *= reach if self.init_velocity == "positive" else 0.0
        v.clip(-rules.vmax, rules.vmax, out=v)

    def propose(self, swarms: Swarms) -> Batch:
        kernels.fly(swarms.state, swarms.rules, NO_HISTORY, swarms.step, swarms.step, 0, _NO_WORKSPACE)
        return Batch(swarms.state.position.reshape(-1, swarms.dimensions), self._owners, self._per_rank)

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        swarms.state.score.reshape(-1, 2)[...] = scores
        kernels.absorb(swarms.state)

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._one_by_one = AsynchronousSwarms(swarms, outstanding)

    def ask_one(self, swarms: Swarms) -> Proposal:
        return self._one_by_one.ask()

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        self._one_by_one.tell(proposal, score)


@dataclass
class GlobalPull(Part):
    """A third pull, to the best of all swarms (Sugimoto's Eq. 2). It costs an allreduce every step."""

    needs_whole_steps = False

    c3: float = option(0.2, checks.non_negative)

    def start(self, swarms: Swarms) -> None:
        swarms.set_coefficient("c3", self.c3)

    def act(self, swarms: Swarms) -> None:
        swarms.state.global_best[...] = swarms.best()[0]


@dataclass
class SharedVelocity(Part):
    """Every particle also moves by a share of its swarm's mean velocity (Sugimoto's Eqs. 3 and 4)."""

    shared_velocity: float = option(0.3, checks.number)

    def period(self) -> int:
        return 0

    def start(self, swarms: Swarms) -> None:
        swarms.set_coefficient("shared_velocity", self.shared_velocity)
