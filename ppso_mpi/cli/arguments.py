"""The commands and their flags. Values stay text here: they are checked where a config file's are."""

import argparse
import contextlib
import io
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ppso_mpi.errors import InputError, unknown
from ppso_mpi.settings import DECLARATIONS, SWITCH
from ppso_mpi.version import __version__

_FlagGroup = argparse._ActionsContainer  # a parser, or one of its groups of flags

_EPILOG = """examples:
  mpirun -n 8 python -m ppso_mpi --function rastrigin --dim 30 --out run.h5
  mpirun -n 8 python -m ppso_mpi --objective model.py:misfit --dim 4 --bounds 0 10
  mpirun -n 8 python -m ppso_mpi run.toml --max-time 4h --resume

`ppso-mpi run --help` lists the flags of a run.
exit codes: 0 finished, 1 failed, 2 bad input, 75 interrupted and resumable"""
# A launcher's flag for the number of ranks, which users give to us by mistake.
_RANKS_FLAG = re.compile(r"(?:^| )(?:-n|-np|--np|--ranks|--ntasks)[ =]?(\d+)(?: |$)")
# What `plot --kind` takes. They are listed here because importing the figures would load matplotlib.
_PLOT_KINDS = (
    *("progress", "variables", "importance", "fit", "intervals", "front", "timeline", "exchanges"),
    *("effects", "corner", "bands"),
    *("convergence", "diversity", "ladder", "acceptance", "migrations", "state", "coefficients"),
    *("budget", "swarms"),
)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` instead of exiting, and reads -1e3 as a number."""

    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(words: list[str], quiet: bool = False) -> argparse.Namespace | None:
    """Parse a command line. Return None if there is nothing more to do, as after --help.

    Args:
        words: The arguments, without the program's name.
        quiet: Whether to print no help or version, as on every rank but the first.
    """
    _refuse_ranks_flag(words)
    parser, command_parsers = _build_parsers()
    try:
        with contextlib.redirect_stdout(io.StringIO() if quiet else sys.stdout):
            options, unrecognised = parser.parse_known_args(_with_command(words))
    except SystemExit:
        return None
    if unrecognised:
        _refuse_unrecognised(unrecognised[0], command_parsers[options.command_name])
    return options


def _refuse_ranks_flag(words: list[str]) -> None:
    unquoted = " ".join(word for word in words if " " not in word)  # a --command may have its own -n
    if ranks := _RANKS_FLAG.search(unquoted):
        raise InputError(f"ranks are started by the launcher: mpirun -n {ranks[1]} python -m ppso_mpi ...")


def _with_command(words: list[str]) -> list[str]:
    """Put `run` in front of words that name no command, unless the first looks like a misspelt one."""
    first = words[0] if words else ""
    if first in (*COMMANDS, "-h", "--help", "--version"):
        return words
    if re.fullmatch(r"[a-zA-Z]+", first) and not Path(first).is_file():
        raise unknown("command", first, COMMANDS)
    return ["run", *words]


def _refuse_unrecognised(word: str, parser: argparse.ArgumentParser) -> NoReturn:
    if word.startswith("--"):
        flags = re.findall(r"--[a-z0-9-]+", parser.format_usage())
        raise unknown("flag", word.partition("=")[0], flags)
    parser.error(f"unexpected argument {word!r}")


def _build_parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """Return the program's parser, and each command's own by name."""
    parser = _Parser(
        prog="ppso-mpi", description="A multi-swarm particle swarm optimiser for MPI.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"ppso-mpi {__version__}")
    subparsers = parser.add_subparsers(dest="command_name", metavar="COMMAND")
    command_parsers = {}
    for name, command in COMMANDS.items():
        command_parser = subparsers.add_parser(name, help=command.summary, description=command.summary)
        if command.add_flags:
            command.add_flags(command_parser)
        command_parser.add_argument(
            "--no-mpi", action="store_true", help="run in this process alone, whatever started it"
        )
        command_parsers[name] = command_parser
    return parser, command_parsers


# Flags that several commands share.


def _add_settings(group: _FlagGroup, names: Iterable[str]) -> None:
    """Add the flags that these fields of `Settings` declare. One that is not given is None."""
    for name in names:
        setting = DECLARATIONS[name]
        flag = f"--{name.replace('_', '-')}"
        if setting.flag == SWITCH:
            group.add_argument(flag, help=setting.flag_help, action="store_true", default=None)
        else:
            group.add_argument(flag, help=setting.flag_help, metavar=setting.flag)


def _settings_in(group: str) -> list[str]:
    """Return the names of the settings in a group that declare a flag."""
    return [name for name, setting in DECLARATIONS.items() if setting.flag and setting.group == group]


def _add_stop_rules(parser: _Parser) -> None:
    group = parser.add_argument_group("stop rules (the first one met ends a run)")
    _add_settings(group, _settings_in("stop"))


def _add_set(group: _FlagGroup) -> None:
    group.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="an algorithm's option; repeatable"
    )


def _add_dim_and_bounds(group: _FlagGroup) -> None:
    group.add_argument("--dim", metavar="N", help="the number of variables")
    group.add_argument(
        "--bounds", nargs=2, action="append", metavar=("LOW", "HIGH"), help="once, or once per variable"
    )


def _add_x0(group: _FlagGroup) -> None:
    group.add_argument(
        "--x0",
        nargs="+",
        metavar="X",
        help="a starting point, an earlier run's file, or its log (FILE.h5.evals)",
    )


def _add_timeout(group: _FlagGroup) -> None:
    group.add_argument("--timeout", metavar="T", help="end a program that runs longer than this")


def _add_scratch(group: _FlagGroup) -> None:
    group.add_argument("--scratch", metavar="FOLDER", help="run a program on each host's own disk, in here")


def _add_config_file(parser: _Parser) -> None:
    parser.add_argument("config_file", metavar="CONFIG.toml", help="or a PEST control file, CASE.pst")
    parser.add_argument(
        "--command", metavar="'PROGRAM ARGUMENTS'", help="run this in place of the file's command"
    )


def _add_json(group: _FlagGroup) -> None:
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")


def _add_quiet(group: _FlagGroup) -> None:
    group.add_argument("--quiet", action="store_true", help="show no progress")


def _add_ranks(parser: _Parser) -> None:
    _add_settings(parser.add_argument_group("ranks"), _settings_in("ranks"))


def _add_output(parser: _Parser, settings: list[str]) -> _FlagGroup:
    """Add the group of flags for failures and output, with these settings first, and return it."""
    group = parser.add_argument_group("failures and output")
    _add_settings(group, settings)
    _add_timeout(group)
    group.add_argument("--retries", metavar="N", help="extra tries for a program that fails")
    _add_scratch(group)
    _add_json(group)
    _add_quiet(group)
    return group


# Each command's flags.


def _add_run(parser: _Parser) -> None:
    parser.add_argument(
        "config_file",
        nargs="?",
        metavar="CONFIG.toml",
        help="settings, which flags override; or a PEST control file, CASE.pst",
    )
    _add_problem(parser.add_argument_group("problem"))
    algorithm = parser.add_argument_group("algorithm")
    _add_settings(algorithm, _settings_in("algorithm"))
    _add_set(algorithm)
    _add_stop_rules(parser)
    _add_ranks(parser)
    _add_output_of_new_run(parser)


def _add_output_of_new_run(parser: _Parser, usual_out: str | None = None) -> None:
    """Add the flags for failures and output. `usual_out` is the run file's name, if the command has one."""
    settings = [name for name in _settings_in("output") if not (usual_out and name == "out")]
    output = _add_output(parser, settings)
    if usual_out:
        output.add_argument("--out", metavar="FILE.h5", help=f"the run file (default: {usual_out})")
    output.add_argument(
        "--reuse",
        nargs="+",
        action="extend",
        metavar="OLD.h5",
        help="earlier runs of this model, whose evaluations are scored afresh and not run again",
    )
    if_exists = output.add_mutually_exclusive_group()
    if_exists.add_argument("--force", action="store_true", help="overwrite --out")
    if_exists.add_argument("--resume", action="store_true", help="continue --out if it exists")


def _add_problem(group: _FlagGroup) -> None:
    source = group.add_mutually_exclusive_group()
    source.add_argument("--function", metavar="NAME", help="a built-in function; see `list`")
    source.add_argument("--objective", metavar="FILE.py:NAME", help="a Python function; or MODULE:NAME")
    source.add_argument(
        "--residuals", metavar="FILE.py:NAME", help="to fit: a function that returns residuals"
    )
    source.add_argument(
        "--command", metavar="'PROGRAM {x0} {x1}'", help="a program that prints the value last"
    )
    group.add_argument(
        "--objectives",
        nargs="+",
        metavar="NAME[:max]",
        help="if a function returns several: their names, or a count",
    )
    _add_dim_and_bounds(group)
    _add_settings(group, _settings_in("problem"))
    _add_x0(group)


def _add_evaluate(parser: _Parser) -> None:
    _add_config_file(parser)
    parser.add_argument(
        "--points",
        required=True,
        metavar="FILE",
        help="a CSV table with a column for each variable, or a run file for its answer, front or draws",
    )
    parser.add_argument("--draws", metavar="N", help="run only the first N draws of a posterior")
    _add_settings(parser, ("noisy", "max_time"))
    _add_ranks(parser)
    _add_output_of_new_run(parser, "the config's, with -evaluate added")


def _add_screen(parser: _Parser) -> None:
    _add_config_file(parser)
    _add_settings(parser, (*_settings_in("screen"), "seed", "noisy", "max_evals", "max_time"))
    _add_ranks(parser)
    _add_output_of_new_run(parser, "the config's, with -screen added")


def _add_sample(parser: _Parser) -> None:
    _add_config_file(parser)
    _add_settings(parser, (*_settings_in("sample"), "absolute_sigma", "noisy"))
    search = parser.add_argument_group("the search that comes first")
    _add_settings(search, _settings_in("algorithm"))
    _add_set(search)
    _add_x0(search)
    _add_stop_rules(parser)
    _add_ranks(parser)
    _add_output_of_new_run(parser, "the config's, with -sample added")


def _add_check(parser: _Parser) -> None:
    _add_config_file(parser)
    _add_x0(parser)
    _add_timeout(parser)
    _add_scratch(parser)
    parser.add_argument("--keep", metavar="FOLDER", help="keep the evaluation's files in this new folder")
    _add_stop_rules(parser)


def _add_resume(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE.h5", help="the run file, or the config file that names it")
    parser.add_argument(
        "--objective", metavar="FILE.py:NAME", help="if it has moved, or a script began the run"
    )
    parser.add_argument("--residuals", metavar="FILE.py:NAME", help="the same, for a fit")
    _add_stop_rules(parser)
    _add_ranks(parser)
    changeable = [name for name in _settings_in("output") if DECLARATIONS[name].on_resume == "free"]
    _add_output(parser, changeable)


def _add_show(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE.h5")
    _add_json(parser)


def _add_export(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE.h5")
    parser.add_argument(
        "what",
        nargs="?",
        choices=("best", "history", "evaluations", "fit", "front", "effects", "draws", "bands", "par", "rei"),
        help="default: the answer, the draws of `sample`, the evaluations of `evaluate`, or the effects of "
        "`screen`. par and rei are PEST's parameter and residual files",
    )
    parser.add_argument("--format", choices=("csv", "json"), help="default: by the name of --out, else csv")
    parser.add_argument("--out", metavar="FILE", help="default: stdout")


def _add_report(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE.h5")
    parser.add_argument("--out", metavar="PAGE.html", help="default: the run file's name, as .html")


def _add_plot(parser: _Parser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE.h5")
    parser.add_argument(
        "--out", required=True, metavar="PICTURE", help=".png, .svg or .pdf; .gif animates the swarms"
    )
    parser.add_argument(
        "--kind",
        action="append",
        default=[],
        choices=_PLOT_KINDS,
        help="default: the front, the posterior, the fit, or the swarms' history",
    )


def _add_compare(parser: _Parser) -> None:
    """Here --objectives, --seed and --out are not a run's settings, so they are stored under other names."""
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "--algorithms", **many, required=True, metavar="NAME", help="each NAME or NAME:KEY=VALUE:..."
    )
    parser.add_argument(
        "--functions", **many, default=[], metavar="NAME", help="built in; cec2013:1-28 is a range"
    )
    parser.add_argument(
        "--objectives", **many, default=[], dest="specs", metavar="FILE.py:NAME", help="Python functions"
    )
    _add_dim_and_bounds(parser)
    _add_settings(parser, ("vectorized", "maximize", "swarms", "particles"))
    _add_set(parser)
    parser.add_argument("--runs", default="10", metavar="N", help="seeds per algorithm and problem (10)")
    parser.add_argument("--seed", default="0", dest="first_seed", metavar="N", help="the first seed (0)")
    parser.add_argument(
        "--baseline", metavar="NAME", help="of the rank-sum test (default: the first algorithm)"
    )
    parser.add_argument(
        "--out", default="comparison", dest="folder", metavar="FOLDER", help="trials finished there are kept"
    )
    parser.add_argument("--json", action="store_true", help="print the table as JSON")
    _add_quiet(parser)
    _add_stop_rules(parser)


def _add_init(parser: _Parser) -> None:
    parser.add_argument("file", nargs="?", default="run.toml", help="the config file to write (run.toml)")
    parser.add_argument("--force", action="store_true", help="overwrite existing files")


def _add_doctor(parser: _Parser) -> None:
    parser.add_argument("--out", default=".", metavar="PATH", help="where runs will write")


class _Command(NamedTuple):
    """A command's line in --help, and the function that adds its flags to its parser."""

    summary: str
    add_flags: Callable[[_Parser], None] | None = None


# Each is carried out by the function `command` of the module of its name in `commands/`.
COMMANDS = {
    "run": _Command("optimise a function or a program (the default command)", _add_run),
    "check": _Command("run one evaluation of a config file, and show what went in and came out", _add_check),
    "resume": _Command("continue or extend a run from its file", _add_resume),
    "evaluate": _Command("run given points: a sweep, a front again, or a prediction", _add_evaluate),
    "screen": _Command("rank the variables by how much they matter, by Morris's method", _add_screen),
    "sample": _Command("draw from a fit's posterior, with bands for what it predicts", _add_sample),
    "show": _Command("print the result in a run file", _add_show),
    "export": _Command(
        "write the best point, front, draws, bands, history, evaluations, fit or effects as CSV or JSON",
        _add_export,
    ),
    "report": _Command(
        "write one web page with the answer, whether to trust it, and the figures", _add_report
    ),
    "plot": _Command("draw one run, or several runs' convergence", _add_plot),
    "compare": _Command("run algorithms x problems x seeds, and tabulate them", _add_compare),
    "list": _Command("list the algorithms with their options, and the built-in functions"),
    "init": _Command("write a starter config file and simulator", _add_init),
    "doctor": _Command("check MPI, threads and folders, under your launcher", _add_doctor),
}
