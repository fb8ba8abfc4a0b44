"""Objectives for the tests. Those that run in other processes are steered by the environment."""

import os
import sys
import time

import numpy as np

RANK = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)
calls = 0


def rippled(x):
    z = x - 0.7
    return float(np.sum(z * z - 2 * np.cos(5 * z)) + 0.3 * z[0] * z[-1])


def steered(x):
    """`rippled`, after NAP seconds, logged to CALLS. After AFTER calls, rank BAD_RANK does FAULT."""
    global calls
    calls += 1
    if calls > int(os.environ.get("AFTER", 0)) and (fault := os.environ.get("FAULT")):
        if os.environ.get("BAD_RANK", str(RANK)) == str(RANK):
            if fault == "exit":
                sys.exit(0)
            raise ZeroDivisionError("the model blew up")
        time.sleep(float(os.environ.get("OTHERS_NAP", 0)))
    if log := os.environ.get("CALLS"):
        with open(log, "a") as file:  # noqa: PTH123
            file.write(f"{x.tolist()}\n")
    time.sleep(float(os.environ.get("NAP", 0)))
    return rippled(x)


def always_nan(x):
    return float("nan")


if os.environ.get("UNIMPORTABLE") == str(RANK):
    raise ImportError("no licence on this node")


def steered_pair(x):
    return steered(x), x[0] ** 2
