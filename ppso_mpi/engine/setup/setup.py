"""From settings to a run that can start: its problem, algorithm and sizes, new or continued from a file."""

import dataclasses
import json
import os
import secrets
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from ppso_mpi.algorithms.catalogue import RECIPES, build
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.engine.search import Search
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.messages import listed, warn
from ppso_mpi.parallel.team import Team
from ppso_mpi.readback.starting_points import Starts, starting_points
from ppso_mpi.settings import DECLARATIONS, STOP_RULES, Settings, read_from
from ppso_mpi.swarm.scores import Floats

SINGLE_PROCESS_SWARMS = 8
DEFAULT_HORIZON = 1000
_ALLOW_CHANGES = "To go on regardless, ranking old values against new ones, add --allow-changed-inputs."


class Setup:
    """`begin` or `continue_from` fills in what the user left open, and then `search` can be called."""

    def __init__(self, settings: Settings, team: Team) -> None:
        self.settings, self._team = settings, team
        self.problem = Problem(settings)
        self.algorithm = build(settings.algorithm, settings.options, bool(settings.objectives))
        self.starts: Starts | None = None
        self._had_start = False  # in an earlier job
        self._checksums: dict[str, str] = {}
        if settings.x0 is not None:
            space, goal = self.problem.space, self.problem.goal
            is_shared = isinstance(settings.x0, str | os.PathLike)  # the root reads files
            found = (
                starting_points(settings.x0, space, goal, self._warn)
                if team.is_root or not is_shared
                else None
            )
            self.starts = team.broadcast(found) if is_shared else found

    def _warn(self, text: str) -> None:
        if self._team.is_root:
            warn(text)

    def describe(self) -> dict[str, Any]:
        """What decides the result, as it reads back from a run file."""
        x0 = self.starts and self.problem.space.coordinates(self.starts.points).tobytes()
        described = {
            "problem": self.problem.describe(),
            "algorithm": self.algorithm.describe(),
            "x0": x0 and f"checksum {zlib.crc32(x0):08x}",
        }
        return json.loads(json.dumps(self.settings.write_into(described)))

    def document(self, plan: Plan) -> dict[str, Any]:
        """The settings of the run file."""
        space, described = self.problem.space, self.describe()
        described["plan"] |= plan._asdict()
        snapping = {"roundings": dict(self.problem.model.roundings), "exact": space.exact}
        return described | {"inputs": self._checksums, "snapping": snapping}

    def check_agreement(self) -> None:
        """Ranks with different settings would wait for each other's messages for ever."""
        team = self._team
        if team.size > 1:
            mine = {**self.describe(), "out": self.settings.out is not None}
            for name, roots, own in _differences(team.broadcast(mine), mine):
                if name not in ("problem.objective.name", "checkpoint_every"):
                    raise InputError(
                        f"{name} is {roots} on rank 0 but {own} on rank {team.rank}. Give every rank the "
                        "same settings, or pass comm=MPI.COMM_SELF for separate runs."
                    )

    def begin(self, workers: int | None = None) -> Plan:
        settings, team, motion = self.settings, self._team, self.algorithm.motion
        dimensions, workers = len(self.problem.space), workers or team.size
        # Levenberg-Marquardt learns the most from one point at a time.
        is_serial = settings.is_fit and not motion.is_even
        if not (settings.steps or settings.max_evals or settings.max_time):
            budget = {"max_evals": 200 * (dimensions + 1)} if is_serial else motion.default_budget(dimensions)
            settings = dataclasses.replace(settings, **budget)
        swarms, particles = self._sizes(settings, workers, is_serial)
        ends = [settings.steps, settings.max_evals and max(settings.max_evals // (swarms * particles), 1)]
        horizon = min((end for end in ends if end), default=DEFAULT_HORIZON)
        seed = team.broadcast(secrets.randbits(32)) if settings.seed is None else settings.seed
        self.settings = dataclasses.replace(settings, swarms=swarms, particles=particles, seed=seed)
        plan = Plan(swarms, particles, seed, horizon, settings.max_evals)
        if self.starts:
            self.problem.space.keep_exact(self._first_points(self.starts, plan))
        if team.is_root:
            self._checksums = self.problem.model.checksums()
        return plan

    def _sizes(self, settings: Settings, workers: int, is_serial: bool) -> tuple[int, int]:
        """The swarms, and the particles in each."""
        motion, dimensions, budget = self.algorithm.motion, len(self.problem.space), settings.max_evals
        if settings.objectives:  # a front is split only so that ranks can share it
            swarms = settings.swarms or (1 if settings.asynchronous else workers)
            return swarms, settings.particles or max(
                motion.default_particles(swarms, dimensions, budget), workers // swarms
            )
        swarms = settings.swarms or (workers if workers > 1 or is_serial else SINGLE_PROCESS_SWARMS)
        starts = len(self.starts.points) if self.starts and not self.starts.are_ranked else 0
        usual = (
            round((budget or 0) ** 0.5 / 40 / swarms)
            if is_serial
            else motion.default_particles(swarms, dimensions, budget)
        )
        particles = settings.particles or max(usual, -(-starts // swarms), 1)
        if starts > swarms * particles:
            raise InputError(
                f"x0 has {starts} points, but there are only {swarms * particles} particles in all."
            )
        return swarms, particles

    def _first_points(self, starts: Starts, plan: Plan) -> Floats:
        return starts.points[: self.algorithm.motion.most_starts(plan) if starts.are_ranked else None]

    def continue_from(self, stored: Mapping[str, Any], has_values: bool, ended_by_error: bool) -> Plan:
        """Refuse a different run. Until a run `has_values`, its input files are free to change."""
        settings, old = self.settings, read_from(stored)
        is_lenient = settings.allow_changed_inputs or not has_values
        self.algorithm, old_options = self.algorithm.as_stored(
            stored["algorithm"]["options"], settings.options
        )
        was = {**stored, "algorithm": {**stored["algorithm"], "options": old_options}}
        changes = [*self._changed_problem(was, is_lenient), *self._changed_settings(old)]
        if changes:
            is_template = all(each.startswith("objective.template") for each in changes)
            raise InputError(
                f"{settings.out} is a different run: {'; '.join(changes[:4])}. "
                + (_ALLOW_CHANGES if is_template else "Use its settings, or choose another output file.")
            )
        if self._team.is_root:
            self._check_inputs(stored.get("inputs"), is_lenient, ended_by_error)
        kept = {name: value for name, value in old.items() if getattr(settings, name) is None}
        self.settings = dataclasses.replace(settings, **{**kept, **_stop_rules(settings, old)})
        self._had_start = bool(stored["x0"])
        self.problem.space.exact = [(j, value) for j, value in stored.get("snapping", {}).get("exact", ())]
        return Plan(*(stored["plan"][name] for name in Plan._fields))

    def _changed_problem(self, stored: Mapping[str, Any], is_lenient: bool) -> Iterator[str]:
        now = self.describe()
        old, new = stored["problem"]["objective"], now["problem"]["objective"]
        free = {"objective.template"} if is_lenient else set()
        if old["kind"] == new["kind"] == "python":  # a successful evaluation gives the same value either way
            free |= {"objective.name", "objective.vectorized"}
            free |= {"objective.source"} if None in (old["source"], new["source"]) else set()
            if old["name"] != new["name"]:
                self._warn(
                    f"this run began with the function {old['name']} and continues with {new['name']}."
                )
        parts = {key: (stored["problem"].get(key), now["problem"][key]) for key in self.problem.describe()}
        parts |= {
            "algorithm": (stored["algorithm"], now["algorithm"]),
            "x0": (stored["x0"], now["x0"] or stored["x0"]),
        }
        for part, pair in parts.items():
            for name, first, second in _differences(*pair, part):
                if name not in free:
                    yield f"{name} was {first} and is now {second}"

    def _changed_settings(self, old: Mapping[str, Any]) -> Iterator[str]:
        if old["asynchronous"] and self.settings.asynchronous is False:
            yield "it was asynchronous, and cannot go back to lockstep"
        if old["ranks_per_evaluation"] and not self.settings.ranks_per_evaluation:
            yield f"ranks_per_evaluation was {old['ranks_per_evaluation']} and is now left out"
        for name, value in old.items():
            rule, given = DECLARATIONS[name].on_resume, getattr(self.settings, name)
            if rule == "same" or (rule == "same if given" and given is not None):
                for inner, first, second in _differences(value, given, name):
                    yield f"{inner} was {first} and is now {second}"

    def _check_inputs(self, stored: dict[str, str] | None, is_lenient: bool, ended_by_error: bool) -> None:
        model = self.problem.model
        changed = [] if stored is None else model.changed_inputs(stored, ended_by_error)
        if changed and not is_lenient:
            raise InputError(
                f"{listed(changed)} changed since {self.settings.out} began, so its values are those of "
                f"other inputs. Put the old back, or choose another output file. {_ALLOW_CHANGES}"
            )
        if changed and self.settings.allow_changed_inputs:
            warn(
                f"{listed(changed)} changed. The values found so far, the best too, are those "
                "of the old inputs."
            )
        now = model.checksums()
        self._checksums = (
            now if stored is None or is_lenient else {name: now[name] for name in stored if name in now}
        )

    def check_mode(self) -> None:
        """Once the settings are complete."""
        settings, algorithm = self.settings, self.algorithm
        if settings.timeout_factor and not settings.asynchronous:
            raise InputError(
                "timeout_factor depends on timing, so it needs an asynchronous run. Add --asynchronous, or "
                "give a program a fixed --timeout."
            )
        if settings.asynchronous and not self._team.allows_threads:
            raise InputError(
                "an asynchronous run needs MPI_THREAD_MULTIPLE. Leave mpi4py.rc.thread_level as it is, or "
                "leave out asynchronous."
            )
        if settings.asynchronous and (part := algorithm.part_that_needs_whole_steps()):
            able = [name for name in RECIPES if not build(name).part_that_needs_whole_steps()]
            raise InputError(
                f"{algorithm.name} cannot run asynchronously, because its part {part} needs whole steps. "
                f"Leave out asynchronous, or choose one of: {', '.join(able)}."
            )

    def search(self, plan: Plan, workers: int = 0) -> Search:
        """With `workers`, it is asynchronous, and this rank holds all its swarms."""
        starts = self._first_points(self.starts, plan) if self.starts else None
        x0 = None if starts is None else self.problem.space.coordinates(starts)
        traits = self.problem.traits._replace(has_start=self._had_start or x0 is not None, workers=workers)
        return Search(self.problem, self.algorithm, plan, Team() if workers else self._team, x0, traits)


def _stop_rules(settings: Settings, old: Mapping[str, Any]) -> dict[str, Any]:
    """The given rules laid over a resumed run's. A new count replaces both of the old counts."""
    rules = {name: old[name] for name in STOP_RULES}
    if settings.steps or settings.max_evals:
        rules |= dict.fromkeys(("steps", "max_evals") if old["steps"] or old["max_evals"] else ("max_time",))
    return rules | {name: value for name in STOP_RULES if (value := getattr(settings, name)) is not None}


def _differences(old: Any, new: Any, name: str = "") -> Iterator[tuple[str, str, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif name.endswith("variables") and isinstance(old, list) and len(old) == len(new or ()):
        for index, (first, second) in enumerate(zip(old, new)):
            for inner, *values in _differences(first, second, f"{name}[{first.get('name', index)}]"):
                yield (inner.replace(".repeat", " dimension count"), values[0], values[1])
    elif json.dumps(old) != json.dumps(new):
        yield name, json.dumps(old)[:200], json.dumps(new)[:200]
