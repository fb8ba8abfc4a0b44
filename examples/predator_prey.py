"""Fit the four rates of a Lotka-Volterra model to noisy counts of prey and predators.

python examples/predator_prey.py
mpirun -n 8 python examples/predator_prey.py
mpirun -n 8 python -m ppso_mpi --objective examples/predator_prey.py:misfit --dim 4 --bounds 0.01 2
"""

import numpy as np
from scipy.integrate import odeint

TIMES = np.linspace(0, 10, 30)
TRUE_RATES = (1.1, 0.4, 0.1, 0.5)  # birth, predation, conversion, death


def simulate(rates: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """The logarithms of both populations over time."""
    birth, predation, conversion, death = rates

    def growth(logs: np.ndarray, _: float) -> tuple[float, float]:
        prey, predators = np.exp(logs)
        return birth - predation * predators, conversion * prey - death

    return odeint(growth, np.log([10.0, 2.0]), TIMES, rtol=1e-8, atol=1e-8)


# Synthetic observations: the true model with 2% noise.
OBSERVED = simulate(TRUE_RATES) + np.random.default_rng(0).normal(0, 0.02, (len(TIMES), 2))


def misfit(rates: np.ndarray) -> float:
    return float(np.mean((simulate(rates) - OBSERVED) ** 2))


if __name__ == "__main__":
    from ppso_mpi import minimize

    result = minimize(misfit, [(0.01, 2)] * 4, swarms=8, seed=1, max_evals=2000)
    print(f"rates {result.x.round(3)}, misfit {result.fun!r}")  # under mpirun, every rank has this result
