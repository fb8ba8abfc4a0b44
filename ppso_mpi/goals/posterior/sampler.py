"""The course of sampling: what to learn from each round of runs, and what to run next.

1. Rounds on the emulator go on until fresh runs have confirmed it.
2. The search gets a *second look*, since a mode that it has missed is the one fault that those runs cannot
   show. If it finds one, the rounds go on.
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
from ppso_mpi.goals.posterior.evidence import FEWEST_EFFECTIVE_DRAWS, Evidence
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.goals.posterior.state import State
from ppso_mpi.goals.posterior.trial import PROBE, Picks, Trial, picks_from
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.goals.posterior.walkers.ladder import RUNGS, Climb, Walk, moves_for
from ppso_mpi.goals.posterior.walkers.moves import Moves
from ppso_mpi.swarm.scores import Floats, Ints

_DRAWS = 4000
_FEWEST_DRAWS = 1000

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
_WARM_UP = 12  # with one more for each variable, and twice that in a long climb
_SHORT_CLIMB = 8
_LONG_CLIMB = 50
_LONG_CLIMB_PER_VARIABLE = 3

# While walkers press on the edges and the emulator is good, the territories grow as a trust region does.
_PRESSING_SHARE = 0.05  # of the draws
_BOLD_MISS = 2.0  # of the log density, up to which it is good
_BOLDNESS_GROWTH = 3.0
_MOST_BOLDNESS = 27.0
_LEAST_BOLDNESS_AT_EDGE = 1.5
_DEEPEST_FALL = 3  # times the usual plausible one

# When to end.
_AMPLE_PASSED_RUNS = 150
_MOST_NEW_REGIONS = 16  # that are waited for
_SECOND_LOOK_SHARE = 0.5  # of what is left of the budget
_LOOKING_AGAIN = "the search was still looking for other modes"
_PATIENT_ROUNDS = 25  # after which the emulator has failed
_MOST_ROUNDS = 400  # on the emulator

# Chains on the model itself.
_LARGE_BUDGET = 20_000  # evaluations that are left, with which confirmed draws are made exact
_FALLBACK_BUDGET = 6_000  # the same, if the emulator has failed
_CHAINS = 128
_FEWEST_SNAPSHOTS = 8  # that give draws
_FEWEST_DRAWS_PER_CHAIN = 4  # independent ones
_AMPLE_EFFECTIVE_DRAWS = 3000


class Draws(NamedTuple):
    """The draws so far, and the atlas whose emulators predict with them."""

    positions: Floats
    atlas: Atlas
    method: str
    doubt: str | None  # why they are not confirmed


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
        self._of_chains: Atlas | None = None  # while they run, the runs that it is made from stay the same
        self._moves: tuple[Floats, Moves] | None = None  # the chains', with the archive that they suit

    def _stream(self, purpose: int) -> list[int]:
        return [self._seed, _SAMPLING, self._progress.rounds, purpose]

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._stream(purpose), RUNGS])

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
            return self._are_chains_due(room)
        return room.points >= 1 and progress.rounds < _MOST_ROUNDS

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
            lowest = np.nanmax(real, initial=-math.inf) - self._fall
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
        return min(max(self._progress.depth, usual), _DEEPEST_FALL * usual)

    def _atlas(self) -> Atlas:
        runs = self._state.searched.joined(self._state.sampled)
        return Atlas(self._box, runs, self._likelihood, self._fall, self._progress.boldness)

    def _draws(self, positions: Floats, atlas: Atlas, method: str, doubt: str | None) -> Draws:
        """Return some of the positions as draws, in random order."""
        count = min(max(len(positions), _FEWEST_DRAWS), _DRAWS)
        rows = np.resize(self._random(_THINNING).permutation(len(positions)), count)
        return Draws(positions[rows], atlas, method, doubt)

    # With the emulator

    def _step_of_emulator(self, room: Room) -> Step:
        state = self._state
        progress = self._progress
        atlas = self._atlas()
        of_searched, of_sampled = np.split(atlas.labels, [len(state.searched)])
        state.searched = dataclasses.replace(state.searched, regions=of_searched)
        state.sampled = dataclasses.replace(state.sampled, regions=of_sampled)
        size = self._round_size(room)
        if not atlas.regions:
            state.trial = Trial()
            return self._round(atlas, None, self._probes(atlas, size))._replace(voids_draws=True)
        if size == 0 and len(state.sampled) < fewest_runs(len(self._box)):
            return Step(None)

        walk = self._climb(self._task(atlas, is_long=size == 0))
        evidence = Evidence.of(walk, atlas, progress.intervals)
        doubt = evidence.doubt_of_emulator(state.trial, atlas)
        is_awaited = len(atlas.uncovered) and progress.next_region < _MOST_NEW_REGIONS
        is_done = doubt is None and state.trial.passed_runs >= _AMPLE_PASSED_RUNS and not is_awaited
        second_look = self._second_look(room) if is_done or progress.rounds >= _PATIENT_ROUNDS else 0
        if is_done and size and not second_look:
            walk = self._climb(self._task(atlas, is_long=True))
            evidence = Evidence.of(walk, atlas, progress.intervals)
            doubt = evidence.doubt_of_emulator(state.trial, atlas)
        doubt = doubt or (_LOOKING_AGAIN if second_look else evidence.doubt_of_mixing())
        self._take_note(evidence)
        progress.is_confirmed = is_done and doubt is None and not second_look
        draws = self._draws(evidence.positions, atlas, "emulator", doubt)

        if second_look:
            return Step(draws, search_runs=second_look)
        if self._are_chains_due(room):
            return Step(draws, self._start_chains(draws.positions, room))
        if progress.is_confirmed:
            return Step(draws)
        probes = self._probes(atlas, size)
        picks = picks_from(walk, atlas, self._box, size - len(probes.positions), self._random(_PROPOSALS))
        return self._round(atlas, draws, probes.joined(picks))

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
        if not evidence.is_at_edge:
            progress.boldness = 1.0
        elif evidence.edge_share > _PRESSING_SHARE and not _BOLD_MISS < trial.miss < math.inf:
            progress.boldness = min(_BOLDNESS_GROWTH * progress.boldness, _MOST_BOLDNESS)
        else:
            progress.boldness = max(progress.boldness / _BOLDNESS_GROWTH, _LEAST_BOLDNESS_AT_EDGE)

    def _second_look(self, room: Room) -> int:
        """Return how many more runs the search is to make, once only: up to as many as it has made."""
        if self._progress.has_looked_again:
            return 0
        self._progress.has_looked_again = True
        is_own = self._state.searched.steps > 0  # not reused
        runs = min(is_own.sum(), _SECOND_LOOK_SHARE * room.points)
        return int(runs // room.width * room.width)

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
        self._claim(np.array([seed.row for seed in seeds], dtype=np.int64), numbers)
        return Picks(positions, np.full(len(positions), PROBE), numbers.repeat(each))

    def _claim(self, rows: Ints, numbers: Ints) -> None:
        """Make each of these runs of the search the first of a new region's own."""
        state = self._state
        state.keep_sampled(dataclasses.replace(state.searched.rows(rows), regions=numbers))
        state.searched = state.searched.rows(~np.isin(np.arange(len(state.searched)), rows))

    def _task(self, atlas: Atlas, is_long: bool) -> Climb:
        """Return a climb whose walkers start from the runs at the regions' cores, as many from each."""
        dimensions = len(self._box)
        random = self._random(_STARTS)
        each = math.ceil(_WALKERS / len(atlas.regions))
        rows = np.concatenate([np.resize(random.permutation(region.core), each) for region in atlas.regions])
        warm_up = _WARM_UP + dimensions
        sweeps = _SHORT_CLIMB
        if is_long:
            warm_up *= 2
            sweeps = _LONG_CLIMB + _LONG_CLIMB_PER_VARIABLE * dimensions
        return Climb(atlas.surrogate, atlas.positions[rows], warm_up, sweeps, self._stream(_LADDER))

    # With chains on the model itself

    def _start_chains(self, draws: Floats, room: Room) -> Floats:
        count = math.ceil(_CHAINS / room.width) * room.width
        self._state.chains = Chains.starting_from(draws, count)
        self._progress.is_confirmed = False
        return self._state.chains.proposed

    def _step_of_chains(self, room: Room) -> Step:
        chains = self._state.chains
        atlas = self._of_chains = self._of_chains or self._atlas()
        if chains.has_new_snapshot:
            self._progress.is_confirmed = chains.effective_size() >= _AMPLE_EFFECTIVE_DRAWS
        if not self.has_work(room):
            return Step(self._draws_of_chains(atlas))
        if self._moves is None or self._moves[0] is not chains.archive:
            self._moves = (chains.archive, moves_for(self._box, atlas.surrogate, chains.archive))
        chains.propose(self._box, atlas.surrogate, self._moves[1], self._random(_PROPOSALS))
        # A job that is cut short is to have draws too, but they take longer to summarise than a round takes.
        has_doubled = chains.rounds.bit_count() == 1
        return Step(self._draws_of_chains(atlas) if has_doubled else None, chains.proposed[chains.needs_run])

    def _draws_of_chains(self, atlas: Atlas) -> Draws | None:
        chains = self._state.chains
        if len(chains.draws) < _FEWEST_SNAPSHOTS:
            return None
        worth = chains.effective_size()
        doubt = None
        if worth < max(FEWEST_EFFECTIVE_DRAWS, _FEWEST_DRAWS_PER_CHAIN * len(chains.positions)):
            doubt = f"the chains have not mixed, and are worth only {worth:.0f} independent draws"
        elif atlas.misses_plausible_run:
            doubt = "the search found good points that they do not cover"
        return self._draws(chains.draws.reshape(-1, len(self._box)), atlas, "mcmc", doubt)
