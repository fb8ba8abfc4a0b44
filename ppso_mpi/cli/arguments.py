"""The commands and their flags. Values stay text here: they are checked where a config file's are."""

import argparse
import contextlib
import io
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from ppso_mpi.errors import InputError, unknown
from ppso_mpi.settings import DECLARATIONS, SWITCH
from ppso_mpi.version import __version__

COMMANDS = {
    "run": "optimise a function or a program (the default command)",
    "check": "run one evaluation of a config file, and show what went in and came out",
    "resume": "continue or extend a run from its file",
    "show": "print the result in a run file",
    "export": "write the best point, front, history, evaluations or fitted series as CSV or JSON",
    "report": "write one web page with the answer, whether to trust it, and the figures",
    "plot": "draw one run, or several runs' convergence",
    "compare": "run algorithms x problems x seeds, and tabulate them",
    "list": "list the algorithms with their options, and the built-in functions",
    "init": "write a starter config file and simulator",
    "doctor": "check MPI, threads and folders, under your launcher",
}
_EPILOG = """examples:
  mpirun -n 8 python -m ppso_mpi --function rastrigin --dim 30 --out run.h5
  mpirun -n 8 python -m ppso_mpi --objective model.py:misfit --dim 4 --bounds 0 10
  mpirun -n 8 python -m ppso_mpi run.toml --max-time 4h --resume

`ppso-mpi run --help` lists the flags of a run.
exit codes: 0 finished, 1 failed, 2 bad input, 75 interrupted and resumable"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.IGNORECASE)  # -1e3 is no flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(words: list[str], quiet: bool = False) -> argparse.Namespace | None:
    """None when there is nothing more to do, as after --help."""
    parser = _Parser(
        prog="ppso-mpi", description="A multi-swarm particle swarm optimiser for MPI.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"ppso-mpi {__version__}")
    subparsers = parser.add_subparsers(dest="command_name", metavar="COMMAND")
    parsers = {
        name: subparsers.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()
    }
    _add_run(parsers["run"])
    _add_resume(parsers["resume"])
    _add_check(parsers["check"])
    _add_compare(parsers["compare"])
    _add_readers(parsers)
    parsers["init"].add_argument(
        "file", nargs="?", default="run.toml", help="the config file to write (run.toml)"
    )
    parsers["init"].add_argument("--force", action="store_true", help="overwrite existing files")
    parsers["doctor"].add_argument("--out", default=".", metavar="PATH", help="where runs will write")

    for each in parsers.values():
        each.add_argument(
            "--no-mpi", action="store_true", help="run in this process alone, whatever started it"
        )

    if ranks := re.search(
        r"(?:^| )(?:-n|-np|--np|--ranks|--ntasks)[ =]?(\d+)(?: |$)",
        " ".join(w for w in words if " " not in w),
    ):
        raise InputError(f"ranks are started by the launcher: mpirun -n {ranks[1]} python -m ppso_mpi ...")
    if not words or words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        if words and re.fullmatch(r"[a-zA-Z]+", words[0]) and not Path(words[0]).is_file():
            raise unknown("command", words[0], COMMANDS)
        words = ["run", *words]
    try:
        with contextlib.redirect_stdout(io.StringIO() if quiet else sys.stdout):
            options, extra = parser.parse_known_args(words)
    except SystemExit:
        return None
    if extra and extra[0].startswith("--"):
        flags = re.findall(r"--[a-z0-9-]+", parsers[options.command_name].format_usage())
        raise unknown("flag", extra[0].partition("=")[0], flags)
    if extra:
        parsers[options.command_name].error(f"unexpected argument {extra[0]!r}")
    return options


def _add_settings(group: Any, names: Iterable[str]) -> None:
    for each in (DECLARATIONS[name] for name in names):
        takes: Any = (
            {"action": "store_true", "default": None} if each.flag == SWITCH else {"metavar": each.flag}
        )
        group.add_argument(f"--{each.name.replace('_', '-')}", help=each.flag_help, **takes)


def _declared(group: str, for_resume: bool = False) -> list[str]:
    flags = (each for each in DECLARATIONS.values() if each.flag and each.group == group)
    return [each.name for each in flags if each.on_resume == "free" or not for_resume]


def _add_stop_rules(parser: argparse.ArgumentParser) -> None:
    _add_settings(parser.add_argument_group("stop rules (the first one met ends a run)"), _declared("stop"))


def _add_options(group: Any) -> None:
    group.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="an algorithm's option; repeatable"
    )


def _add_shape(group: Any) -> None:
    group.add_argument("--dim", metavar="N", help="the number of variables")
    group.add_argument(
        "--bounds", nargs=2, action="append", metavar=("LOW", "HIGH"), help="once, or once per variable"
    )


def _add_output(parser: argparse.ArgumentParser, for_resume: bool) -> Any:
    _add_settings(parser.add_argument_group("ranks"), _declared("ranks"))
    group = parser.add_argument_group("failures and output")
    _add_settings(group, _declared("output", for_resume))
    group.add_argument("--timeout", metavar="T", help="end a program that runs longer than this")
    group.add_argument("--retries", metavar="N", help="extra tries for a program that fails")
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    return group


def _add_start(group: Any) -> None:
    group.add_argument(
        "--x0",
        nargs="+",
        metavar="X",
        help="a starting point, an earlier run's file, or its log (FILE.h5.evals)",
    )


def _add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config_file", nargs="?", metavar="CONFIG.toml", help="settings, which flags override"
    )
    group = parser.add_argument_group("problem")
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
    _add_shape(group)
    _add_settings(group, _declared("problem"))
    _add_start(group)
    group = parser.add_argument_group("algorithm")
    _add_settings(group, _declared("algorithm"))
    _add_options(group)
    _add_stop_rules(parser)
    existing = _add_output(parser, for_resume=False).add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="overwrite --out")
    existing.add_argument("--resume", action="store_true", help="continue --out if it exists")


def _add_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.h5", help="the run file, or the config file that names it")
    parser.add_argument(
        "--objective", metavar="FILE.py:NAME", help="if it has moved, or a script began the run"
    )
    parser.add_argument("--residuals", metavar="FILE.py:NAME", help="the same, for a fit")
    _add_stop_rules(parser)
    _add_output(parser, for_resume=True)


def _add_check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config_file", metavar="CONFIG.toml")
    _add_start(parser)
    parser.add_argument("--timeout", metavar="T", help="end a program that runs longer than this")
    parser.add_argument("--keep", metavar="FOLDER", help="keep the evaluation's files in this new folder")
    _add_stop_rules(parser)


def _add_compare(parser: argparse.ArgumentParser) -> None:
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
    _add_shape(parser)
    _add_settings(parser, ("vectorized", "maximize", "swarms", "particles"))
    _add_options(parser)
    parser.add_argument("--runs", default="10", metavar="N", help="seeds per algorithm and problem (10)")
    parser.add_argument("--seed", default="0", metavar="N", help="the first seed (0)")
    parser.add_argument(
        "--baseline", metavar="NAME", help="of the rank-sum test (default: the first algorithm)"
    )
    parser.add_argument(
        "--out", default="comparison", metavar="FOLDER", help="trials finished there are kept"
    )
    parser.add_argument("--json", action="store_true", help="print the table as JSON")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    _add_stop_rules(parser)


def _add_readers(parsers: dict[str, Any]) -> None:
    parsers["show"].add_argument("file", metavar="FILE.h5")
    parsers["show"].add_argument("--json", action="store_true", help="print the result as one JSON object")
    export = parsers["export"]
    export.add_argument("file", metavar="FILE.h5")
    export.add_argument(
        "what", nargs="?", default="best", choices=("best", "history", "evaluations", "fit", "front")
    )
    export.add_argument("--format", choices=("csv", "json"), help="default: by the name of --out, else csv")
    export.add_argument("--out", metavar="FILE", help="default: stdout")
    parsers["report"].add_argument("file", metavar="FILE.h5")
    parsers["report"].add_argument(
        "--out", metavar="PAGE.html", help="default: the run file's name, as .html"
    )
    plot = parsers["plot"]
    plot.add_argument("files", nargs="+", metavar="FILE.h5")
    plot.add_argument(
        "--out", required=True, metavar="PICTURE", help=".png, .svg or .pdf; .gif animates the swarms"
    )
    kinds = (
        *("progress", "variables", "importance", "fit", "intervals", "front", "timeline", "exchanges"),
        *("convergence", "diversity", "ladder", "acceptance", "migrations", "state", "coefficients"),
        *("budget", "swarms"),
    )
    plot.add_argument(
        "--kind",
        action="append",
        default=[],
        choices=kinds,
        help="default: the front, the fit, or the swarms' history",
    )
