"""The program's entry: choose a command, and turn what it raises into a message and an exit code."""

import gc
import importlib
import os
import signal
import sys
import time
from collections.abc import Sequence

from ppso_mpi.signals import STOP_SIGNALS, Signals

EXIT_INTERRUPTED = 75
# Commands in which all ranks take part. Of the others, only the first rank does anything.
_TEAM_COMMANDS = {"run": "run", "resume": "run", "compare": "compare", "doctor": "doctor"}
_SOLO_COMMANDS = {
    "show": "show",
    "list": "show",
    "export": "export",
    "plot": "plot",
    "init": "init",
}


def program() -> int:
    """`main` as a whole process. Collecting garbage among numba's objects would double the start-up time."""
    gc.disable()
    code = main()
    gc.freeze()
    return code


def end_start_up() -> None:
    """Collect garbage again, before the user's code runs in earnest."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def main(arguments: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] and words[0] in _SOLO_COMMANDS:
        return _guarded(words, began)
    # Before the slow imports: a scheduler's signal kills a process that has no handler yet.
    with Signals() as signals:
        code = _guarded(words, began)
    if signals.received_at:  # Slurm repeats its signal, which must not replace the exit code
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return code


def _guarded(words: list[str], began: float) -> int:
    from ppso_mpi.parallel import failures

    try:
        code = _dispatch(words, began)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        failures.report(error)
        return failures.exit_code(error)


def _dispatch(words: list[str], began: float) -> int:
    from ppso_mpi.cli.arguments import parse
    from ppso_mpi.errors import InputError
    from ppso_mpi.parallel.launch import joined, launcher_rank

    try:
        options = parse(words, quiet=launcher_rank() > 0)
    except InputError:
        with joined():  # so that one rank explains, and none is cut off before it has
            raise
    if options is None or (options.command_name in _SOLO_COMMANDS and launcher_rank() > 0):
        return 0
    name, options.began = options.command_name, began
    if name in _SOLO_COMMANDS:
        return getattr(importlib.import_module(f"ppso_mpi.cli.{_SOLO_COMMANDS[name]}"), f"{name}_command")(
            options
        )
    with joined() as team:
        module = importlib.import_module(f"ppso_mpi.cli.{_TEAM_COMMANDS[name]}")
        return getattr(module, f"{name}_command")(options, team)
