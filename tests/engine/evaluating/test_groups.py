"""Evaluations that take several ranks."""

import json
import sys
from pathlib import Path

import pytest
from support import answer, bits, cli, config, lines_of, python, write

from ppso_mpi import load_evaluations, minimize
from ppso_mpi.models.model import Placement, RankLocation
from ppso_mpi.models.program.processes.launcher import Launcher
from ppso_mpi.parallel.groups import placements

pytestmark = pytest.mark.ranks
SHARED_SUM = """
import time
from mpi4py import MPI
def shared(x, comm):
    time.sleep(0.005)
    total = comm.reduce(float((x[comm.rank] - 0.3) ** 2))
    if x[0] > 0.9 and comm.rank == 1:
        raise ValueError("only the second rank fails")
    return total
"""


@pytest.mark.long
def test_a_python_objective_gets_its_group_in_both_modes():
    write(
        main_py=SHARED_SUM
        + """
import json, ppso_mpi
settings = {"ranks_per_evaluation": 2, "swarms": 4, "max_evals": 96, "seed": 1, "on_error": "skip"}
found = []
for mode in (False, True):
    result = ppso_mpi.minimize(shared, [(-1, 1)] * 2, asynchronous=mode, out=f"{mode}.h5", **settings)
    found.append((result.x.tolist(), result.fun, result.nfev, result.nit, result.message))
def pair(x, comm):
    return x["a"], comm.allreduce(1) - x["a"]
front = ppso_mpi.pareto(pair, {"a": (0, 1)}, asynchronous=True, **settings | {"max_evals": 12})
assert len(front.x) > 3 and front.fun.tolist() == [[x["a"], 2 - x["a"]] for x in front.x]
everyones = MPI.COMM_WORLD.gather(found)
if everyones:
    print(json.dumps(everyones))"""
    )
    everyones = answer(python("main.py", ranks=6))
    assert everyones == everyones[:1] * 6

    def plain(x):
        return float("nan") if x[0] > 0.9 else float((x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2)

    alone = minimize(plain, [(-1, 1)] * 2, swarms=4, max_evals=96, seed=1)
    lockstep, asynchronous = everyones[0]
    assert bits(dict(zip(("x", "fun", "nfev", "nit"), lockstep))) == bits(alone)
    assert asynchronous[1] == plain(asynchronous[0]) < 1e-6
    for name in ("False.h5", "True.h5"):
        assert {each.rank for each in load_evaluations(name)} == {0, 1, 2}


def test_an_error_on_a_groups_second_rank_is_shown_once():
    write(model_py=SHARED_SUM)
    problem = ("--objective", "model.py:shared", "--dim", 2, "--bounds", 0.95, 1)
    done = cli(*problem, "--ranks-per-evaluation", 2, ranks=4)
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == 1
    assert "only the second rank fails" in done.stderr


def test_an_mpi_program_runs_on_its_groups_ranks(tmp_path):
    write(
        sim_py="""
import sys
from mpi4py import MPI
total = MPI.COMM_WORLD.reduce(float(sys.argv[1]))
if total is not None:
    print(total)""",
        after_sh=f"echo >> {tmp_path}/after",
    )
    commands = json.dumps(["sh after.sh", f"{{launcher}} {sys.executable} sim.py {{a}}"])
    config(f"commands = {commands}", top="max_evals = 6\nasynchronous = true\nranks_per_evaluation = 2")
    answer(cli("run.toml", "--json", ranks=6))
    evaluations = load_evaluations("run.h5")
    assert [each.fun for each in evaluations] == [2 * each.x["a"] for each in evaluations]
    assert {each.rank for each in evaluations} == {0, 1, 2}
    assert len(lines_of(tmp_path / "after")) == 6
    assert "mpirun -n 2" in cli("check", "run.toml").stdout


def test_programs_are_kept_to_their_own_cores(tmp_path):
    write(
        sim_sh=f'echo "$N $(grep Cpus_allowed_list /proc/self/status)" >> {tmp_path}/seen; sleep 0.2; echo 1'
    )
    config('command = "sh sim.sh {a}"\nlauncher = "env N={ranks}"', top="steps = 1\nranks_per_evaluation = 1")
    answer(cli("run.toml", "--json", ranks=2))
    first, second = (line.split() for line in set(lines_of(Path("seen"))))
    assert first[0] == second[0] == "1"
    assert first[-1] != second[-1]


def test_groups_keep_to_one_host_and_share_no_core():
    """Slurm's cyclic distribution over two hosts, with ranks that are not bound."""
    groups, places = placements([RankLocation(host, host, tuple(range(8))) for host in "ab" * 4], 2)
    assert groups == [0, 2, 0, 2, 1, 3, 1, 3]
    assert [location.cores for location in places[1].locations] == [(4, 5), (6, 7)]
    assert not places[0].is_crowded
    assert placements([RankLocation("a", "a", (0, 1))] * 4, 2)[1][0].is_crowded


def test_a_group_on_two_hosts_names_them(monkeypatch):
    placement = Placement([RankLocation("a.site", "a", (3,)), RankLocation("b.site", "b", (0,))], False)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    words = Launcher(placement, None).start(["solver"], is_parallel=True)
    assert {"srun", "--overlap", "--nodelist=a,b", "--ntasks=2", "a.site=3 b.site=0"} < set(words)


@pytest.mark.parametrize(
    ("program", "top", "ranks", "message"),
    [
        ('command = "echo {a}"', "ranks_per_evaluation = 2", 3, "Start 2 or 4 ranks"),
        ('command = "echo {a}"', "ranks_per_evaluation = 2", None, "mpirun -n 2"),
        ('commands = ["true", "echo {a}"]', "ranks_per_evaluation = 2", 2, "Write {launcher} before"),
        ('command = "mpirun -n 2 echo {a}"', "ranks_per_evaluation = 2", 2, "Take mpirun and its flags out"),
        ('command = "echo {a}"\nlauncher = "srun"', "", None, "Add ranks_per_evaluation"),
    ],
)
def test_refusals(program, top, ranks, message):
    done = cli(config(program, top), ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr


def test_an_objective_without_comm_is_refused():
    write(model_py="def alone(x): return 0")
    done = cli("--objective", "model.py:alone", "--dim", 1, "--bounds", 0, 1, "--ranks-per-evaluation", 1)
    assert (done.returncode, "def f(x, comm)" in done.stderr) == (2, True)
