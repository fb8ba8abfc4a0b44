"""The course of sampling: what to learn from each round of runs, and what to run next.

Only the root rank has a sampler. The other ranks join in when it asks for a climb of the ladder.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.last_stage import Room
from ppso_mpi.goals.posterior import trial
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.emulator import Training
from ppso_mpi.goals.posterior.emulation.regions import MOST_REGIONS, Atlas, fewest_runs, plausible_fall
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.goals.posterior.trial import Picks, Trial
from ppso_mpi.goals.posterior.walkers import ladder
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.goals.posterior.walkers.ladder import Climb, Walk
from ppso_mpi.goals.posterior.walkers.moves import Moves
from ppso_mpi.swarm.scores import Floats, Ints

DRAWS = 4000
_STREAM = 0x706F7374  # keeps these random numbers apart from the swarms'

# The size of a round.
_ROUNDS_IN_BUDGET = 16
_SMALLEST_ROUND = 24
_USUAL_ROUND = 64
_RUNS_PER_VARIABLE = 6
_PROBES_SHARE = 0.4  # of a round, that may go to new regions

# The length of a climb.
_WALKERS = 160
_WARM_UP = 12  # sweeps, with one more for each variable
_SHORT_CLIMB = 8
_LONG_CLIMB = 50  # with three more for each variable

# When the draws are confirmed.
_FEWEST_PASSED_RUNS = 36
_AMPLE_PASSED_RUNS = 150  # with these, the rest of the budget is not used
_FEWEST_EFFECTIVE_DRAWS = 600
_EDGE_REACH = 0.9
_MOST_AT_EDGE = 0.003  # of the draws
_MOST_SHIFT = 0.15  # of a quantile since the round before, as a share of the interval's width
_DEEPEST_SHARE = 0.001  # of the draws, that may be implausible

# Chains on the model itself.
LARGE_BUDGET = 20_000  # evaluations that are left, with which the draws are made exact
_FALLBACK_BUDGET = 6_000  # the same, if the emulator has failed
_PATIENT_ROUNDS = 25  # after which it has
_CHAINS = 128
_AMPLE_EFFECTIVE_DRAWS = 3000
_MOST_ROUNDS = 400  # on the emulator


@dataclass
class Progress(StoredState):
    """How far sampling has come."""

    rounds: int = 0
    next_region: int = 0
    fall: float = 0.0  # of the log density, that is plausible
    boldness: float = 1.0  # by which the territories are widened, while the walkers press on their edges
    quantiles: Floats = array(0, 0)  # of the latest draws
    is_steady: bool = False  # whether they were clear of the edges, and like those before
    is_confirmed: bool = False  # whether no more runs are needed
    # The open round.
    purposes: Ints = array(0, dtype=int)
    regions: Ints = array(0, dtype=int)
    predicted: Floats = array(0)  # log densities


class Draws(NamedTuple):
    """The draws so far, and the emulators that predict with them."""

    positions: Floats
    homes: Ints  # the index of each one's region
    trainings: list[Training]
    method: str
    doubt: str | None  # why they are not confirmed


class Step(NamedTuple):
    """What a round has led to."""

    positions: Floats  # to run next. With none, sampling has ended
    draws: Draws | None  # None if there are no new ones


@dataclass
class State:
    """All that a sampler keeps between rounds."""

    searched: Runs  # the best of the search's runs
    sampled: Runs  # the latest of its own
    progress: Progress
    trial: Trial
    chains: Chains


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
        self._seed = seed
        self._climb = climb
        self._is_repeatable = is_repeatable
        self._frozen: Atlas | None = None  # while chains run, the runs that it is made from stay
        self._moves: tuple[Floats, Moves] | None = None  # the chains', with the archive that they suit

    def _stream(self, purpose: int) -> list[int]:
        return [self._seed, _STREAM, self._state.progress.rounds, purpose]

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._stream(purpose), ladder.RUNGS])

    @property
    def has_chains(self) -> bool:
        return len(self._state.chains.positions) > 0

    def wants(self, room: Room) -> bool:
        """Return whether this room would be used for another round."""
        if self.has_chains:
            return not self._state.progress.is_confirmed and room.holds(len(self._state.chains.positions))
        if self._are_chains_due(room):
            return True
        progress = self._state.progress
        return room.points >= 1 and not progress.is_confirmed and progress.rounds < _MOST_ROUNDS

    def _are_chains_due(self, room: Room) -> bool:
        progress = self._state.progress
        if not (self._is_repeatable and len(progress.quantiles)):
            return False
        if progress.is_confirmed:
            return room.points >= LARGE_BUDGET
        return progress.rounds >= _PATIENT_ROUNDS and room.points >= _FALLBACK_BUDGET

    def learn(self, results: Runs, most_runs: int) -> None:
        """Take the results of the open round, in its order. Up to `most_runs` are kept."""
        state = self._state
        progress = state.progress
        real = np.full(len(results), math.nan)
        feasible = results.rows(results.is_feasible)
        if len(feasible):
            log_priors = self._box.log_prior(self._box.positions(feasible.points))
            real[results.is_feasible] = self._likelihood.log_density(feasible.values) + log_priors
        if self.has_chains:
            state.chains.decide(np.nan_to_num(real, nan=-math.inf, neginf=-math.inf), self._random(0))
        else:
            lowest = np.nanmax(real, initial=-math.inf) - progress.fall
            state.trial.judge(progress.purposes, progress.predicted, real, lowest)
            results.regions = progress.regions
            state.sampled = state.sampled.joined(results).rows(slice(-most_runs, None))
        progress.rounds += 1

    def step(self, room: Room) -> Step:
        """Make new draws from all runs so far, and choose the next round, if there is to be one."""
        return self._step_of_chains(room) if self.has_chains else self._step_of_emulator(room)

    # With the emulator

    def _atlas(self) -> Atlas:
        state = self._state
        fall = max(state.progress.fall, plausible_fall(len(self._box)))
        return Atlas(
            self._box, state.searched.joined(state.sampled), self._likelihood, fall, state.progress.boldness
        )

    def _step_of_emulator(self, room: Room) -> Step:
        state = self._state
        progress = state.progress
        atlas = self._atlas()
        of_searched, of_sampled = np.split(atlas.labels, [len(state.searched)])
        state.searched = dataclasses.replace(state.searched, regions=of_searched)
        state.sampled = dataclasses.replace(state.sampled, regions=of_sampled)
        size = self._round_size(room) if progress.rounds < _MOST_ROUNDS else 0
        parts = [self._probes(atlas, size)]
        draws = None
        if atlas.regions:
            has_ample_tests = state.trial.passed_runs >= _AMPLE_PASSED_RUNS
            walk = self._climb(
                self._task(atlas, is_long=size == 0 or (has_ample_tests and progress.is_steady))
            )
            draws = self._draws_of(walk, atlas)
            progress.is_confirmed = draws.doubt is None and has_ample_tests and len(draws.positions) == DRAWS
            if self._are_chains_due(room):
                return Step(self._start_chains(draws.positions, room), draws)
            if progress.is_confirmed:
                return Step(np.zeros((0, len(self._box))), draws)
            left = size - len(parts[0].positions)
            picks = trial.picks_from(walk, atlas.surrogate, self._box, left, self._random(1))
            numbers = np.array([region.number for region in atlas.regions])
            parts.append(picks._replace(regions=numbers[picks.regions]))
        positions, progress.purposes, progress.regions = map(np.concatenate, zip(*parts))
        progress.predicted = np.full(len(positions), math.nan)
        if atlas.regions and len(positions):
            as_run = self._box.positions(self._box.points(positions))
            uncapped = atlas.surrogate._replace(ceiling=math.inf)
            progress.predicted = uncapped.log_density(self._box, as_run)
        return Step(positions, draws)

    def _round_size(self, room: Room) -> int:
        """Return how many runs the next round has. It fills whole steps, and leaves no stub of the budget."""
        usual = max(_USUAL_ROUND, _RUNS_PER_VARIABLE * len(self._box))
        done = len(self._state.sampled)
        wanted = min(
            max((done + room.points) / _ROUNDS_IN_BUDGET, _SMALLEST_ROUND, fewest_runs(len(self._box))), usual
        )
        size = math.ceil(wanted / room.width) * room.width
        return int(room.points if room.points < 1.5 * size else size)

    def _probes(self, atlas: Atlas, size: int) -> Picks:
        """Begin regions at the search's good runs that lie in none. The first takes the whole round."""
        progress = self._state.progress
        each = min(fewest_runs(len(self._box)), size) if atlas.regions else size
        most = max(int(_PROBES_SHARE * size / each), 1) if size else 0
        seeds = atlas.seeds(min(most, MOST_REGIONS - len(atlas.regions)))
        random = self._random(2)
        positions = np.reshape([seed.probes(self._box, each, random) for seed in seeds], (-1, len(self._box)))
        numbers = progress.next_region + np.arange(len(seeds))
        progress.next_region += len(seeds)
        self._claim([seed.row for seed in seeds], numbers)
        return Picks(positions, np.full(len(positions), trial.PROBE), numbers.repeat(each))

    def _claim(self, rows: list[int], numbers: Ints) -> None:
        """Make each of these runs of the search the first of a new region's own."""
        if not rows:
            return
        state = self._state
        seeds = state.searched.rows(np.array(rows))
        seeds.regions = numbers
        state.sampled = state.sampled.joined(seeds)
        state.searched = state.searched.rows(~np.isin(np.arange(len(state.searched)), rows))

    def _task(self, atlas: Atlas, is_long: bool) -> Climb:
        """Return a climb whose walkers start from the runs at the regions' cores, as many from each."""
        dimensions = len(self._box)
        random = self._random(3)
        each = math.ceil(_WALKERS / len(atlas.regions))
        rows = [np.resize(random.permutation(region.core), each) for region in atlas.regions]
        warm_up = (_WARM_UP + dimensions) * (2 if is_long else 1)
        sweeps = _LONG_CLIMB + 3 * dimensions if is_long else _SHORT_CLIMB
        starts = atlas.positions[np.concatenate(rows)]
        return Climb(atlas.surrogate, starts, warm_up, sweeps, self._stream(4))

    def _draws_of(self, walk: Walk, atlas: Atlas) -> Draws:
        """Return the cold rung's draws, and note what they show."""
        progress = self._state.progress
        cold = walk.positions[0]
        densities = walk.densities[0].ravel()
        is_usable = np.isfinite(densities)
        positions = cold.reshape(-1, len(self._box))
        if is_usable.any():  # otherwise no walker has left its start
            positions = positions[is_usable]
            deepest = np.quantile(densities[is_usable], _DEEPEST_SHARE)
            progress.fall = min(atlas.best - deepest + 2, 3 * plausible_fall(len(self._box)))
        quantiles = np.quantile(positions, (0.025, 0.5, 0.975), axis=0)
        shift = math.inf
        if len(progress.quantiles):
            ends = [0, 2]  # between two modes, a median may leap for no good reason
            shift = (abs(quantiles - progress.quantiles)[ends] / (quantiles[2] - quantiles[0])).max()
        progress.quantiles = quantiles
        at_edge = (atlas.surrogate.reaches(positions).min(axis=0) > _EDGE_REACH).mean()
        progress.is_steady = at_edge <= _MOST_AT_EDGE and shift <= _MOST_SHIFT
        tested = self._state.trial
        is_trusted = tested.miss <= tested.tolerated_miss + 1
        progress.boldness = min(2 * progress.boldness, 4) if is_trusted and at_edge > _MOST_AT_EDGE else 1.0
        doubt = self._doubt(atlas, positions, shift, ladder.effective_size(cold))
        return self._as_draws(positions, atlas, "emulator", doubt)

    def _as_draws(self, positions: Floats, atlas: Atlas, method: str, doubt: str | None) -> Draws:
        rows = np.resize(self._random(5).permutation(len(positions)), min(max(len(positions), 1000), DRAWS))
        return Draws(
            positions[rows],
            atlas.surrogate.homes(positions[rows]),
            [region.training for region in atlas.regions],
            method,
            doubt,
        )

    def _doubt(self, atlas: Atlas, positions: Floats, shift: float, worth: float) -> str | None:
        """Return why the emulator's draws are not confirmed, if they are not."""
        tested = self._state.trial
        reaches = atlas.surrogate.reaches(positions).min(axis=0)
        import os

        if os.environ.get("DBG"):
            a = atlas
            print(
                f"  r{self._state.progress.rounds} regs {[len(r.core) for r in a.regions]} best {a.best:.1f} fall {self._state.progress.fall:.0f} miss {tested.miss:.2f} jit {tested.jitter:.2f} passed {tested.passed_runs} edge {(reaches > _EDGE_REACH).mean():.3f} shift {shift:.2f} ess {worth:.0f} unc {len(a.uncovered)}",
                [
                    (
                        e.metric.is_straightened,
                        round(float(e.metric.scales[-1]), 1),
                        round(e.of_values.width),
                        len(e.of_values.nodes),
                    )
                    for e in atlas.surrogate.emulators
                ],
            )
        if tested.has_lost_many:
            return f"{tested.lost_share:.0%} of the latest runs at the draws failed, or broke a constraint"
        if tested.tolerated_miss < tested.miss < math.inf:
            return (
                f"the emulator missed the log density of the latest runs by {tested.miss:.2g}, and "
                f"{tested.tolerated_miss:.2g} is tolerated"
            )
        if tested.passed_runs < _FEWEST_PASSED_RUNS:
            return "too few runs of the model have tested them"
        if atlas.misses_plausible_run:
            return "the search found good points that the draws do not cover"
        shares = np.bincount(atlas.surrogate.homes(positions), minlength=len(atlas.regions)) / len(positions)
        is_new = [len(region.core) < 2 * fewest_runs(len(self._box)) for region in atlas.regions]
        if shares[is_new].sum() > _MOST_AT_EDGE or (reaches > _EDGE_REACH).mean() > _MOST_AT_EDGE:
            return "they are still spreading into places where the model has not been run"
        if not shift <= _MOST_SHIFT:
            return "the intervals were still changing"
        if worth < _FEWEST_EFFECTIVE_DRAWS:
            return f"they are worth only {worth:.0f} independent ones"
        return None

    # With chains on the model itself

    def _start_chains(self, draws: Floats, room: Room) -> Floats:
        count = math.ceil(_CHAINS / room.width) * room.width
        self._state.chains = Chains.starting_from(draws, count)
        self._state.progress.is_confirmed = False
        return self._state.chains.proposed

    def _step_of_chains(self, room: Room) -> Step:
        chains = self._state.chains
        self._frozen = self._frozen or self._atlas()
        surrogate = self._frozen.surrogate
        worth = chains.effective_size() if chains.rounds % (2 * chains.rounds_per_snapshot) == 0 else 0.0
        self._state.progress.is_confirmed = worth >= _AMPLE_EFFECTIVE_DRAWS
        if not self.wants(room):
            return Step(np.zeros((0, len(self._box))), self._draws_of_chains(self._frozen))
        if self._moves is None or self._moves[0] is not chains.archive:
            self._moves = (chains.archive, ladder.moves_for(self._box, surrogate, chains.archive))
        chains.propose(self._box, surrogate, self._moves[1], self._random(1))
        has_doubled = chains.rounds >= 64 and chains.rounds.bit_count() == 1
        return Step(
            chains.proposed[chains.needs_run], self._draws_of_chains(self._frozen) if has_doubled else None
        )

    def _draws_of_chains(self, atlas: Atlas) -> Draws | None:
        chains = self._state.chains
        positions = chains.draws.reshape(-1, len(self._box))
        if len(chains.draws) < 8:
            return None
        worth = chains.effective_size()
        doubt = None
        if worth < max(_FEWEST_EFFECTIVE_DRAWS, 4 * len(chains.positions)):
            doubt = f"the chains have not mixed, and are worth only {worth:.0f} independent draws"
        return self._as_draws(positions, atlas, "mcmc", doubt)
