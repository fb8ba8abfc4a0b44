"""The named algorithms, each a few parts with its paper's constants."""

from collections.abc import Mapping
from typing import Any

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.auto.portfolio import Portfolio
from ppso_mpi.algorithms.front.decomposition import Decomposition
from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.pso.apso import Adaptive, Elitist
from ppso_mpi.algorithms.pso.exchange import Exchange
from ppso_mpi.algorithms.pso.flight import Flight, GlobalPull, SharedVelocity
from ppso_mpi.algorithms.pso.migration import Broadcast, Hypercube
from ppso_mpi.algorithms.pso.schedules import Activity, Allocation, Inertia, Pulls
from ppso_mpi.errors import InputError, unknown

_FALLING = Inertia((0.9, 0.4))
_SUZUKI = Flight(init_velocity="positive")
_INERTIAS, _ALLOCATIONS, _ACTIVITIES = Inertia((0.4, 0.9)), Allocation((0.0, 1.0)), Activity((1.0, 50.0))
_CHANG = (Flight(vmax="50%"), _FALLING, Pulls(2.0, 2.0))
_HYBRID = (Broadcast(half=True), Hypercube(copies=2))
_APSO = (Flight(vmax="20%"), Adaptive())
_PLURAL = (Inertia(0.6), Pulls(1.8, 1.6), GlobalPull(0.2))
# Its constants were chosen by measurement: see docs/algorithms.md.
_COMBINED = (
    Flight(vmax="15%", random_per="particle", usual_particles=20),
    Inertia((0.73, 0.91)),
    Allocation((0.45, 0.3)),
    Exchange(("inertia",)),
    Elitist(sigma=(0.5, 0.02), sigma_schedule="geometric"),
    Broadcast(half=True, broadcast_every=30, replace_fraction=0.3),
    Hypercube(neighbour_every=5, copies=2),
)

RECIPES: dict[str, tuple[str, tuple[Part, ...]]] = {
    "auto": (
        "the default: a portfolio of CMA-ES, BFGS, axis search and differential evolution",
        (Portfolio(),),
    ),
    "combined-pso": ("the papers' parts together: exchange, both migrations and elitist learning", _COMBINED),
    "pso": ("constant coefficients", (Inertia(), Pulls())),
    "ldi-pso": ("falling inertia", (_SUZUKI, _FALLING, Pulls())),
    "ldil-pso": ("falling inertia and allocation", (_SUZUKI, _FALLING, Allocation())),
    "ldia-pso": ("falling inertia and activity", (_SUZUKI, _FALLING, Pulls(), Activity())),
    "ip-pso": ("Suzuki: swarms exchange inertia", (_SUZUKI, _INERTIAS, Pulls(), Exchange(("inertia",)))),
    "lp-pso": (
        "Suzuki: swarms exchange allocation",
        (_SUZUKI, _FALLING, _ALLOCATIONS, Exchange(("allocation",))),
    ),
    "ap-pso": (
        "Suzuki: swarms exchange activity",
        (_SUZUKI, _FALLING, Pulls(), _ACTIVITIES, Exchange(("activity",))),
    ),
    "ilp-pso": (
        "Suzuki: swarms exchange inertia and allocation",
        (_SUZUKI, _INERTIAS, _ALLOCATIONS, Exchange(("inertia", "allocation"))),
    ),
    "iap-pso": (
        "Suzuki: swarms exchange inertia and activity",
        (_SUZUKI, _INERTIAS, Pulls(), _ACTIVITIES, Exchange(("inertia", "activity"))),
    ),
    "ppso1": ("Chang: mutants of the global best migrate", (*_CHANG, Broadcast())),
    "ppso2": ("Chang: bests migrate to hypercube neighbours", (*_CHANG, Hypercube())),
    "ppso3": ("Chang: both migrations", (*_CHANG, *_HYBRID)),
    "apso": ("Zhan: coefficients follow the evolutionary state", _APSO),
    "papso": ("Chai: APSO with both migrations", (*_APSO, *_HYBRID)),
    "plural-pso": ("Sugimoto: pulls to the swarm's best and the global best", _PLURAL),
    "psov": ("Sugimoto: shared velocity", (Inertia(0.6), Pulls(1.8, 1.8), SharedVelocity())),
    "ppsov": ("Sugimoto: plural swarms with shared velocity", (*_PLURAL, SharedVelocity())),
}


def build(algorithm: Any, options: Mapping[str, Any] | None = None, is_for_front: bool = False) -> Algorithm:
    """A fresh algorithm for one run, from a name or from the user's own."""
    if not isinstance(algorithm, Algorithm):
        name = str(algorithm).strip().lower()
        if name not in RECIPES:
            raise unknown("algorithm", algorithm, RECIPES)
        algorithm = Algorithm(*RECIPES[name][1], name=name)
    if is_for_front and not isinstance(algorithm.motion, Portfolio):
        raise InputError(
            f"{algorithm.name} seeks one best point, so with several objectives leave out algorithm."
        )
    return (Algorithm(Decomposition(), name="auto") if is_for_front else algorithm).configured(options)
