"""The problems that the cluster is given."""

import os
import sys
from pathlib import Path

from hosts import NAMES
from support import lines_of, wait_for, write

from ppso_mpi import load_evaluations

SIX_RANKS = ("--nodes=3", "--ntasks=6", "--ntasks-per-node=2")
EVALUATIONS = 48
# It notes each call in a file of its host's. While there is a file `stall`, it does not finish.
SOLVER = """
echo "$1 $2 $PWD" >> "$CALLS.$(hostname)"
[ ! -e "$STALL" ] || sleep 600
sleep 0.3
awk -v a="$1" -v b="$2" 'BEGIN { printf "%.17g\\n", (a - 1.3) ^ 2 + (b - 1.6) ^ 2 }' | tee result.txt
"""
# It adds up its argument over its ranks. It hangs if that is above 1.9.
PARALLEL_SOLVER = """
import os, socket, sys, time
from mpi4py import MPI
a = float(sys.argv[1])
hosts = MPI.COMM_WORLD.allgather(socket.gethostname())
if MPI.COMM_WORLD.rank == 0:
    with open(f"{os.environ['CALLS']}.{hosts[0]}", "a") as calls:
        print(*hosts, file=calls)
time.sleep(600 if a > 1.9 else 0)
if MPI.COMM_WORLD.rank == 0:
    print(a * len(hosts))
"""


def serial_program(program=""):
    """Write the solver and its run.toml, and return the arguments for a run of it."""
    os.environ.update(CALLS=str(Path("calls").absolute()), STALL=str(Path("stall").absolute()))
    write(
        solver_sh=SOLVER,
        run_toml=f"""
algorithm = "pso"
swarms = 6
particles = 1
seed = 1
max_evals = {EVALUATIONS}
[variables]
a = [1, 2]
b = [1, 2]
[program]
command = "sh solver.sh {{a}} {{b}}"
{program}""",
    )
    return "run.toml", "--out", "run.h5"


def parallel_program(top, program=""):
    """The same for a solver that has several ranks."""
    os.environ.update(CALLS=str(Path("calls").absolute()))
    write(
        parallel_py=PARALLEL_SOLVER,
        run_toml=f"""
algorithm = "pso"
seed = 1
{top}
[variables]
a = [1, 2]
[program]
command = "{sys.executable} parallel.py {{a}}"
{program}""",
    )
    return "run.toml", "--out", "run.h5"


def calls():
    """Each call of a solver so far, as the words that it has noted."""
    return [line.split() for host in (*NAMES, "head") for line in lines_of(Path(f"calls.{host}"))]


def stall_once_under_way(cluster, hosts=NAMES):
    """Let the run make some evaluations, and then wait until a solver hangs on each host."""
    wait_for(lambda: len(calls()) >= 12)
    Path("stall").touch()
    wait_for(lambda: all(cluster.processes(host, "sleep 600") for host in hosts), period=0.2)


def logged_points(path="run.h5"):
    return [(each.x["a"], each.x["b"]) for each in load_evaluations(path)]


def assert_true_values(path="run.h5"):
    for each in load_evaluations(path):
        assert abs(each.fun - (each.x["a"] - 1.3) ** 2 - (each.x["b"] - 1.6) ** 2) < 1e-12, each
