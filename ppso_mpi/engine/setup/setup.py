"""From settings to a run that can start: its problem, algorithm and sizes, new or continued from a file."""

import dataclasses
import json
import math
import os
import secrets
import zlib
from collections.abc import Mapping
from typing import Any

from ppso_mpi.algorithms.catalogue import RECIPES, build
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.engine.search import Search
from ppso_mpi.engine.setup import resuming
from ppso_mpi.engine.setup.differences import differences
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.messages import warn
from ppso_mpi.parallel.team import Team
from ppso_mpi.readback.starting_points import Starts, starting_points
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats

DEFAULT_HORIZON = 1000  # steps over which schedules run, if only the clock ends the run
_SEED_BITS = 32
_MAY_DIFFER_BETWEEN_RANKS = ("problem.objective.name", "checkpoint_every")


class Setup:
    """Prepares a search. Every rank of the team must make one, and call the same methods.

    `begin` or `continue_from` fills in what the user left open, and then `search` can be called.

    Attributes:
        starts: The points that `x0` gives, if any.
    """

    def __init__(self, settings: Settings, team: Team) -> None:
        self.settings = settings
        self.team = team
        self.problem = Problem(settings)
        self.algorithm = self.problem.goal.algorithm()
        self.starts = None if settings.x0 is None else self._read_starts(settings.x0)
        self._had_starts = False  # in an earlier job
        self._changed_inputs: list[str] = []  # since some of the run's values were found
        self._checksums: dict[str, str] = {}  # of the model's input files, on the root

    def _read_starts(self, x0: Any) -> Starts:
        def read() -> Starts:
            return starting_points(x0, self.problem.space, self.problem.goal, self._warn)

        if isinstance(x0, str | os.PathLike):  # only the root reads files
            return self.team.broadcast(read() if self.team.is_root else None)
        return read()

    def _warn(self, text: str) -> None:
        if self.team.is_root:
            warn(text)

    # Describing the run

    def describe(self) -> dict[str, Any]:
        """Return all that decides the result, as it reads back from a run file."""
        x0 = None
        if self.starts:
            coordinates = self.problem.space.coordinates(self.starts.points)
            x0 = f"checksum {zlib.crc32(coordinates.tobytes()):08x}"
        described = {"problem": self.problem.describe(), "algorithm": self.algorithm.describe(), "x0": x0}
        return json.loads(json.dumps(self.settings.write_into(described)))

    def document(self, plan: Plan) -> dict[str, Any]:
        """Return the settings of the run file."""
        document = self.describe()
        document["plan"] |= plan._asdict()
        document["inputs"] = self._checksums
        document["changed_inputs"] = self._changed_inputs
        roundings = dict(self.problem.model.roundings)
        document["snapping"] = {"roundings": roundings, "exact": self.problem.space.exact}
        return document

    def check_agreement(self) -> None:
        """Refuse ranks with different settings, which would wait for each other's messages for ever."""
        team = self.team
        if team.size == 1:
            return
        own = self.describe() | {"out": self.settings.out is not None}
        for name, on_root, here in differences(team.broadcast(own), own):
            if name not in _MAY_DIFFER_BETWEEN_RANKS:
                raise InputError(
                    f"{name} is {on_root} on rank 0 but {here} on rank {team.rank}. Give every rank the "
                    "same settings, or pass comm=MPI.COMM_SELF for separate runs."
                )

    # A new run

    def begin(self, workers: int | None = None) -> Plan:
        """Choose the budget, the sizes and the seed. `workers` evaluate at once: by default, the ranks."""
        settings = self.settings
        if not (settings.steps or settings.max_evals or settings.max_time):
            budget = self.problem.goal.default_budget(self.algorithm.motion, len(self.problem.space))
            settings = dataclasses.replace(settings, **budget)
        swarms, particles = self._sizes(settings, workers or self.team.size)
        seed = settings.seed
        if seed is None:
            seed = self.team.broadcast(secrets.randbits(_SEED_BITS))
        self.settings = dataclasses.replace(settings, swarms=swarms, particles=particles, seed=seed)
        width = swarms * particles
        last_rounds = self.problem.goal.last_rounds(self.problem.space, self.algorithm.motion)
        all_steps = settings.all_steps(width)
        horizon = DEFAULT_HORIZON
        if all_steps < math.inf:
            horizon = int(all_steps) - last_rounds.reserved_steps(width, all_steps)
        plan = Plan(swarms, particles, seed, horizon, settings.max_evals)
        if self.starts:
            self.problem.space.keep_exact(self._first_points(self.starts, plan))
        if self.team.is_root and settings.out is not None:
            self._checksums = self.problem.model.checksums()
        return plan

    def _sizes(self, settings: Settings, workers: int) -> tuple[int, int]:
        """Return the number of swarms, and the number of particles in each."""
        goal = self.problem.goal
        motion = self.algorithm.motion
        swarms = settings.swarms or goal.default_swarms(motion, workers)
        # All points that the user lists must be evaluated. Of an earlier run's, the best will do.
        starts = len(self.starts.points) if self.starts and not self.starts.are_ranked else 0
        fewest = goal.particles_for_starts(starts, swarms)
        if not settings.particles:
            usual = goal.default_particles(
                motion, swarms, len(self.problem.space), settings.max_evals, workers
            )
            return swarms, max(usual, fewest, 1)
        if settings.particles < fewest:
            total = swarms * settings.particles
            raise InputError(f"x0 has {starts} points, but there are only {total} particles in all.")
        return swarms, settings.particles

    def _first_points(self, starts: Starts, plan: Plan) -> Floats:
        if starts.are_ranked:
            return starts.points[: self.algorithm.motion.most_starts(plan)]
        return starts.points

    # A resumed run

    def continue_from(self, stored: Mapping[str, Any], has_values: bool, ended_by_error: bool) -> Plan:
        """Complete the settings from a run file's, or refuse them as those of a different run.

        Until a run `has_values`, its input files are free to change.
        """
        settings = self.settings
        model = self.problem.model
        is_lenient = settings.allow_changed_inputs or not has_values
        self.algorithm, old_options = self.algorithm.as_stored(
            stored["algorithm"]["options"], settings.options
        )
        stored = {**stored, "algorithm": {**stored["algorithm"], "options": old_options}}
        if self.team.is_root:
            resuming.warn_of_another_function(stored, model)
        resuming.check_same_run(stored, self.describe(), self.problem.describe().keys(), settings, is_lenient)
        changed: list[str] = []
        if self.team.is_root:
            self._checksums, changed = resuming.checked_inputs(
                stored, model, settings, is_lenient, ended_by_error
            )
        if has_values:
            self._changed_inputs = self.team.broadcast(sorted({*stored.get("changed_inputs", ()), *changed}))
        self.settings = resuming.completed_from(stored, settings)
        self._had_starts = bool(stored["x0"])
        self.problem.space.restore_exact(stored.get("snapping", {}).get("exact", ()))
        return Plan(*(stored["plan"][name] for name in Plan._fields))

    # Once the settings are complete

    def check_mode(self) -> None:
        """Refuse what does not go with the choice between lockstep and an asynchronous run."""
        if not self.settings.asynchronous:
            if self.settings.timeout_factor:
                raise InputError(
                    "timeout_factor depends on timing, so it needs an asynchronous run. Add --asynchronous, "
                    "or give a program a fixed --timeout."
                )
            return
        if not self.team.allows_threads:
            raise InputError(
                "an asynchronous run needs MPI_THREAD_MULTIPLE. Leave mpi4py.rc.thread_level as it is, or "
                "leave out asynchronous."
            )
        if part := self.algorithm.part_that_needs_whole_steps():
            able = [name for name in RECIPES if not build(name).part_that_needs_whole_steps()]
            raise InputError(
                f"{self.algorithm.name} cannot run asynchronously, because its part {part} needs whole "
                f"steps. Leave out asynchronous, or choose one of: {', '.join(able)}."
            )

    def search(self, plan: Plan, workers: int = 0) -> Search:
        """Return the search at its start. With `workers`, it is asynchronous, and held by this rank."""
        x0 = None
        if self.starts:
            x0 = self.problem.space.coordinates(self._first_points(self.starts, plan))
        has_start = self._had_starts or x0 is not None
        traits = self.problem.goal.traits()._replace(has_start=has_start, workers=workers)
        return Search(self.problem, self.algorithm, plan, Team() if workers else self.team, x0, traits)
