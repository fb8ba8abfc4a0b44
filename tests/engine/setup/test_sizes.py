"""Problems that are very large, very wide or very small."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support import Recorder, assert_same_run, python, write

from ppso_mpi import Choice, Integer, Real, minimize, resume
from ppso_mpi.engine.setup.memory_check import cgroup_limit


@pytest.mark.ranks
def test_only_the_root_receives_autos_state():
    script = """
import numpy as np
from ppso_mpi import minimize, resume
from ppso_mpi.parallel.launch import joined
with joined() as team:
    minimize("sphere", [(-1, 2)] * 300, swarms=6, particles=2, steps=3, out="run.h5", comm=team)
    resume("run.h5", steps=4, comm=team)
    assert team.traffic.collective_bytes < 8 * 300**2 / 2, team.traffic
"""
    done = python("-c", script, ranks=3)
    assert done.returncode == 0, done.stderr
    assert Path("run.h5").stat().st_size > 8 * 300**2


@pytest.mark.parametrize("sizes", ['algorithm="pso", particles=40_000', "swarms=48, particles=2"])
def test_a_run_too_large_for_ulimit_is_refused(sizes):
    script = f"""
import resource, psutil, ppso_mpi.engine.run
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
ppso_mpi.minimize("sphere", [(0, 1)] * 2000, {sizes})
"""
    assert "GiB of memory" in python("-c", script).stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("membership", "limit"),
    [("0::/job/step", "job/memory.max"), ("3:cpu:/\n4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_cgroup(membership, limit, tmp_path):
    write(membership=membership)
    Path(limit).parent.mkdir(parents=True)
    Path(limit).write_text("12345\n")
    assert cgroup_limit(tmp_path / "membership", tmp_path) == 12345


def test_a_named_start_takes_linear_work():
    class Name(str):
        compared = 0

        def __eq__(self, other):
            Name.compared += 1
            return str.__eq__(self, other)

        __hash__ = str.__hash__

    names = [f"v{k}" for k in range(2000)]
    bounds, x0 = dict.fromkeys(names, (0, 1)), dict.fromkeys(map(Name, names), 0.25)
    assert minimize(lambda x: 0, bounds, x0=x0, max_evals=1, algorithm="pso").x["v1999"] == 0.25
    assert Name.compared < 20 * len(names)


@pytest.mark.parametrize(
    ("bounds", "optimum"),
    [
        ([(-1e20, 1e20)] * 2, (3, -7)),
        ([(-1e30, 3e30), (0, 1e18), (0, 1)], (-250, 0.5, 0.3)),
        ([(-1e20, 1e20)] * 2, (4e15, 2)),
    ],
)
@pytest.mark.long
def test_an_optimum_near_zero_in_a_huge_box(bounds, optimum):
    scale = np.maximum(np.abs(optimum), 1)
    result = minimize(lambda x: (((x - optimum) / scale) ** 2).sum(axis=1), bounds, vectorized=True, seed=1)
    assert result.x == pytest.approx(optimum, rel=1e-5)


@pytest.mark.long
def test_a_start_at_zero_does_not_trap_the_search_and_a_zoomed_run_resumes():
    def far(x):
        return float(abs(x[0] - 5e14) + abs(x[1] - 3))

    settings = {"bounds": [(-1e20, 1e20)] * 2, "x0": [0, 0], "seed": 1, "max_evals": 12_000}
    minimize(far, out="run.h5", callback=lambda now: now.nit == 60, **settings)
    result = resume("run.h5", far)
    assert result.x == pytest.approx([5e14, 3], rel=0.05)
    assert_same_run(result, minimize(far, **settings))


@pytest.mark.parametrize("algorithm", ["auto", "pso", "papso"])
@pytest.mark.parametrize("budget", [27, 30, 500])
def test_a_space_that_fits_the_budget_is_searched_whole(algorithm, budget):
    seen = Recorder(lambda x: float(list(x.values()) != [2, 0, "b", 1.5]))
    bounds = {"i": Integer(0, 2), "j": Integer(-1, 1), "k": Choice(["a", "b", "c"]), "fixed": Real(1.5, 1.5)}
    result = minimize(seen, bounds, algorithm=algorithm, max_evals=budget, seed=1)
    assert sorted(tuple(x.values()) for x in seen.points) == [
        *itertools.product(range(3), (-1, 0, 1), "abc", [1.5])
    ]
    assert (result.fun, result.nfev, result.stop_reason) == (0, 27, "exhausted")


def test_each_kind_of_cpu_has_its_own_compile_cache():
    script = "from ppso_mpi.swarm.jit import cache_folder; print(cache_folder())"
    assert python("-c", script).stdout != python("-c", script, env={"NUMBA_CPU_NAME": "generic"}).stdout != ""
