"""The last part of sampling, where the budget allows it: rounds of chains on the model itself."""

import numpy as np

from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.regions import Atlas
from ppso_mpi.goals.posterior.evidence import FEWEST_EFFECTIVE_DRAWS, UNCOVERED, Objection
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.goals.posterior.walkers.ladder import moves_for
from ppso_mpi.swarm.scores import Floats

_FEWEST_SNAPSHOTS = 8  # that give draws
_FEWEST_DRAWS_PER_CHAIN = 4  # independent ones
_AMPLE_EFFECTIVE_DRAWS = 3000


class ExactRounds:
    """Leads the chains through their rounds, and judges their draws. The atlas stays as it was."""

    def __init__(self, box: Box, atlas: Atlas, chains: Chains) -> None:
        self.atlas = atlas
        self._box = box
        self._chains = chains
        self._archive = chains.archive
        self._moves = moves_for(box, atlas.surrogate, chains.archive)

    def propose(self, random: np.random.Generator) -> Floats:
        """Return the positions that the next round must run."""
        chains = self._chains
        if chains.archive is not self._archive:
            self._archive = chains.archive
            self._moves = moves_for(self._box, self.atlas.surrogate, chains.archive)
        chains.propose(self._box, self.atlas.surrogate, self._moves, random)
        return chains.proposed[chains.needs_run]

    @property
    def has_draws(self) -> bool:
        return len(self._chains.draws) >= _FEWEST_SNAPSHOTS

    @property
    def positions(self) -> Floats:
        """The draws."""
        return self._chains.draws.reshape(-1, len(self._box))

    def objection(self) -> Objection | None:
        """Return why the draws are not confirmed, if they are not."""
        size = self._chains.effective_size()
        if size < max(FEWEST_EFFECTIVE_DRAWS, _FEWEST_DRAWS_PER_CHAIN * len(self._chains.positions)):
            return Objection(f"the chains have not mixed, and are worth only {size:.0f} independent draws")
        return UNCOVERED if self.atlas.misses_plausible_run else None

    def is_done(self) -> bool:
        """Return whether the draws are confirmed, and so many that more would add little."""
        if not (self.has_draws and self._chains.has_new_snapshot):
            return False
        return self._chains.effective_size() >= _AMPLE_EFFECTIVE_DRAWS and self.objection() is None
