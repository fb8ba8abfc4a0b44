"""Refusing at once a run that would otherwise swap, or be killed, minutes from now."""

import contextlib
import math
import resource
from collections.abc import Callable, Iterator
from pathlib import Path

from ppso_mpi.algorithms.part import Motion
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team

MAX_SWARMS = 65_536
_NEGLIGIBLE_BYTES = 32 * 2**20  # a run that needs no more is not checked, which saves importing psutil
_ADVICE = "Use fewer particles or swarms, or more hosts."

# The estimate of a swarm's size.
_VECTORS_PER_PARTICLE = 4  # its position, velocity and personal best, and the objective's copy
_OTHER_FLOATS_PER_PARTICLE = 8  # its scores and the like
_OTHER_BYTES_PER_SWARM = 60_000  # mostly its history
_BYTES_PER_FLOAT = 8
_GIB = 2**30


def check_size(plan: Plan, motion: Motion, dimensions: int, team: Team) -> None:
    """Raise `InputError` if the swarms would not fit this host's or this rank's memory, or are too many."""

    def check_room(swarms: int, where: str, free_bytes: Callable[[], float]) -> None:
        needed = _needed_bytes(plan, motion, dimensions, swarms)
        if needed <= _NEGLIGIBLE_BYTES:
            return
        available = free_bytes()
        if needed > available:
            raise InputError(
                f"{plan.swarms:,} swarms x {plan.particles:,} particles x {dimensions:,} dimensions need "
                f"{needed / _GIB:,.2f} GiB of memory on this {where}, which has {available / _GIB:,.2f} "
                f"GiB free. {_ADVICE}"
            )

    swarms_on_rank = math.ceil(plan.swarms / team.size)
    swarms_on_host = min(swarms_on_rank * team.ranks_on_host, plan.swarms)
    check_room(swarms_on_host, "host", _free_on_host)
    check_room(swarms_on_rank, "rank", _free_in_process)
    if plan.swarms > MAX_SWARMS:
        raise InputError(f"swarms must be at most {MAX_SWARMS:,}, not {plan.swarms:,}.")


def _needed_bytes(plan: Plan, motion: Motion, dimensions: int, swarms: int) -> float:
    """Estimate the memory that this many of the plan's swarms take."""
    floats_per_particle = _VECTORS_PER_PARTICLE * dimensions + _OTHER_FLOATS_PER_PARTICLE
    per_swarm = _BYTES_PER_FLOAT * plan.particles * floats_per_particle + _OTHER_BYTES_PER_SWARM
    # A motion's own state counts twice: a copy is kept to go back to.
    return per_swarm * swarms + 2 * motion.private_bytes(plan, dimensions, swarms)


@contextlib.contextmanager
def explaining_lack_of_memory() -> Iterator[None]:
    """Turn a `MemoryError` that the estimate did not foresee into an `InputError` with advice."""
    try:
        yield
    except MemoryError as error:
        if hasattr(error, "__notes__"):  # it came from the user's code, and has a note of its point
            raise
        raise InputError(f"the run needs more memory than it is allowed ({error}). {_ADVICE}") from None


def _free_on_host() -> float:
    """Return the bytes that this host has available, or that this job is allowed if they are fewer."""
    import psutil

    return min(psutil.virtual_memory().available, cgroup_limit())


def _free_in_process() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` leave to this process."""
    import psutil

    usage = psutil.Process().memory_info()
    used_by_limit = {resource.RLIMIT_AS: usage.vms, resource.RLIMIT_DATA: getattr(usage, "data", 0)}
    free = math.inf
    for kind, used in used_by_limit.items():
        soft_limit, _ = resource.getrlimit(kind)
        if soft_limit != resource.RLIM_INFINITY:
            free = min(free, max(soft_limit - used, 0))
    return free


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")) -> float:
    """Return the bytes that a batch job or a container is allowed, or infinity if it has no limit."""
    least = math.inf
    with contextlib.suppress(OSError, ValueError):
        for path in _cgroup_limit_files(membership, mount):
            limit = path.read_text().strip() if path.exists() else ""
            if limit.isdigit():  # no limit is written "max"
                least = min(least, int(limit))
    return least


def _cgroup_limit_files(membership: Path, mount: Path) -> Iterator[Path]:
    """Yield the files that may hold a memory limit for this process's cgroups, or for those above them."""
    for line in membership.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # cgroup v2
            root = mount
            file_name = "memory.max"
        elif "memory" in controllers.split(","):  # cgroup v1
            root = mount / "memory"
            file_name = "memory.limit_in_bytes"
        else:
            continue
        for folder in (Path(group), *Path(group).parents):
            yield root / folder.relative_to("/") / file_name
