"""The program's entry: choose a command, and turn what it raises into a message and an exit code."""

import gc
import importlib
import io
import os
import signal
import sys
import time
from collections.abc import Sequence

from ppso_mpi.messages import drop_unwritable_stderr, open_standard_streams
from ppso_mpi.signals import STOP_SIGNALS, Signals

# Only the first rank does anything for these. In the other commands, all ranks take part.
_SOLO_COMMANDS = ("check", "show", "list", "export", "plot", "report", "init")


def program() -> int:
    """`main` as a whole process. `end_start_up` turns the garbage collector on again."""
    gc.disable()
    open_standard_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    code = main()
    drop_unwritable_stderr()
    gc.freeze()
    return code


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
    from ppso_mpi.parallel import early_exit, failures
    from ppso_mpi.parallel.launch import ignoring_launcher

    early_exit.stand_down()
    try:
        with ignoring_launcher("--no-mpi" in words):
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
        return importlib.import_module(f"ppso_mpi.cli.commands.{name}").command(options)
    with joined() as team:
        return importlib.import_module(f"ppso_mpi.cli.commands.{name}").command(options, team)
