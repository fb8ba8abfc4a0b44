"""Compiling the kernels that a run needs, and no others, before its first step."""

from ppso_mpi.algorithms.pso.apso import Adaptive, Elitist
from ppso_mpi.algorithms.pso.flight import Flight, SharedVelocity
from ppso_mpi.algorithms.pso.schedules import Activity
from ppso_mpi.engine.evaluating import watchdog
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm import kernels, measures, streams
from ppso_mpi.swarm.jit import Kernel, compile_all


def needed_kernels(setup: Setup, is_watched: bool = False) -> list[Kernel]:
    """List the kernels that a run will call, beginning with the one that is slowest to compile.

    `is_watched` says whether the run has a watchdog. A kernel that is missed here is still compiled on first
    use, but then by every rank at once.
    """
    parts = setup.algorithm.parts
    problem = setup.problem
    needed = [kernels.record, streams.fill_rows]
    if isinstance(parts[0], Flight):
        needed = [kernels.take_steps, kernels.scatter_all, *needed]
        may_fuse = problem.may_be_native and not problem.remembers(is_asynchronous=False)
        if not may_fuse:  # a fused run needs it only if its evaluations prove slow
            needed.append(kernels.absorb)
    if problem.model.may_be_native:
        needed.append(kernels.evaluate_rows)
    if any(isinstance(part, Activity | SharedVelocity) for part in parts):
        needed.append(kernels.couple)
    if any(isinstance(part, Adaptive | Elitist) for part in parts):
        needed.append(measures.evolutionary_factors)
    if is_watched:
        needed.append(watchdog.WATCH)
    return needed


def compile_together(needed: list[Kernel], model: Model, team: Team) -> None:
    """Compile or load these kernels, and any code of the model. Every rank must call this.

    The first kernel takes about as long as all the rest. So the root compiles that, while the next rank
    compiles the rest, and then every rank finds the others' work in the cache.
    """
    if team.is_root:
        compile_all(needed[:1])
    elif team.rank == 1:
        compile_all(needed[1:])
        model.precompile()
    team.barrier()
    compile_all(needed)
    model.precompile()
