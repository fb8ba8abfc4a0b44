"""Parallel tempering on the emulated posterior: the method that Suzuki's exchange is modelled on.

Each rung of a ladder of temperatures holds a sub-swarm of walkers. The rungs are dealt to the ranks as
swarms are, and trade walkers with their neighbours by the same point-to-point messages. A rung has its own
random numbers, so the draws do not depend on the number of ranks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.surrogate import Surrogate
from ppso_mpi.goals.posterior.walkers.moves import TURNS, Moves, are_accepted
from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats

RUNGS = 3
_SWEEPS_PER_ADAPTATION = 4
_ARCHIVED_SWEEPS = 4
_CHANCE_DRIFT = 2.5  # standard errors, by which the halves of a walk may differ


def temperatures(dimensions: int) -> Floats:
    """Return each rung's temperature. With more variables they must be closer, for trades to be accepted."""
    return (1 + 1 / math.sqrt(dimensions)) ** np.arange(RUNGS, dtype=float)


class Climb(NamedTuple):
    """What the walkers are to do."""

    surrogate: Surrogate
    starts: Floats  # a position for each walker of a rung
    warm_up: int  # sweeps in which the moves adapt. In the first half of them, walkers keep to their regions
    sweeps: int  # that follow, with fixed moves
    seed: Sequence[int]


class Walk(NamedTuple):
    """Where the walkers were."""

    positions: Floats  # by rung, sweep and walker, after the warm-up
    densities: Floats  # the surrogate's log density at each
    before_jumps: Floats  # the positions by rung and walker, when each region still had its own walkers


class Walkers:
    """Walkers on a surrogate, at one temperature."""

    def __init__(
        self, box: Box, surrogate: Surrogate, starts: Floats, temperature: float, random: np.random.Generator
    ) -> None:
        self.positions = starts.copy()
        self.densities = surrogate.log_density(box, starts)
        self.temperature = temperature
        self.random = random
        self._box = box
        self._surrogate = surrogate

    def sweep(self, moves: Moves, may_jump: bool) -> None:
        """Try each kind of move on every walker. After such a sweep, the rungs trade."""
        for turn in range(len(TURNS)):
            proposed, log_ratios = moves.propose(self.positions, turn, may_jump, self.random)
            densities = self._surrogate.log_density(self._box, proposed)
            log_odds = (densities - self.densities) / self.temperature + log_ratios
            rows = np.flatnonzero(are_accepted(log_odds, self.random))
            rows = rows[self._box.allows(proposed[rows])]
            self.positions[rows] = proposed[rows]
            self.densities[rows] = densities[rows]


def moves_for(box: Box, surrogate: Surrogate, archive: Floats) -> Moves:
    """Return moves that suit this archive, in the surrogate's regions."""
    return Moves(box, archive, surrogate.homes, [territory.chart for territory in surrogate.territories])


def climb(box: Box, task: Climb, team: Team) -> Walk:
    """Run the ladder, and return the walk of all rungs. Every rank must call this."""
    heats = temperatures(len(box))
    rungs = {
        number: Walkers(
            box, task.surrogate, task.starts, heats[number], np.random.default_rng([*task.seed, number])
        )
        for number in team.even_share(RUNGS)
    }
    positions: dict[int, list[Floats]] = {number: [task.starts] for number in rungs}
    densities: dict[int, list[Floats]] = {number: [] for number in rungs}
    moves = {}
    for sweep in range(task.warm_up + task.sweeps):
        for number, walkers in rungs.items():
            if sweep == task.warm_up or (sweep < task.warm_up and sweep % _SWEEPS_PER_ADAPTATION == 0):
                moves[number] = moves_for(
                    box, task.surrogate, np.vstack(positions[number][-_ARCHIVED_SWEEPS:])
                )
            walkers.sweep(moves[number], may_jump=sweep >= task.warm_up // 2)
        _trade(rungs, heats, sweep, team)
        for number, walkers in rungs.items():
            positions[number].append(walkers.positions.copy())
            densities[number].append(walkers.densities.copy())

    own = [
        (
            positions[number][-task.sweeps :],
            densities[number][-task.sweeps :],
            positions[number][task.warm_up // 2],
        )
        for number in rungs
    ]
    by_rung = [rung for of_rank in team.allgather(own) for rung in of_rank]
    return Walk(*map(np.array, zip(*by_rung)))


def _trade(rungs: dict[int, Walkers], heats: Floats, sweep: int, team: Team) -> None:
    """Let each walker trade places with its fellow on a neighbouring rung: below and above, in turns."""
    partners = {number: number + (1 if (number + sweep) % 2 == 0 else -1) for number in rungs}
    links = [(number, partner) for number, partner in partners.items() if 0 <= partner < RUNGS]
    if not links:
        return
    offers = []
    for number, _ in links:
        walkers = rungs[number]
        thresholds = -walkers.random.exponential(size=len(walkers.densities))
        offers.append(np.column_stack((walkers.positions, walkers.densities, thresholds)))
    replies = team.swap(RUNGS, np.array(links), np.reshape(offers, (len(links), -1)))
    for (number, partner), offer, reply in zip(links, offers, replies):
        theirs = reply.reshape(offer.shape)
        # Both use the colder one's random numbers, so that they agree.
        thresholds = (offer if number < partner else theirs)[:, -1]
        log_odds = (1 / heats[number] - 1 / heats[partner]) * (theirs[:, -2] - offer[:, -2])
        is_traded = thresholds < log_odds
        rungs[number].positions[is_traded] = theirs[is_traded, :-2]
        rungs[number].densities[is_traded] = theirs[is_traded, -2]


def effective_size(chains: Floats) -> float:
    """Return how many independent draws the chains are worth, in the variable where that is fewest.

    `chains` has the positions by sweep and walker. Well mixed walkers have nearly the same mean rank, and so
    do the first and the second half of their time. How far those means differ shows the effective size.
    """
    from scipy.stats import rankdata  # it is slow to import

    sweeps, walkers, dimensions = chains.shape
    ranks = rankdata(chains.reshape(-1, dimensions), axis=0).reshape(chains.shape)
    from_middle = (ranks - 0.5) / (sweeps * walkers) - 0.5
    measures = np.concatenate((from_middle, from_middle**4), axis=2)  # the second is for the tails
    variances = measures.var(axis=(0, 1))
    if not variances.all():
        return 0.0
    by_walkers = walkers * variances / measures.mean(axis=0).var(axis=0, ddof=1)
    early, late = (half.mean(axis=(0, 1)) for half in np.array_split(measures, 2))
    by_drift = 4 * variances * _CHANCE_DRIFT**2 / (late - early) ** 2
    return float(min(by_walkers.min(), by_drift.min(), sweeps * walkers))
