"""Compiling the kernels that a run needs, and no others, before its first step."""

from ppso_mpi.algorithms.pso.apso import Adaptive, Elitist
from ppso_mpi.algorithms.pso.flight import Flight
from ppso_mpi.engine.evaluating import watchdog
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.swarm import kernels, measures, streams
from ppso_mpi.swarm.jit import Kernel


def needed_kernels(setup: Setup, is_watched: bool = False) -> list[Kernel]:
    """List the kernels that a run will call. `is_watched` says whether it has a watchdog.

    One that is missed here is still compiled on first use, but then by every rank at once.
    """
    parts = setup.algorithm.parts
    needed = [streams.fill_rows, kernels.record]
    if setup.problem.model.may_be_native:
        needed.append(kernels.evaluate_rows)
    if isinstance(parts[0], Flight):
        needed += [kernels.fly, kernels.absorb]
    if any(isinstance(part, Adaptive | Elitist) for part in parts):
        needed.append(measures.evolutionary_factors)
    if is_watched:
        needed.append(watchdog.WATCH)
    return needed
