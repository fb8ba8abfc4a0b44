"""The public kit for combining parts and writing your own. See docs/architecture.md."""

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.pso.apso import Adaptive, Elitist
from ppso_mpi.algorithms.pso.exchange import Exchange
from ppso_mpi.algorithms.pso.flight import Flight, GlobalPull, SharedVelocity
from ppso_mpi.algorithms.pso.migration import Broadcast, Hypercube
from ppso_mpi.algorithms.pso.schedules import Activity, Allocation, Inertia, Pulls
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
