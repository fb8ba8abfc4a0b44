"""A run's settings: filling in defaults, refusing what cannot fit, and comparing with a stored run."""

import contextlib
import dataclasses
import json
import logging
import secrets
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Algorithm
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.engine.problem import Problem
from ppso_mpi.engine.stop import StopRules
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats

MAX_SWARMS = 65_536
SINGLE_PROCESS_SWARMS = 8
DEFAULT_HORIZON = 1000
# What may differ on a resume, because a successful evaluation gives the same value either way.
_FREE_TO_CHANGE = ("problem.on_error", "problem.objective.name", "problem.objective.vectorized")


@dataclasses.dataclass
class Request:
    """A run as the user asked for it. None leaves a setting to its default, or to the run being resumed."""

    problem: Problem
    algorithm: Algorithm
    rules: StopRules
    swarms: Any = None
    particles: Any = None
    seed: Any = None
    x0: Floats | None = None
    out: Path | None = None
    if_exists: str = "refuse"
    checkpoint_every: Any = None
    callback: Callable[..., Any] | None = None
    progress: bool = False
    origin: dict[str, Any] | None = None  # how the command line built the problem, for its `resume`
    began: float | None = None

    def __post_init__(self) -> None:
        self.swarms = checks.optional(checks.count)("swarms", self.swarms)
        self.particles = checks.optional(checks.count)("particles", self.particles)
        self.seed = checks.optional(checks.whole)("seed", self.seed)
        self.if_exists = checks.one_of("refuse", "resume", "replace")("if_exists", self.if_exists)
        self.checkpoint_every = checks.optional(checks.duration)("checkpoint_every", self.checkpoint_every)
        if self.out is None and (self.checkpoint_every or self.if_exists == "resume"):
            raise InputError("checkpoints and resuming need an output file. Give out (--out FILE.h5).")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}.")

    def describe(self) -> dict[str, Any]:
        """What decides the result, stop rules aside, as it reads back from JSON."""
        given = {"swarms": self.swarms, "particles": self.particles, "seed": self.seed}
        described = {
            "problem": self.problem.describe(),
            "algorithm": self.algorithm.describe(),
            "plan": {key: value for key, value in given.items() if value is not None},
            "x0": None if self.x0 is None else f"checksum {zlib.crc32(self.x0.tobytes()):08x}",
        }
        return json.loads(json.dumps(described))


def check_agreement(request: Request, team: Team) -> None:
    """Ranks with different settings would wait for each other's messages for ever."""
    if team.size > 1:
        mine = {**request.describe(), **vars(request.rules), "out": request.out is not None}
        for name, roots, own in _differences(team.broadcast(mine), mine):
            if name != "problem.objective.name":
                raise InputError(
                    f"{name} is {roots} on rank 0 but {own} on rank {team.rank}. Give every rank the same "
                    "settings, or pass comm=MPI.COMM_SELF for separate runs."
                )


def new_plan(request: Request, team: Team) -> tuple[Plan, StopRules]:
    rules, motion, dimensions = request.rules, request.algorithm.motion, len(request.problem.space)
    if not rules.is_bounded:
        rules = dataclasses.replace(rules, **motion.default_budget(dimensions))
    swarms = request.swarms or (team.size if team.size > 1 else SINGLE_PROCESS_SWARMS)
    starts = 0 if request.x0 is None else len(request.x0)
    default = max(motion.default_particles(swarms, dimensions, rules.max_evals), -(-starts // swarms))
    particles = request.particles or default
    if starts > swarms * particles:
        raise InputError(f"x0 has {starts} points, but there are only {swarms * particles} particles in all.")
    ends = [rules.steps, rules.max_evals and max(rules.max_evals // (swarms * particles), 1)]
    horizon = min((end for end in ends if end), default=DEFAULT_HORIZON)
    seed = team.broadcast(secrets.randbits(32)) if request.seed is None else request.seed
    return Plan(swarms, particles, seed, horizon, rules.max_evals), rules


def resumed_plan(request: Request, stored: dict[str, Any], team: Team) -> tuple[Plan, StopRules]:
    given = request.describe()
    given["plan"] = {**stored["plan"], **given["plan"]}
    given["x0"] = given["x0"] or stored["x0"]
    was, now = stored["problem"]["objective"], given["problem"]["objective"]
    is_python = was["kind"] == now["kind"] == "python"
    changes = [
        f"{name.removeprefix('problem.').removeprefix('plan.')} was {old} and is now {new}"
        for name, old, new in _differences({key: stored[key] for key in given}, given)
        if not (name in _FREE_TO_CHANGE and (is_python or name == "problem.on_error"))
        and not (name == "problem.objective.source" and None in (was.get("source"), now.get("source")))
    ]
    if changes:
        raise InputError(
            f"{request.out} is a different run: {'; '.join(changes[:4])}. "
            "Use its settings, or choose another output file."
        )
    if is_python and was["name"] != now["name"] and team.is_root:
        logging.getLogger("ppso_mpi").warning(
            "ppso-mpi: this run began with the function %s and continues with %s.", was["name"], now["name"]
        )
    return Plan(**stored["plan"]), request.rules.over(StopRules(**stored["stop"]))


def _differences(old: Any, new: Any, name: str = "") -> Iterator[tuple[str, str, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif name.endswith("variables") and len(old) == len(new):
        for index, (first, second) in enumerate(zip(old, new)):
            for inner, *values in _differences(first, second, f"{name}[{first.get('name', index)}]"):
                yield (inner.replace(".repeat", " dimension count"), values[0], values[1])
    elif json.dumps(old) != json.dumps(new):
        yield name, json.dumps(old)[:200], json.dumps(new)[:200]


def check_size(plan: Plan, dimensions: int, team: Team) -> None:
    """Refuse at once what would otherwise swap, or be killed, minutes from now."""
    per_swarm = 8 * plan.particles * (4 * dimensions + 8) + 60_000  # three arrays, and the objective's copy
    needed = per_swarm * min(-(-plan.swarms // team.size) * team.ranks_on_host, plan.swarms)
    if needed > 1 << 28 and needed > (available := _available_memory()):
        raise InputError(
            f"{plan.swarms:,} swarms x {plan.particles:,} particles x {dimensions:,} dimensions need "
            f"{needed / 2**30:,.1f} GiB of memory on this host, which has {available / 2**30:,.1f} GiB free. "
            "Use fewer particles or swarms, or more hosts."
        )
    if plan.swarms > MAX_SWARMS:
        raise InputError(f"swarms must be at most {MAX_SWARMS:,}, not {plan.swarms:,}.")


def _available_memory() -> int:
    import psutil

    available = psutil.virtual_memory().available
    with contextlib.suppress(OSError, IndexError):  # a batch job or a container may be allowed less
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("0::")[1].strip())
        for limit in (folder / "memory.max" for folder in (group, *group.parents)):
            if limit.exists() and (text := limit.read_text().strip()).isdigit():
                available = min(available, int(text))
    return available
