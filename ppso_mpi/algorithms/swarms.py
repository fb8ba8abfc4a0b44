"""The swarms that live on one rank: what every part reads and changes."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.parallel.team import CANDIDATE, PAYLOAD, Team
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm import streams
from ppso_mpi.swarm.layout import CLIP, COEFFICIENTS, GAUGES, SCRATCH_ROWS, UNBOUNDED, Rules, State
from ppso_mpi.swarm.scores import UNUSABLE, VIOLATION, Floats, Ints, better, ranking, unusable

_LEAST_WIDTH = 1e-150  # the square of a narrower range's inverse could overflow
_CANDIDATE_SCORE = slice(CANDIDATE, CANDIDATE + 2)  # in a row of `allreduce_best`


class Plan(NamedTuple):
    """What is fixed when a run starts, and stays so when it is resumed or extended."""

    swarms: int
    particles: int  # in each swarm
    seed: int
    horizon: int  # the step at which schedules reach their end
    budget: int | None  # max_evals, if the run started with one

    @property
    def width(self) -> int:
        """The number of evaluations in a step."""
        return self.swarms * self.particles


class Proposal(NamedTuple):
    """One point of an asynchronous run. The numbers let its motion part recognise the result."""

    coordinates: Floats
    swarm: int = 0
    source: int = -1  # the method of `auto`, if one is waiting for it
    place: int = -1  # the particle, or the method's own number for it
    is_answer: int = False  # whether it repeats a noisy run's answer


class Batch(NamedTuple):
    """Points to evaluate, grouped by swarm.

    Attributes:
        points: A row of search coordinates for each point.
        owners: Each point's swarm number, ascending.
        per_rank: Every rank's number of points. It saves a message where it is known.
        wants_responses: True if the motion part is to be given the `Responses` with the scores.
        answer: The index, among all ranks' points, of the one that repeats a noisy run's answer.
        needs_outputs: True if even a point that has been evaluated before must be evaluated.
    """

    points: Floats
    owners: Ints
    per_rank: Ints | None = None
    wants_responses: bool = False
    answer: int | None = None
    needs_outputs: bool = False


class Swarms:
    """This rank's swarms, which lie along the first axis of every array. There may be none, one or many.

    A swarm's *number* counts over all ranks, and its *local index* is its place in these arrays.

    To give the same bits on any number of ranks, a part treats each swarm by itself, takes random numbers
    from `uniform` and `normal`, and reaches other swarms only by `best` and `swap`.

    Args:
        plan: The run's sizes and seed.
        space: The variables.
        team: The ranks of the run.
        traits: What is known beforehand of the objective.

    Attributes:
        count: The number of swarms on all ranks. `len(swarms)` is the number on this one.
        numbers: The numbers of this rank's swarms, which are consecutive.
        particles: The number of particles in each swarm.
        dimensions: The number of variables.
        low: The lower bounds, in search coordinates.
        high: The upper bounds.
        free: The indices of the variables that their bounds do not fix, or of the first if all are fixed.
        step: The number of the latest step, counted from 1.
        state: The particles, the leaders and the coefficients.
        rules: What the options fix about motion.
        memory: The arrays that `remember` has declared, by name.
    """

    def __init__(self, plan: Plan, space: Space, team: Team, traits: Traits) -> None:
        self.plan = plan
        self.space = space
        self.team = team
        self.traits = traits
        self.count = plan.swarms
        self.particles = plan.particles
        self.dimensions = len(space)
        self.low = space.low
        self.high = space.high
        width = self.high - self.low
        self.free = np.flatnonzero(width) if width.any() else np.zeros(1, dtype=np.int64)
        owned = team.owned(plan.swarms)
        self.numbers = np.array(owned, dtype=np.int64)
        self.step = 0
        self.memory: dict[str, NDArray[Any]] = {}
        self.state = self._blank_state(owned)
        self.rules = self._default_rules()

    def _blank_state(self, owned: range) -> State:
        swarms = len(owned)
        shape = (swarms, self.particles, self.dimensions)
        return State(
            position=np.zeros(shape),
            velocity=np.zeros(shape),
            score=unusable(swarms, self.particles),
            personal_best=np.zeros(shape),
            personal_score=unusable(swarms, self.particles),
            held=np.ones((swarms, self.particles), dtype=bool),
            leader=np.tile(self.low, (swarms, 1)),
            leader_score=unusable(swarms),
            global_best=np.zeros((swarms, self.dimensions)),
            ramp=np.zeros((swarms, len(COEFFICIENTS), 2)),
            stream=streams.first_counters(self.plan.seed, owned),
            gauges=np.zeros((swarms, len(GAUGES))),
        )

    def _default_rules(self) -> Rules:
        width = self.high - self.low
        return Rules(
            low=self.low,
            high=self.high,
            inverse_width=np.divide(1.0, width, out=np.zeros(self.dimensions), where=width > _LEAST_WIDTH),
            start_low=self.low,
            start_high=self.high,
            vmax=np.full(self.dimensions, np.finfo(float).max),
            speed_weight=np.ones(self.dimensions),
            neighbours=np.zeros((self.particles, 0), dtype=np.int64),
            scratch=np.zeros((SCRATCH_ROWS, self.dimensions)),
            horizon=self.plan.horizon,
            boundary=CLIP,
            random_per_particle=False,
            eager_leader=False,
        )

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def progress(self) -> float:
        """How far the schedules have come, from 0 to 1."""
        return min(self.step, self.plan.horizon) / self.plan.horizon

    def remember(self, name: str, initial: Any, shape: tuple[int, ...] = ()) -> NDArray[Any]:
        """Declare, in `start`, an array with a row per swarm, and return it.

        It is saved with each checkpoint, and restored in place.

        Args:
            name: Its key in `memory`.
            initial: The value that fills it, which also sets its type.
            shape: The shape of each swarm's row.
        """
        self.memory[name] = np.full((len(self), *shape), initial)
        return self.memory[name]

    def gauge(self, name: str) -> Floats:
        """Return a writable view of a value that the history records for each swarm.

        Args:
            name: A column of the history, such as "migrations".
        """
        return self.state.gauges[:, GAUGES.index(name)]

    def ramp(self, name: str) -> Floats:
        """Return a writable view of a coefficient's schedule: a (start, end) row for each swarm.

        Args:
            name: "inertia", "c1", "c2", "c3", "shared_velocity" or "activity".
        """
        return self.state.ramp[:, COEFFICIENTS.index(name)]

    def coefficient(self, name: str) -> Floats:
        """Return each swarm's present value of a coefficient.

        Args:
            name: As for `ramp`.
        """
        start, end = self.ramp(name).T
        return start + (end - start) * self.progress

    def set_coefficient(self, name: str, value: Floats | float) -> None:
        """Hold a coefficient constant, in place of its schedule.

        Args:
            name: As for `ramp`.
            value: One value for all swarms, or one for each.
        """
        self.ramp(name).T[...] = value

    def uniform(self, *shape: int) -> Floats:
        """Draw uniform numbers in [0, 1) for each swarm, from that swarm's stream.

        Args:
            *shape: The shape of each swarm's array. With none, each swarm gets one number.
        """
        return streams.draw(self.state.stream, shape)

    def normal(self, *shape: int) -> Floats:
        """Draw standard normal numbers for each swarm, from that swarm's stream.

        Args:
            *shape: As for `uniform`.
        """
        return streams.draw(self.state.stream, shape, gaussian=True)

    def choose_coordinates(self, *shape: int) -> Ints:
        """Draw indices of coordinates for each swarm, among those that their bounds do not fix.

        Args:
            *shape: As for `uniform`.
        """
        return self.free[(self.uniform(*shape) * len(self.free)).astype(np.int64)]

    def confine(self, points: Floats) -> Floats:
        """Return the points clipped to the bounds, or unchanged if `boundary` is "none".

        Args:
            points: Search coordinates, along the last axis.
        """
        return points if self.rules.boundary == UNBOUNDED else points.clip(self.low, self.high)

    def worst(self, count: int) -> Ints:
        """Return the indices of each swarm's particles with the worst present scores, the very worst first.

        Args:
            count: How many to return for each swarm.
        """
        return ranking(self.state.score)[:, ::-1][:, :count]

    def place(self, swarm: Any, particle: Any, points: Floats, scores: Floats | None = None) -> None:
        """Move particles to these points, which also become their personal bests. Velocities are kept.

        Args:
            swarm: The particles' local swarms, as a NumPy index.
            particle: Their places in those swarms, likewise.
            points: The new positions.
            scores: The points' scores. With none, the next step evaluates them where they stand.
        """
        state = self.state
        known_scores = UNUSABLE if scores is None else scores
        state.position[swarm, particle] = points
        state.personal_best[swarm, particle] = points
        state.score[swarm, particle] = known_scores
        state.personal_score[swarm, particle] = known_scores
        state.held[swarm, particle] = scores is None

    def offer(self, swarm: Ints, points: Floats, scores: Floats) -> None:
        """Make each evaluated point its swarm's leader, if it is better than the present one.

        Args:
            swarm: Each point's local swarm. None may occur twice.
            points: A row for each point.
            scores: A (violation, value) row for each point.
        """
        wins = better(scores, self.state.leader_score[swarm])
        self.state.leader[swarm[wins]] = points[wins]
        self.state.leader_score[swarm[wins]] = scores[wins]

    def candidate(self, among: int | None = None, with_point: bool = True) -> Floats:
        """Return this rank's best leader, as a row for `Team.allreduce_best`.

        Args:
            among: If given, only the swarms with a lower number compete.
            with_point: False leaves out the leader's position, and keeps its score and swarm number.
        """
        row = np.zeros(PAYLOAD + (self.dimensions if with_point else 0))
        eligible = len(self) if among is None else int(np.searchsorted(self.numbers, among))
        if eligible == 0:
            row[CANDIDATE:PAYLOAD] = math.inf
            return row
        scores = self.state.leader_score[:eligible]
        winner = ranking(scores)[0]
        if scores[winner, VIOLATION] == math.inf:  # all unusable scores tie, so the first wins
            winner = 0
        row[CANDIDATE:PAYLOAD] = (*scores[winner].tolist(), self.numbers[winner])
        if with_point:
            row[PAYLOAD:] = self.state.leader[winner]
        return row

    def ballot(self, among: int | None = None, with_point: bool = True) -> Floats:
        """Return `candidate(among, with_point)`, of which this is a deprecated name.

        Args:
            among: As for `candidate`.
            with_point: Likewise.
        """
        warnings.warn("Swarms.ballot is deprecated. Use Swarms.candidate.", DeprecationWarning, stacklevel=2)
        return self.candidate(among, with_point)

    def best(self, among: int | None = None) -> tuple[Floats, Floats]:
        """Return the best leader on any rank, and its score. Ties go to the lower swarm number.

        Every rank must call this. It costs one allreduce.

        Args:
            among: If given, only the swarms with a lower number compete.
        """
        row = self.team.allreduce_best(self.candidate(among))
        return row[PAYLOAD:], row[_CANDIDATE_SCORE]

    def hypercube_links(self) -> tuple[Ints, Ints]:
        """Return the links between swarms whose numbers differ in one bit, as `swap` takes them."""
        bits = 1 << np.arange((self.count - 1).bit_length())
        others = self.numbers[:, None] ^ bits
        local, bit = np.nonzero(others < self.count)
        return local, others[local, bit]

    def swap(self, swarm: Ints, others: Ints, rows: Floats) -> Floats:
        """Send a row along each of some links between swarms, and return the rows that come back.

        The swarm at the other end of a link must name this one in the same call.

        Args:
            swarm: For each link, the local index of the swarm that sends.
            others: For each link, the number of the swarm that receives.
            rows: For each link, what is sent.
        """
        links = np.array((self.numbers[swarm], others)).T
        return self.team.swap(self.count, links, rows)


def whole_step(swarms: Swarms) -> tuple[Ints, Ints]:
    """Return the `owners` and the `per_rank` of a batch that has one point for every particle."""
    owners = np.repeat(swarms.numbers, swarms.particles)
    swarms_per_rank = swarms.team.per_rank(np.arange(swarms.count), swarms.count)
    return owners, swarms_per_rank * swarms.particles
