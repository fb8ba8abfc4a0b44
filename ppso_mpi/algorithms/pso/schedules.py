"""Coefficients that are constant (one number) or move linearly over the run (start, end)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, option
from ppso_mpi.algorithms.pso.flight import CONSTRICTED_INERTIA, CONSTRICTED_PULL
from ppso_mpi.algorithms.swarms import Swarms

# Suzuki's activities suit his box of ±100.
_PAPERS_RANGE = 200.0


@dataclass
class _Schedule(Part):
    """A part that only sets the start and the end of some coefficients."""

    needs_whole_steps = False

    def period(self) -> int:
        return 0  # the kernel follows a ramp by itself


@dataclass
class Inertia(_Schedule):
    """Sets the share of its velocity that a particle keeps from one step to the next.

    Args:
        inertia: A number, or its values at the run's start and end.
    """

    inertia: Any = option(CONSTRICTED_INERTIA, checks.pair_of(checks.number))

    def start(self, swarms: Swarms) -> None:
        swarms.ramp("inertia")[...] = self.inertia


@dataclass
class Pulls(_Schedule):
    """Sets the two acceleration coefficients.

    Args:
        c1: The pull to a particle's own best: a number, or its values at the run's start and end.
        c2: The pull to its swarm's leader, likewise.
    """

    c1: Any = option(CONSTRICTED_PULL, checks.pair_of(checks.non_negative))
    c2: Any = option(CONSTRICTED_PULL, checks.pair_of(checks.non_negative))

    def start(self, swarms: Swarms) -> None:
        swarms.ramp("c1")[...] = self.c1
        swarms.ramp("c2")[...] = self.c2


@dataclass
class Allocation(_Schedule):
    """Sets the two pulls as shares of a fixed sum (Suzuki's Eq. 11).

    Args:
        allocation: The share that goes to c1: a number, or its values at the run's start and end.
        c0: The mean of c1 and c2.
    """

    allocation: Any = option((1.0, 0.0), checks.pair_of(checks.fraction))
    c0: float = option(CONSTRICTED_PULL, checks.positive)

    def start(self, swarms: Swarms) -> None:
        alpha = np.array(self.allocation)
        swarms.ramp("c1")[...] = 2 * alpha * self.c0
        swarms.ramp("c2")[...] = 2 * (1 - alpha) * self.c0


@dataclass
class Activity(_Schedule):
    """Rescales a swarm's velocities at each step to a set root-mean-square speed (Suzuki's Eq. 14).

    Args:
        activity: That speed: a number, or its values at the run's start and end.
        activity_units: "box" measures speed as if every variable's range were the paper's 200, and "raw"
            in the variables' own units.
    """

    needs_whole_steps = True

    activity: Any = option((50.0, 1.0), checks.pair_of(checks.positive))
    activity_units: str = option("box", checks.one_of("box", "raw"))

    def start(self, swarms: Swarms) -> None:
        swarms.ramp("activity")[...] = self.activity
        if self.activity_units == "box":
            swarms.rules.speed_weight[...] = (_PAPERS_RANGE * swarms.rules.inverse_width) ** 2
