"""All that a sampler keeps between rounds. A checkpoint holds it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.goals.posterior.trial import Trial
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.swarm.scores import Floats, Ints


@dataclass
class Progress(StoredState):
    """How far sampling has come."""

    rounds: int = 0
    next_region: int = 0
    depth: float = 0.0  # this and the next as the latest `Evidence` has them
    intervals: Floats = array(0, 0)
    widening: float = 1.0  # by which the territories are widened
    has_looked_again: bool = False  # whether the search has been given its second look
    max_evals_at_look: float = math.inf
    is_confirmed: bool = False  # whether no more runs are needed
    # The open round.
    purposes: Ints = array(0, dtype=int)
    regions: Ints = array(0, dtype=int)
    predicted: Floats = array(0)  # log densities


@dataclass
class State:
    """The runs, and what has been made of them."""

    searched: Runs  # those of the search's runs that are kept, the best first
    sampled: Runs  # the latest of the sampler's own, in their order
    progress: Progress
    trial: Trial
    chains: Chains

    @property
    def has_begun(self) -> bool:
        return len(self.sampled) > 0

    @property
    def has_chains(self) -> bool:
        return len(self.chains.positions) > 0

    @property
    def values_per_run(self) -> int:
        return max(self.searched.values.shape[1], self.sampled.values.shape[1])

    def relabel(self, regions: Ints) -> None:
        """Take each run's region: first those of the search's runs, and then the others."""
        of_searched, of_sampled = np.split(regions, [len(self.searched)])
        self.searched = replace(self.searched, regions=of_searched)
        self.sampled = replace(self.sampled, regions=of_sampled)

    def claim(self, rows: Ints, regions: Ints) -> None:
        """Make each of these runs the first of a new region's own. The rows are counted as in `relabel`."""
        labels = np.append(self.searched.regions, self.sampled.regions)
        labels[rows] = regions
        self.relabel(labels)
        is_claimed = self.searched.regions >= 0
        self.keep_sampled(self.searched.rows(is_claimed))
        self.searched = self.searched.rows(~is_claimed)

    def keep_searched(self, runs: Runs) -> None:
        """Take in runs of the search, unless there are chains, whose emulator must stay as it is."""
        if len(runs) and not self.has_chains:
            searched = self.searched.joined(runs)
            self.searched = searched.thinned(searched.room)

    def keep_sampled(self, runs: Runs) -> None:
        """Take in runs that a region has asked for."""
        sampled = self.sampled.joined(runs)
        self.sampled = sampled.rows(slice(-sampled.room, None))
