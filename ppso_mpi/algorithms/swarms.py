"""The swarms that live on one rank: what every part reads and changes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.parallel.team import CANDIDATE, PAYLOAD, Team
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm import streams
from ppso_mpi.swarm.layout import CLIP, COEFFICIENTS, GAUGES, UNBOUNDED, Rules, State
from ppso_mpi.swarm.scores import UNUSABLE, Floats, Ints, better, ranking, unusable


class Plan(NamedTuple):
    """What is fixed when a run starts, and stays so when it is resumed or extended."""

    swarms: int
    particles: int
    seed: int
    horizon: int  # the step at which schedules reach their end
    budget: int | None  # max_evals, if the run started with one

    @property
    def width(self) -> int:
        """The evaluations in a step."""
        return self.swarms * self.particles


class Proposal(NamedTuple):
    """One point of an asynchronous run. The numbers let its motion part recognise the result."""

    coordinates: Floats
    swarm: int = 0
    source: int = -1  # the method of `auto`, if one is waiting for it
    place: int = -1  # the particle, or the method's own number for it
    is_answer: int = False  # whether it repeats a noisy run's answer


class Batch(NamedTuple):
    """Points to evaluate, grouped by swarm."""

    points: Floats
    owners: Ints  # each point's swarm number, ascending
    per_rank: Ints | None = None  # every rank's number of points, which saves a message where it is known
    wants_responses: bool = False  # whether each score is to be followed by the goal's `responses`
    answer: int | None = None  # among all ranks' points, the one that repeats a noisy run's answer


class Swarms:
    """Arrays have this rank's swarms along their first axis; there may be none, one or many.

    To give the same bits on any number of ranks, a part treats each swarm by itself, takes random numbers
    from `uniform` and `normal`, and reaches other swarms only by `best` and `swap`.
    """

    def __init__(self, plan: Plan, space: Space, team: Team, traits: Traits) -> None:
        self.plan, self.space, self.team, self.traits = plan, space, team, traits
        self.count, self.particles, self.dimensions = plan.swarms, plan.particles, len(space)
        self.low, self.high = space.low, space.high
        owned = team.owned(plan.swarms)
        self.numbers = np.array(owned, dtype=np.int64)
        self.step = 0
        self.memory: dict[str, NDArray[Any]] = {}
        here, n, d = len(owned), plan.particles, len(space)
        self.state = State(
            position=np.zeros((here, n, d)),
            velocity=np.zeros((here, n, d)),
            score=unusable(here, n),
            personal_best=np.zeros((here, n, d)),
            personal_score=unusable(here, n),
            held=np.ones((here, n), dtype=bool),
            leader=np.tile(self.low, (here, 1)),
            leader_score=unusable(here),
            global_best=np.zeros((here, d)),
            ramp=np.zeros((here, len(COEFFICIENTS), 2)),
            stream=streams.first_counters(plan.seed, owned),
            gauges=np.zeros((here, len(GAUGES))),
        )
        width = self.high - self.low
        self.free = np.flatnonzero(width) if width.any() else np.zeros(1, dtype=np.int64)
        self.rules = Rules(
            low=self.low,
            high=self.high,
            inverse_width=np.divide(1.0, width, out=np.zeros(d), where=width > 1e-150),
            start_low=self.low,
            start_high=self.high,
            vmax=np.full(d, np.finfo(float).max),
            speed_weight=np.ones(d),
            neighbours=np.zeros((n, 0), dtype=np.int64),
            scratch=np.zeros((3, d)),
            horizon=plan.horizon,
            boundary=CLIP,
            random_per_particle=False,
            eager_leader=False,
        )

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def progress(self) -> float:
        """How far schedules have come, from 0 to 1."""
        return min(self.step, self.plan.horizon) / self.plan.horizon

    def remember(self, name: str, initial: Any, shape: tuple[int, ...] = ()) -> NDArray[Any]:
        """Declare, in `start`, an array with a row per swarm. It is saved, and restored in place."""
        self.memory[name] = np.full((len(self), *shape), initial)
        return self.memory[name]

    def gauge(self, name: str) -> Floats:
        """A writable view of the value that history will record for each swarm."""
        return self.state.gauges[:, GAUGES.index(name)]

    def ramp(self, name: str) -> Floats:
        """A writable view of a coefficient's (start, end) in each swarm."""
        return self.state.ramp[:, COEFFICIENTS.index(name)]

    def coefficient(self, name: str) -> Floats:
        start, end = self.ramp(name).T
        return start + (end - start) * self.progress

    def set_coefficient(self, name: str, value: Floats | float) -> None:
        """Hold a coefficient at one value, or one per swarm."""
        self.ramp(name).T[...] = value

    def uniform(self, *shape: int) -> Floats:
        """An array of `shape` in [0, 1) for each swarm, from that swarm's stream."""
        return streams.draw(self.state.stream, shape)

    def normal(self, *shape: int) -> Floats:
        return streams.draw(self.state.stream, shape, gaussian=True)

    def choose_coordinates(self, *shape: int) -> Ints:
        """Random coordinate numbers, among those not fixed by their bounds."""
        return self.free[(self.uniform(*shape) * len(self.free)).astype(np.int64)]

    def confine(self, points: Floats) -> Floats:
        return points if self.rules.boundary == UNBOUNDED else points.clip(self.low, self.high)

    def worst(self, count: int) -> Ints:
        """The `count` particles of each swarm with the worst current scores, the very worst first."""
        return ranking(self.state.score)[:, ::-1][:, :count]

    def place(self, swarm: Any, particle: Any, points: Floats, scores: Floats | None = None) -> None:
        """Replace particles, memory and all. Points with no scores are evaluated where they land."""
        state = self.state
        state.position[swarm, particle] = state.personal_best[swarm, particle] = points
        known = UNUSABLE if scores is None else scores
        state.score[swarm, particle] = state.personal_score[swarm, particle] = known
        state.held[swarm, particle] = scores is None

    def offer(self, swarm: Ints, points: Floats, scores: Floats) -> None:
        """Make each evaluated point its swarm's leader, if it is better than the present one."""
        wins = better(scores, self.state.leader_score[swarm])
        self.state.leader[swarm[wins]], self.state.leader_score[swarm[wins]] = points[wins], scores[wins]

    def candidate(self, among: int | None = None, with_point: bool = True) -> Floats:
        """This rank's best leader among the first `among` swarms, as a row for `allreduce_best`."""
        row = np.zeros(PAYLOAD + (self.dimensions if with_point else 0))
        eligible = len(self) if among is None else int(np.searchsorted(self.numbers, among))
        if eligible == 0:
            row[CANDIDATE:PAYLOAD] = math.inf
            return row
        scores = self.state.leader_score[:eligible]
        winner = ranking(scores)[0]
        winner *= scores[winner, 0] < math.inf  # all unusable scores are level
        row[CANDIDATE:PAYLOAD] = (*scores[winner].tolist(), self.numbers[winner])
        if with_point:
            row[PAYLOAD:] = self.state.leader[winner]
        return row

    def best(self, among: int | None = None) -> tuple[Floats, Floats]:
        """The best point and score on any rank, by one allreduce. Ties go to the lower swarm number."""
        row = self.team.allreduce_best(self.candidate(among))
        return row[PAYLOAD:], row[CANDIDATE : CANDIDATE + 2]

    def hypercube_links(self) -> tuple[Ints, Ints]:
        """Local swarms, each with a swarm whose number differs in one bit, as `swap` takes them."""
        others = self.numbers[:, None] ^ (1 << np.arange((self.count - 1).bit_length()))
        local, bit = np.nonzero(others < self.count)
        return local, others[local, bit]

    def swap(self, swarm: Ints, others: Ints, rows: Floats) -> Floats:
        """Send `rows[k]` from local swarm `swarm[k]` to swarm number `others[k]`, and get its reply.

        The other swarm must name this one in the same call.
        """
        return self.team.swap(self.count, np.array((self.numbers[swarm], others)).T, rows)
