"""The course of sampling: what to learn from each round of runs, and what to run next.

1. Rounds on the emulator go on until fresh runs have confirmed it.
2. The search gets a *second look*, since a mode that it has missed is the one fault that those runs cannot
   show. If it finds one, the rounds go on. A resume with a much larger budget gets another.
3. If much of the budget is left, chains on the model itself make the draws exact.

Only the root rank has a sampler. The other ranks join in when it asks for a climb of the ladder.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.last_stage import Room
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.regions import MOST_REGIONS, Atlas, fewest_runs, plausible_fall
from ppso_mpi.goals.posterior.evidence import Evidence, Objection
from ppso_mpi.goals.posterior.exact import ExactRounds
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.goals.posterior.state import State
from ppso_mpi.goals.posterior.trial import PROBE, Picks, Trial, picks_from
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.goals.posterior.walkers.ladder import Climb, Walk
from ppso_mpi.swarm.scores import Floats

_DRAWS = 4000
_FEWEST_DRAWS = 1000
_FEWEST_ALLOWED = 0.95  # of them, that must meet the constraints

# The streams of random numbers. Each round has its own of each.
_SAMPLING = 0x706F7374  # keeps them apart from the swarms'
_DECISIONS, _PROPOSALS, _PROBES, _STARTS, _LADDER, _THINNING = range(6)

# A search that has gained much in its late steps may go on, up to a share of the budget.
_LATE_STEPS = 2
_LATE_SHARE = 0.2  # of its steps, if that is more
_MUCH_GAIN = 0.5  # of the plausible fall of the log density
_LONGEST_SEARCH = 0.6
_SPARED_STEPS = 10  # that are left for sampling in any case

# The size of a round.
_ROUNDS_IN_BUDGET = 16
_SMALLEST_ROUND = 24
_USUAL_ROUND = 64
_RUNS_PER_VARIABLE = 6
_LONGEST_LAST_ROUND = 1.5  # times the others
_PROBES_SHARE = 0.4  # of a round, that may go to new regions

# The length of a climb, in sweeps.
_WALKERS = 160
_WARM_UP = 12  # with one more for each variable
_LONG_WARM_UP = 3  # times that
_SHORT_CLIMB = 8
_LONG_CLIMB = 50
_LONG_CLIMB_PER_VARIABLE = 3

# While walkers press on the edges and the emulator is good, the territories grow as a trust region does.
_PRESSING_SHARE = 0.05  # of the draws
_POOR_MISS = 2.0  # of the log density
_WIDENING_GROWTH = 3.0
_MOST_WIDENING = 27.0
_LEAST_WIDENING_AT_EDGE = 1.5
_LUCK = 4  # standard deviations of a noisy model's jitter, by which its best run may be too good
_DEEPEST_FALL = 3  # times the usual plausible one

# When to end.
_AMPLE_PASSED_RUNS = 150
_MOST_NEW_REGIONS = 16  # that are waited for
_SECOND_LOOK_SHARE = 0.5  # of what is left of the budget
_SHORTEST_LOOK = 0.1  # as a share of the first search
_RAISED_BUDGET = 1.5  # times that at the last look. Beyond it there is another
_LOOKING_AGAIN = Objection("the search was still looking for other modes")
_PATIENT_ROUNDS = 25  # after which the emulator has failed
_MOST_ROUNDS = 400  # on the emulator

# Chains on the model itself.
_LARGE_BUDGET = 20_000  # evaluations that are left, with which confirmed draws are made exact
_FALLBACK_BUDGET = 6_000  # the same, if the emulator has failed
_CHAINS = 128


class Draws(NamedTuple):
    """The draws so far, and the atlas whose emulators predict with them."""

    positions: Floats
    atlas: Atlas
    method: str
    objection: Objection | None


class Step(NamedTuple):
    """What a round has led to."""

    draws: Draws | None  # None if there are no new ones
    positions: Floats | None = None  # to run next. None if there is no next round
    search_runs: int = 0  # that the search is to make before the next step
    voids_draws: bool = False  # whether the search has found something far better than the old draws


class Sampler:
    """Takes sampling forward by one round at a time, and changes `state` as it does.

    `climb` runs the ladder on all ranks. Unless the model `is_repeatable`, there are no exact chains.
    """

    def __init__(
        self,
        box: Box,
        likelihood: Likelihood,
        state: State,
        seed: int,
        climb: Callable[[Climb], Walk],
        is_repeatable: bool,
    ) -> None:
        self._box = box
        self._likelihood = likelihood
        self._state = state
        self._progress = state.progress
        self._seed = seed
        self._climb = climb
        self._is_repeatable = is_repeatable
        self._exact: ExactRounds | None = None

    def _stream(self, purpose: int) -> list[int]:
        return [self._seed, _SAMPLING, self._progress.rounds, purpose]

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(self._stream(purpose))

    def is_search_gaining(self, room: Room) -> bool:
        """Return whether the search is still on its way down, and may have more of the budget."""
        runs = self._state.searched.rows(self._state.searched.is_feasible)
        steps = runs.steps.max()
        made = steps * room.width
        is_early = runs.steps <= min(steps - _LATE_STEPS, (1 - _LATE_SHARE) * steps)
        has_room = room.points > max(_SPARED_STEPS * room.width, made / _LONGEST_SEARCH - made)
        if not (has_room and is_early.any()):
            return False
        densities = self._likelihood.log_density(runs.values)
        return bool(densities.max() - densities[is_early].max() > _MUCH_GAIN * self._fall)

    def has_work(self, room: Room) -> bool:
        """Return whether a step would use this room, or find something new in the search's second look."""
        progress = self._progress
        if self._state.has_chains:
            return not progress.is_confirmed and room.holds(len(self._state.chains.positions))
        if progress.is_confirmed:
            return self._are_chains_due(room) or self._has_earned_another_look(room)
        return room.points >= 1 and progress.rounds < _MOST_ROUNDS

    def _has_earned_another_look(self, room: Room) -> bool:
        is_raised = room.max_evals > _RAISED_BUDGET * self._progress.max_evals_at_look
        return is_raised and self._second_look(room) > 0

    def _are_chains_due(self, room: Room) -> bool:
        if self._progress.is_confirmed:
            return self._is_repeatable and room.points >= _LARGE_BUDGET
        has_failed = self._progress.rounds >= _PATIENT_ROUNDS and self._progress.has_looked_again
        return self._is_repeatable and has_failed and room.points >= _FALLBACK_BUDGET

    def learn(self, results: Runs) -> None:
        """Take the results of the open round, in its order."""
        state = self._state
        progress = self._progress
        real = np.full(len(results), math.nan)
        feasible = results.rows(results.is_feasible)
        if len(feasible):
            log_priors = self._box.log_prior(self._box.positions(feasible.points))
            real[results.is_feasible] = self._likelihood.log_density(feasible.values) + log_priors
        if self._state.has_chains:
            state.chains.decide(np.fmax(real, -math.inf), self._random(_DECISIONS))
        else:
            lowest = np.nanmax(real, initial=-math.inf) - max(self._fall, progress.depth)
            state.trial.judge(progress.purposes, progress.predicted, real, lowest)
            state.keep_sampled(dataclasses.replace(results, regions=progress.regions))
        progress.rounds += 1

    def step(self, room: Room) -> Step:
        """Make new draws from all runs so far, and choose the next round, if there is to be one."""
        return self._step_of_chains(room) if self._state.has_chains else self._step_of_emulator(room)

    @property
    def _fall(self) -> float:
        """How far below the best a log density is plausible. Heavy tails make it more than usual."""
        usual = plausible_fall(len(self._box))
        by_luck = _LUCK * self._state.trial.jitter if not self._is_repeatable else 0.0
        return min(max(self._progress.depth, usual + by_luck), _DEEPEST_FALL * usual)

    def _atlas(self) -> Atlas:
        runs = self._state.searched.joined(self._state.sampled)
        return Atlas(self._box, runs, self._likelihood, self._fall, self._progress.widening)

    def _draws(self, positions: Floats, atlas: Atlas, method: str, objection: Objection | None) -> Draws:
        """Return some of the positions as draws, in random order."""
        positions = self._random(_THINNING).permutation(positions)[:_DRAWS]
        is_allowed = self._box.meets_constraints(positions)
        if is_allowed.any():
            positions = positions[is_allowed]
        if is_allowed.mean() < _FEWEST_ALLOWED:
            objection = objection or Objection("the emulator does not yet know where the constraints hold")
        if name := self._box.variable_at_pole(positions):
            objection = Objection(
                f"they lie too close to a bound at which the prior of {name} is infinite",
                "Make it a log variable, or give it a prior that is finite there.",
            )
        rows = np.arange(max(len(positions), _FEWEST_DRAWS)) % len(positions)
        return Draws(positions[rows], atlas, method, objection)

    # With the emulator

    def _step_of_emulator(self, room: Room) -> Step:
        state = self._state
        progress = self._progress
        if self._has_earned_another_look(room):
            progress.has_looked_again = False
            progress.is_confirmed = False
        atlas = self._atlas()
        state.relabel(atlas.labels)
        size = self._round_size(room)
        if not atlas.regions:
            state.trial = Trial()
            return self._round(atlas, None, self._probes(atlas, size))._replace(voids_draws=True)
        if size == 0 and len(state.sampled) < fewest_runs(len(self._box)):
            return Step(None)

        walk, evidence = self._walk(atlas, is_long=size == 0)
        is_ready = self._is_ready(evidence, atlas)
        if not progress.has_looked_again and (is_ready or progress.rounds >= _PATIENT_ROUNDS):
            if search_runs := self._second_look(room):
                progress.has_looked_again = True
                progress.max_evals_at_look = room.max_evals
                self._take_note(evidence)
                so_far = evidence.objection_to_emulator(state.trial, atlas) or _LOOKING_AGAIN
                return Step(self._draws(evidence.positions, atlas, "emulator", so_far), None, search_runs)
            is_ready = False  # the budget is nearly spent, and a larger one is to get its second look
        if is_ready and size:
            walk, evidence = self._walk(atlas, is_long=True)
        objection = evidence.objection_to_emulator(state.trial, atlas) or evidence.objection_to_mixing()
        self._take_note(evidence)
        draws = self._draws(evidence.positions, atlas, "emulator", objection)
        progress.is_confirmed = is_ready and draws.objection is None

        if self._are_chains_due(room):
            return Step(draws, self._start_chains(draws.positions, room))
        if progress.is_confirmed:
            return Step(draws)
        probes = self._probes(atlas, size)
        picks = picks_from(walk, atlas, self._box, size - len(probes.positions), self._random(_PROPOSALS))
        return self._round(atlas, draws, probes.joined(picks))

    def _is_ready(self, evidence: Evidence, atlas: Atlas) -> bool:
        """Return whether the emulator is confirmed so amply that it needs no more rounds."""
        trial = self._state.trial
        awaits_region = len(atlas.uncovered) > 0 and self._progress.next_region < _MOST_NEW_REGIONS
        is_ample = trial.passed_runs >= _AMPLE_PASSED_RUNS
        return is_ample and not awaits_region and evidence.objection_to_emulator(trial, atlas) is None

    def _round(self, atlas: Atlas, draws: Draws | None, picks: Picks) -> Step:
        """Return the step that runs these picks, and note what the emulators predict for them."""
        if not len(picks.positions):
            return Step(draws)
        progress = self._progress
        progress.purposes = picks.purposes
        progress.regions = picks.regions
        progress.predicted = np.full(len(picks.positions), math.nan)
        if atlas.regions:
            as_run = self._box.positions(self._box.points(picks.positions))  # a program may get few digits
            progress.predicted = atlas.surrogate._replace(ceiling=math.inf).log_density(self._box, as_run)
        return Step(draws, picks.positions)

    def _take_note(self, evidence: Evidence) -> None:
        progress = self._progress
        trial = self._state.trial
        progress.depth = float(evidence.depth)
        progress.intervals = evidence.intervals
        is_poor = _POOR_MISS < trial.miss < math.inf  # an untested emulator gets the benefit of the doubt
        if not evidence.is_at_edge:
            progress.widening = 1.0
        elif evidence.edge_share > _PRESSING_SHARE and not is_poor:
            progress.widening = min(_WIDENING_GROWTH * progress.widening, _MOST_WIDENING)
        else:
            progress.widening = max(progress.widening / _WIDENING_GROWTH, _LEAST_WIDENING_AT_EDGE)

    def _second_look(self, room: Room) -> int:
        """Return how many more runs the search is to make: up to as many as it has, or 0 for lack of room."""
        made = max(int((self._state.searched.steps > 0).sum()), room.width)  # the others were reused
        runs = min(made, _SECOND_LOOK_SHARE * room.points) // room.width * room.width
        return int(runs) if runs >= _SHORTEST_LOOK * made else 0

    def _round_size(self, room: Room) -> int:
        """Return how many runs the next round has. It fills whole steps, and leaves no stub of the budget."""
        if self._progress.rounds >= _MOST_ROUNDS:
            return 0
        dimensions = len(self._box)
        by_budget = (len(self._state.sampled) + room.points) / _ROUNDS_IN_BUDGET
        wanted = min(by_budget, max(_USUAL_ROUND, _RUNS_PER_VARIABLE * dimensions))
        wanted = max(wanted, _SMALLEST_ROUND, fewest_runs(dimensions))
        size = math.ceil(wanted / room.width) * room.width
        return int(room.points if room.points < _LONGEST_LAST_ROUND * size else size)

    def _probes(self, atlas: Atlas, size: int) -> Picks:
        """Begin regions at the search's good runs that lie in none. The first takes the whole round."""
        progress = self._progress
        each = min(fewest_runs(len(self._box)), size) if atlas.regions else size
        most = max(int(_PROBES_SHARE * size / each), 1) if size else 0
        seeds = atlas.seeds(min(most, MOST_REGIONS - len(atlas.regions)))
        random = self._random(_PROBES)
        positions = np.reshape([seed.probes(self._box, each, random) for seed in seeds], (-1, len(self._box)))
        numbers = progress.next_region + np.arange(len(seeds))
        progress.next_region += len(seeds)
        self._state.claim(np.array([seed.row for seed in seeds], dtype=np.int64), numbers)
        return Picks(positions, np.full(len(positions), PROBE), numbers.repeat(each))

    def _walk(self, atlas: Atlas, is_long: bool) -> tuple[Walk, Evidence]:
        """Climb the ladder, with as many walkers starting in each region."""
        dimensions = len(self._box)
        random = self._random(_STARTS)
        each = math.ceil(_WALKERS / len(atlas.regions))
        starts = np.vstack([atlas.starts(region, each, random) for region in atlas.regions])
        warm_up = _WARM_UP + dimensions
        sweeps = _SHORT_CLIMB
        if is_long:
            warm_up *= _LONG_WARM_UP
            sweeps = _LONG_CLIMB + _LONG_CLIMB_PER_VARIABLE * dimensions
        walk = self._climb(Climb(atlas.surrogate, starts, warm_up, sweeps, self._stream(_LADDER)))
        return walk, Evidence.of(walk, atlas, self._progress.intervals)

    # With chains on the model itself

    def _start_chains(self, draws: Floats, room: Room) -> Floats:
        count = math.ceil(_CHAINS / room.width) * room.width
        self._state.chains = Chains.starting_from(draws, count)
        self._progress.is_confirmed = False
        return self._state.chains.proposed

    def _step_of_chains(self, room: Room) -> Step:
        chains = self._state.chains
        if self._exact is None:
            self._exact = ExactRounds(self._box, self._atlas(), chains)
        exact = self._exact
        is_done = exact.is_done()
        is_last = is_done or not room.holds(len(chains.positions))
        # A job that is cut short is to have draws too, but they take longer to summarise than a round takes.
        is_power_of_two = math.log2(chains.rounds).is_integer()
        draws = None
        if exact.has_draws and (is_power_of_two or is_last):
            draws = self._draws(exact.positions, exact.atlas, "mcmc", exact.objection())
        self._progress.is_confirmed = is_done and draws is not None and draws.objection is None
        return Step(draws, exact.propose(self._random(_PROPOSALS)) if self.has_work(room) else None)
