"""The program's entry: choose a command, and turn what it raises into a message and an exit code."""

import gc
import importlib
import io
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence

from ppso_mpi.messages import drop_unwritable_stderr, open_standard_streams
from ppso_mpi.signals import STOP_SIGNALS, Signals

# Only the first rank does anything for these. In the other commands, all ranks take part.
_SOLO_COMMANDS = ("check", "show", "list", "export", "plot", "report", "init")


def program() -> int:
    """Run `main` as a whole process, and return its exit code."""
    gc.disable()  # until `end_start_up`
    open_standard_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    code = main()
    if code:  # srun ends the other ranks once one has failed, which must not replace their exit code
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    drop_unwritable_stderr()
    gc.freeze()  # so that exiting does not wait for a last collection
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, by default this process's own, and return its exit code."""
    began = time.monotonic()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and words[0] in _SOLO_COMMANDS:
        return _dispatch_reporting_errors(words, began)
    # Before the slow imports: a scheduler's signal kills a process that has no handler yet.
    with Signals() as signals:
        code = _dispatch_reporting_errors(words, began)
    if signals.received_at:  # Slurm repeats its signal, which must not replace the exit code
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return code


def _dispatch_reporting_errors(words: list[str], began: float) -> int:
    """Carry out the command. If it raises, report the error and return its exit code."""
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
    """Parse the words, and call the command that they name. The run's clock starts at `began`."""
    from ppso_mpi.cli.arguments import parse
    from ppso_mpi.errors import InputError
    from ppso_mpi.parallel.launch import joined, launcher_rank

    is_first_rank = launcher_rank() == 0
    try:
        options = parse(words, quiet=not is_first_rank)
    except InputError:
        with joined():  # so that one rank explains, and none is cut off before it has
            raise
    if options is None:
        return 0
    options.began = began
    if options.command_name in _SOLO_COMMANDS:
        return _load_command(options.command_name)(options) if is_first_rank else 0
    with joined() as team:
        return _load_command(options.command_name)(options, team)


def _load_command(name: str) -> Callable[..., int]:
    """Import one command alone, so that it does not pay for the others' imports."""
    return importlib.import_module(f"ppso_mpi.cli.commands.{name}").command
