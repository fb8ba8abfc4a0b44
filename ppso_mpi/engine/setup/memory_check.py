"""Refusing at once a run that would otherwise swap, or be killed, minutes from now."""

import contextlib
import math
import resource
from collections.abc import Iterator
from pathlib import Path

from ppso_mpi.algorithms.part import Motion
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team

MAX_SWARMS = 65_536
_NEGLIGIBLE = 1 << 25  # bytes
_ADVICE = "Use fewer particles or swarms, or more hosts."


def check_size(plan: Plan, motion: Motion, dimensions: int, team: Team) -> None:
    per_swarm = 8 * plan.particles * (4 * dimensions + 8) + 60_000  # three arrays, and the objective's copy
    on_rank = -(-plan.swarms // team.size)
    on_host = min(on_rank * team.ranks_on_host, plan.swarms)
    for swarms, where, room in ((on_host, "host", _host_memory), (on_rank, "rank", _process_memory)):
        # A motion's own state counts twice: a copy is kept to go back to.
        needed = per_swarm * swarms + 2 * motion.private_bytes(plan, dimensions, swarms)
        if needed > _NEGLIGIBLE and needed > (available := room()):
            raise InputError(
                f"{plan.swarms:,} swarms x {plan.particles:,} particles x {dimensions:,} dimensions need "
                f"{needed / 2**30:,.2f} GiB of memory on this {where}, which has {available / 2**30:,.2f} "
                f"GiB free. {_ADVICE}"
            )
    if plan.swarms > MAX_SWARMS:
        raise InputError(f"swarms must be at most {MAX_SWARMS:,}, not {plan.swarms:,}.")


@contextlib.contextmanager
def explaining_lack_of_memory() -> Iterator[None]:
    """For what the estimate missed. An error of the user's code has a note of its point, and passes."""
    try:
        yield
    except MemoryError as error:
        if hasattr(error, "__notes__"):
            raise
        raise InputError(f"the run needs more memory than it is allowed ({error}). {_ADVICE}") from None


def _host_memory() -> float:
    import psutil

    return min(psutil.virtual_memory().available, cgroup_limit())


def _process_memory() -> float:
    """What `ulimit -v` and `ulimit -d` leave."""
    import psutil

    used, room = psutil.Process().memory_info(), math.inf
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, max(limit - taken, 0))
    return room


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")) -> float:
    """What a batch job or a container is allowed, under cgroup v2 or v1."""
    least = math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            base, name = (mount / "memory", "memory.limit_in_bytes") if controllers else (mount, "memory.max")
            for folder in (Path(group), *Path(group).parents):
                limit = base / folder.relative_to("/") / name
                if limit.exists() and (text := limit.read_text().strip()).isdigit():
                    least = min(least, int(text))
    return least
