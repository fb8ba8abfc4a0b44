"""Compiling the kernels that a run needs, and no others, before its first step."""

from ppso_mpi.algorithms.pso.apso import Adaptive, Elitist
from ppso_mpi.algorithms.pso.flight import Flight
from ppso_mpi.engine.evaluating import watchdog
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.swarm import kernels, measures, streams
from ppso_mpi.swarm.jit import Kernel


def needed_kernels(setup: Setup, is_watched: bool = False) -> list[Kernel]:
    """One that is missed here is still compiled on first use, but then by every rank at once."""
    parts, model = setup.algorithm.parts, setup.problem.model
    return [
        streams.fill_rows,
        kernels.record,
        *[kernels.evaluate_rows] * model.may_be_native,
        *[kernels.fly, kernels.absorb] * isinstance(parts[0], Flight),
        *[measures.evolutionary_factors] * any(isinstance(part, Adaptive | Elitist) for part in parts),
        *[watchdog.WATCH] * is_watched,
    ]
