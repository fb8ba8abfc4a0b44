"""The run that names no problem: the papers' multi-swarm system on a built-in function."""

import shlex
from pathlib import Path

from ppso_mpi.config.file import Config
from ppso_mpi.parallel.team import Team
from ppso_mpi.readback.stored_settings import read_settings
from ppso_mpi.results.result import Result
from ppso_mpi.settings import STOP_RULES

_FUNCTION = "shifted-rastrigin"
_ALGORITHM = "combined-pso"
_TARGET = 1e-8  # the function's least value is 0
_STEPS = 5000  # one or two swarms may need this many to reach the target
_OPTIONS_OF_AUTO = {"methods", "characters", "reward"}  # only `auto` has these, so giving one selects it
_MOST_SWARMS_SHOWN = 32

_WHAT_NEXT = """
That was the built-in {name}, whose least value is 0. Next, with `ppso-mpi` or `python -m ppso_mpi`:
  show {out}
  report {out}
  --objective FILE.py:NAME --dim N --bounds LOW HIGH    optimise your Python function
  init                                                  start from a config file for a simulator
  --help"""


def with_demonstration(config: Config, is_resumed: bool) -> Config:
    """Return the config with the demonstration's function, and its algorithm and stop rules as defaults."""
    defaults: Config = {"function": _FUNCTION, "algorithm": _default_algorithm(config, is_resumed)}
    if not config.keys() & STOP_RULES:
        defaults["target"] = _TARGET
        if not is_resumed and "algorithm" not in config:
            defaults["steps"] = _STEPS
    return defaults | config


def _default_algorithm(config: Config, is_resumed: bool) -> str:
    if is_resumed and Path(config["out"]).is_file():
        return read_settings(config["out"])["algorithm"]["name"]
    if config.get("options", {}).keys() & _OPTIONS_OF_AUTO:
        return "auto"
    return _ALGORITHM


def print_demonstration(result: Result, team: Team, run_file: str) -> None:
    """Print what each swarm did, and what the user can try next."""
    print(f"\n{_swarm_table(result, team)}")
    exchanges = result.history["exchanges"][-1].sum() / 2  # both of its swarms count an exchange
    migrations = result.history["migrations"][-1].sum()
    if exchanges or migrations:
        print(
            f"The swarms made {exchanges:,.0f} exchanges of control parameters between rungs "
            f"of their ladder, and {migrations:,.0f} migrations of particles."
        )
    print(_WHAT_NEXT.format(name=_FUNCTION, out=shlex.quote(run_file)))


def _swarm_table(result: Result, team: Team) -> str:
    """Return a table of the swarms as they were after the last step."""
    from tabulate import tabulate  # slow to import

    last = {name: column[-1] for name, column in result.history.items()}
    swarms = len(last["best"])
    headers = ("swarm", "rank", "best", "rung", "exchanges", "migrations")
    rows = [
        (
            swarm,
            team.home(swarm, swarms),
            f"{last['best'][swarm]:.3e}",
            int(last["rung"][swarm]),
            f"{last['exchanges'][swarm]:,.0f} of {last['exchange_tries'][swarm]:,.0f}",
            f"{last['migrations'][swarm]:,.0f}",
        )
        for swarm in range(min(swarms, _MOST_SWARMS_SHOWN))
    ]
    table = tabulate(rows, headers, "plain", disable_numparse=True, stralign="right")
    if swarms > _MOST_SWARMS_SHOWN:
        table += f"\n... and {swarms - _MOST_SWARMS_SHOWN:,} more swarms"
    return table
