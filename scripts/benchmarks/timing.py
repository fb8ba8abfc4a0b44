"""Timing on a noisy machine, and starting ranks."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any


def fastest(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each one's least time. They take turns, so that a slow spell hits them all."""
    times = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            began = time.perf_counter()
            work()
            times[name] = min(times[name], time.perf_counter() - began)
    return times


def on_ranks(ranks: int, script: str, *arguments: object) -> Any:
    """Run a script under mpirun, and return the JSON that its first rank prints."""
    command = ["mpirun", "-n", str(ranks), sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
