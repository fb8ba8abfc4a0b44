"""Markov chains on the model itself, for a budget that can pay for them. Their draws are exact.

Two kinds of round take turns. In one, each chain tries an ordinary move. In the other, it offers to trade
places with a walker on the emulated posterior, as if that were one more rung of a ladder. A good emulator
so gives a new, independent draw for each run, and a poor one costs half the runs but no accuracy.
"""

from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.goals.posterior.emulation.surrogate import Surrogate
from ppso_mpi.goals.posterior.walkers.ladder import Walkers, effective_size
from ppso_mpi.goals.posterior.walkers.moves import Moves, are_accepted
from ppso_mpi.swarm.scores import Floats

_MOST_SNAPSHOTS = 64
_SNAPSHOTS_PER_ARCHIVED = 4
_SWEEPS_BETWEEN_TRADES = 3


@dataclass
class Chains(StoredState):
    """The chains, with the move that each has proposed."""

    positions: Floats = array(0, 0)
    densities: Floats = array(0)  # the real log density at each
    partners: Floats = array(0, 0)  # the walkers on the emulator
    archive: Floats = array(0, 0)  # for the moves
    proposed: Floats = array(0, 0)
    log_ratios: Floats = array(0)  # as `Proposal` has them
    rounds: int = 0
    snapshots: Floats = array(0, 0, 0)  # of the positions, evenly spaced in time
    rounds_per_snapshot: int = 2

    @staticmethod
    def starting_from(draws: Floats, count: int) -> "Chains":
        """Return chains whose first round evaluates their starts."""
        starts = draws[np.arange(count) % len(draws)]
        partners = draws[::-1][np.arange(count) % len(draws)]
        snapshots = np.zeros((0, *starts.shape))
        return Chains(starts, np.full(count, -np.inf), partners, draws, starts, np.zeros(count), 0, snapshots)

    @property
    def needs_run(self) -> Mask:
        """Which proposals have any chance."""
        return self.log_ratios > -np.inf

    @property
    def has_new_snapshot(self) -> bool:
        return self.rounds % self.rounds_per_snapshot == 0

    @property
    def _is_trading(self) -> bool:
        return self.rounds % 2 == 1

    def propose(self, box: Box, surrogate: Surrogate, moves: Moves, random: np.random.Generator) -> None:
        """Give each chain its next proposal."""
        if self._is_trading:
            partners = Walkers(box, surrogate, self.partners, 1.0, random)
            for _ in range(_SWEEPS_BETWEEN_TRADES):
                partners.sweep(moves, may_jump=True)
            self.partners = partners.positions
            self.proposed = partners.positions
            log_ratios = surrogate.log_density(box, self.positions) - partners.densities
        else:
            self.proposed, log_ratios = moves.propose(self.positions, self.rounds // 2, True, random)
        rows = np.flatnonzero(box.contains(self.proposed) & np.isfinite(log_ratios))
        rows = rows[box.allows(self.proposed[rows])]
        self.log_ratios = np.full(len(log_ratios), -np.inf)
        self.log_ratios[rows] = log_ratios[rows]

    def decide(self, of_runs: Floats, random: np.random.Generator) -> None:
        """Accept or refuse each proposal, given the real log densities of those that needed a run."""
        densities = np.full(len(self.positions), -np.inf)
        densities[self.needs_run] = of_runs
        is_accepted = are_accepted(densities - self.densities + self.log_ratios, random)
        if self._is_trading:
            self.partners = np.where(is_accepted[:, None], self.positions, self.partners)
        self.positions = np.where(is_accepted[:, None], self.proposed, self.positions)
        self.densities = np.where(is_accepted, densities, self.densities)
        if self.rounds == 0:
            self._replace_lost_starts()
        self.rounds += 1
        if self.has_new_snapshot:
            self._take_snapshot()

    def _replace_lost_starts(self) -> None:
        usable = np.flatnonzero(np.isfinite(self.densities))
        if len(usable):
            rows = np.arange(len(self.densities))
            rows = np.where(np.isfinite(self.densities), rows, usable[rows % len(usable)])
            self.positions = self.positions[rows]
            self.densities = self.densities[rows]

    def _take_snapshot(self) -> None:
        self.snapshots = np.concatenate((self.snapshots, self.positions[None]))
        if len(self.snapshots) == _MOST_SNAPSHOTS:
            # The moves adapt only when the run has doubled in length, and the first half gives no draws.
            self.archive = self.draws[::_SNAPSHOTS_PER_ARCHIVED].reshape(-1, self.positions.shape[1])
            self.snapshots = self.snapshots[1::2]
            self.rounds_per_snapshot *= 2

    @property
    def draws(self) -> Floats:
        """The second half of the snapshots."""
        return self.snapshots[len(self.snapshots) // 2 :]

    def effective_size(self) -> float:
        """Return how many independent draws the `draws` are worth."""
        return effective_size(self.draws) if len(self.draws) > 1 else 0.0
