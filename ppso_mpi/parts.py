"""The public kit for combining parts and writing your own. See docs/architecture.md."""

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.apso import Adaptive, Elitist
from ppso_mpi.algorithms.exchange import Exchange
from ppso_mpi.algorithms.migration import Broadcast, Hypercube
from ppso_mpi.algorithms.motion import Flight, GlobalPull, SharedVelocity
from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.schedules import Activity, Allocation, Inertia, Pulls
from ppso_mpi.algorithms.swarms import Batch, Swarms

__all__ = [
    "Activity",
    "Adaptive",
    "Algorithm",
    "Allocation",
    "Batch",
    "Broadcast",
    "Elitist",
    "Exchange",
    "Flight",
    "GlobalPull",
    "Hypercube",
    "Inertia",
    "Part",
    "Pulls",
    "SharedVelocity",
    "Swarms",
]
