"""The command `check`: one evaluation, with all that went in and came out."""

import argparse
import contextlib
import math
import os
import shlex
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.cli.printing import assignments, columns, point_text, print_labelled
from ppso_mpi.cli.start_up import end_start_up
from ppso_mpi.config.file import SOURCES, read_config
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.engine.progress import clock
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.errors import EXIT_INTERRUPTED, Abandoned, EvaluationError, InputError
from ppso_mpi.messages import warn
from ppso_mpi.models.model import Placement, Surroundings
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.program import Program
from ppso_mpi.models.python import PythonModel
from ppso_mpi.parallel.groups import own_seat
from ppso_mpi.parallel.launch import load_mpi
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.outputs import OBJECTIVE, SERIES, Outputs, outputs_of
from ppso_mpi.settings import Settings
from ppso_mpi.signals import Signals
from ppso_mpi.swarm.scores import Floats

_LINES_SHOWN = 40


def command(options: argparse.Namespace) -> int:
    config = with_flags(read_config(Path(options.config_file)), options)
    if not config.keys() & SOURCES:
        raise InputError(
            f"{options.config_file} names nothing to optimise. Add one of: {', '.join(SOURCES)}."
        )
    if options.keep and Path(options.keep).exists():
        raise InputError(f"{options.keep} already exists. Give --keep a new folder.")
    config.setdefault("out", str(Path(config["folder"], "check.h5")))
    setup = Setup(Settings(**arguments_of(config)), Team())
    plan, problem = setup.begin(), setup.problem
    setup.check_mode()
    placement = _placement(problem, setup.settings.ranks_per_evaluation)
    end_start_up()
    space = problem.space
    # Off centre, since the middle of a box is often 0 or a point of symmetry.
    inside = space.snap_to_valid((space.low + 0.45 * (space.high - space.low))[None])
    point = space.rounded(setup.starts.points[:1].copy()) if setup.starts else inside
    print_labelled({"point": point_text(space.decode(point[0]))})
    for group in problem.model.groups if isinstance(problem.model, Program) else ():
        print_labelled({"measured": _notes(group.spec.name, group.notes)})
    for warning in problem.model.warnings:
        warn(warning)
    try:
        outputs, seconds = _evaluate(
            problem, point, Path(config["out"]).expanduser().absolute(), options.keep, placement
        )
    except Abandoned:
        return EXIT_INTERRUPTED
    if isinstance(problem.model, Program) and problem.model.groups:
        _show_matches(problem.model, outputs[SERIES][0])
    if misfit := problem.goal.misfit:
        value, count = outputs[OBJECTIVE][0].item(), outputs[SERIES].shape[1]
        print_labelled({"value": f"{misfit.metric} = {value!r}, of {count:,} residuals"})
    if ways := problem.goal.objectives:
        lines = (f"{way}imise {name} = {outputs[name][0].item()!r}" for name, way in ways)
        print_labelled({"objectives": "\n".join(lines)})
    violation = problem.goal.scores(outputs)[0, 0]
    if violation == math.inf:
        raise EvaluationError(
            f"{'an objective is not finite' if ways else f'the value is {outputs[OBJECTIVE][0]}'}, or a "
            "constraint is NaN. Try another --x0."
        )
    if problem.goal.limits:
        print_labelled({"constraints": "all hold" if violation == 0 else f"broken here, by {violation:.6g}"})
    print_labelled({"time": _estimate(setup.settings, plan, seconds)})
    return 0


def _placement(problem: Problem, ranks: int | None) -> Placement | None:
    """A program gets its ranks on this host. A Python function gets a communicator of this one process."""
    if ranks and isinstance(problem.model, PythonModel):
        problem.model.keywords = {"comm": load_mpi().COMM_SELF}
    return Placement([own_seat()] * ranks, is_crowded=False) if ranks else None


def _evaluate(
    problem: Problem, point: Floats, out: Path, keep: str | None, placement: Placement | None
) -> tuple[Outputs, float]:
    model = problem.model
    if not isinstance(model, Program):
        model.precompile()
        began = time.perf_counter()
        outputs = problem.evaluate(point)
        seconds = time.perf_counter() - began
        print_labelled(
            {}
            if problem.goal.misfit or problem.goal.objectives
            else {"value": repr(outputs[OBJECTIVE][0].item())}
        )
        named = {
            name: each for name, each in outputs_of(outputs, 0).items() if name not in model.output_names
        }
        print_labelled({"outputs": assignments(named)} if named else {})
        return outputs, seconds
    # On the run's own file system, but apart from its folders, since it may be running.
    beside = next(folder for folder in out.parents if folder.is_dir())
    scratch = Path(tempfile.mkdtemp(".h5.work", "check-", beside if os.access(beside, os.W_OK) else None))
    with Signals() as signals, contextlib.ExitStack() as stack:
        stack.callback(_remove_if_empty, scratch)
        model.open(
            Surroundings(scratch / "check", 1, True, lambda: signals.received_at is not None, warn, placement)
        )
        try:
            began = time.perf_counter()
            outputs = problem.evaluate(point)
            seconds = time.perf_counter() - began
            _show(model.last, outputs)
            if keep and model.last:
                model.last.collect({})
                shutil.move(model.last.folder, keep)
        except EvaluationError:
            _show(model.last, {})
            raise
        finally:
            model.close(is_finished=True)
    return outputs, seconds


def _remove_if_empty(folder: Path) -> None:
    """A failed evaluation's files stay."""
    if not any(folder.iterdir()):
        folder.rmdir()


def _show(attempt: Attempt | None, outputs: Outputs) -> None:
    if attempt is None:
        return
    for words in attempt.launched or attempt.commands:
        print_labelled({"command": shlex.join(words)})
    for name, (text, numbers) in attempt.filled.items():
        lines = text.splitlines()
        shown = range(1, len(lines) + 1) if len(lines) <= _LINES_SHOWN else numbers
        title = name if len(shown) == len(lines) else f"{name}, the filled lines of its {len(lines):,}"
        body = (
            f"{k:>5}{'*' if k in numbers else ' '} {_printable(lines[k - 1])}"
            for k in shown
            if k <= len(lines)
        )
        print_labelled({"input": "\n".join((title, *body))})
    for name, found in attempt.found.items():
        value = repr(found.value) if name == OBJECTIVE else f"{name} = {found.value!r}"
        print_labelled(
            {"value" if name == OBJECTIVE else "output": f"{value}\n  from: {_printable(found.line.strip())}"}
        )
    for name, match in attempt.matched.items():
        print_labelled({"simulated": _notes(name, match.notes)})
    if others := {name: value for name, value in outputs_of(outputs, 0).items() if name not in attempt.found}:
        print_labelled({"computed": assignments(others)})


def _notes(name: str, notes: list[str]) -> str:
    return f"{name}: " + "\n  ".join(map(_printable, notes))


def _show_matches(model: Program, series: Floats) -> None:
    for group, (observations, simulated) in zip(model.groups, Misfit(model.observations).split(series)):
        rows, at = np.unique(np.linspace(0, len(simulated) - 1, 5).astype(int)), observations.at
        cells = [
            (
                str(k + 1) if at is None else group.shown(at[k]),
                f"{observations.measured[k]:.7g}",
                f"{simulated[k]:.7g}",
            )
            for k in rows
        ]
        print_labelled({"matched": columns((observations.name, "measured", "simulated"), cells)})


def _printable(line: str) -> str:
    return line[:300].encode(errors="replace").decode()


def _estimate(settings: Settings, plan: Plan, seconds: float) -> str:
    """A step lasts as long as its busiest rank, and this takes all evaluations to be alike."""
    width = plan.swarms * plan.particles
    counts = [settings.max_evals, settings.steps and settings.steps * width]
    each = f"{seconds:.3g} s for this evaluation"
    if not any(counts):
        return f"{each}, so about {settings.max_time / max(seconds, 1e-9):,.0f} per rank within max_time"
    total = min(filter(None, counts))
    is_one_by_one = settings.asynchronous or width == 1  # a fit left to itself has a swarm for each rank
    lines = [f"{each}. For {total:,} evaluations{f' in steps of {width:,}' * (not is_one_by_one)}, about:"]
    for count in (1, 8, 64) if is_one_by_one else sorted({1, min(8, width), width}):
        step = total if is_one_by_one else min(width, total)
        estimate = min(-(-total // step) * -(-step // count) * seconds, settings.max_time or math.inf)
        ranks = count * (settings.ranks_per_evaluation or 1)
        lines.append(f"  {clock(estimate)} on {ranks:,} rank{'s' * (ranks > 1)}")
    advice = ["For more ranks than a step has evaluations, raise swarms or particles."] * (not is_one_by_one)
    return "\n".join(lines + advice)
