"""The run that names no problem: the papers' multi-swarm system on a built-in function."""

from pathlib import Path

from ppso_mpi.config.file import Config
from ppso_mpi.parallel.team import Team
from ppso_mpi.readback.checkpoint import read_settings
from ppso_mpi.results.result import Result
from ppso_mpi.settings import STOP_RULES

DEMONSTRATION = "shifted-rastrigin"
_MOST_SHOWN = 32


def with_demonstration(config: Config, is_resumed: bool) -> Config:
    defaults: Config = {"function": DEMONSTRATION, "algorithm": "combined-pso"}
    if is_resumed and Path(config["out"]).is_file():
        defaults["algorithm"] = read_settings(config["out"])["algorithm"]["name"]
    elif config.get("options", {}).keys() & {"characters", "reward"}:  # only auto has these
        defaults["algorithm"] = "auto"
    if not config.keys() & STOP_RULES:
        defaults["target"] = 1e-8
        if not is_resumed and "algorithm" not in config:
            defaults["steps"] = 5000  # one or two swarms may need that many
    return defaults | config


def print_swarms(result: Result, team: Team) -> None:
    from tabulate import tabulate  # slow to import

    last = {
        name: result.history[name][-1]
        for name in ("best", "rung", "exchanges", "exchange_tries", "migrations")
    }
    count = len(last["best"])
    rows = [
        (k, team.home(k, count), f"{best:.3e}", int(rung), f"{made:,.0f} of {tried:,.0f}", f"{arrived:,.0f}")
        for k, best, rung, made, tried, arrived in zip(range(_MOST_SHOWN), *last.values())
    ]
    headers = ("swarm", "rank", "best", "rung", "exchanges", "migrations")
    print(f"\n{tabulate(rows, headers, 'plain', disable_numparse=True, stralign='right')}")
    if count > _MOST_SHOWN:
        print(f"... and {count - _MOST_SHOWN:,} more swarms")
    if not (last["exchanges"].any() or last["migrations"].any()):
        return
    print(
        f"The swarms made {last['exchanges'].sum() / 2:,.0f} exchanges of control parameters between rungs "
        f"of their ladder, and {last['migrations'].sum():,.0f} migrations of particles."
    )
