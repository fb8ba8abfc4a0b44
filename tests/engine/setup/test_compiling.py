import pytest
from support import ALGORITHMS

from ppso_mpi import minimize
from ppso_mpi.engine.setup.compiling import needed_kernels
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.jit import Kernel

BOX = [(-1, 2)] * 3


def listed_for(algorithm, fun="sphere"):
    return needed_kernels(Setup(Settings(fun, BOX, algorithm=algorithm), Team()))


@pytest.mark.parametrize("fun", ["sphere", sum])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_kernel_that_a_run_uses_is_compiled_beforehand(algorithm, fun, monkeypatch):
    used = set()

    def noting_use(original):
        def get(kernel):
            used.add(kernel)
            return vars(kernel).get(original.attrname) or original.__get__(kernel)

        return property(get)

    monkeypatch.setattr("ppso_mpi.engine.job.compile_together", lambda *_: None)
    monkeypatch.setattr(Kernel, "compiled", noting_use(Kernel.compiled))
    monkeypatch.setattr(Kernel, "address", noting_use(Kernel.address))
    minimize(fun, BOX, algorithm=algorithm, swarms=2, particles=4, steps=3, seed=1)
    assert kernels.record in used
    if fun == "sphere":  # the clock decides whether some of its steps are not fused
        used.discard(kernels.absorb)
    assert used <= set(listed_for(algorithm, fun))


def test_a_run_compiles_no_motion_that_it_lacks():
    assert kernels.couple not in listed_for("pso")
    assert kernels.take_steps not in listed_for("auto")
