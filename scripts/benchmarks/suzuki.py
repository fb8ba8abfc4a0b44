"""`auto` on Suzuki's problem with its optimum moved to a random place: 100-D Rastrigin on ±100."""

import numpy as np

from ppso_mpi import minimize


def rastrigin(points: np.ndarray, optimum: np.ndarray) -> np.ndarray:
    z = points - optimum
    return (z * z + 20 * np.sin(np.pi * z) ** 2).sum(axis=1)


if __name__ == "__main__":
    results = []
    for seed in range(8):
        optimum = np.random.default_rng(seed).uniform(-80, 80, 100)
        # The target only saves time: the run is the same up to that step, and its best can only improve.
        settings = {"max_evals": 19_200_000, "seed": seed, "target": 1e-9}
        results.append(minimize(rastrigin, [(-100, 100)] * 100, args=(optimum,), vectorized=True, **settings))
        print(f"seed {seed}: {results[-1].fun:.2g} after {results[-1].nfev:,} evaluations", flush=True)
    print(f"median {np.median([each.fun for each in results]):.2g}; Suzuki's best published value is 2.6")
