"""Begum and Sugumar: the ablation of APSO, and the study of delta.

The paper prints no table and no sizes. These are the customary ones for APSO: twelve functions in 30
dimensions, 20 particles and 200,000 evaluations. Every function is shifted.
"""

from typing import Any

from experiment import Experiment

from ppso_mpi.functions.catalogue import usual_bounds

FUNCTIONS = (
    *("sphere", "schwefel-222", "quadric", "rosenbrock", "step", "quartic-noise"),
    *("schwefel", "rastrigin", "rastrigin-steps", "ackley", "griewank", "penalized"),
)
_UNADAPTED = {"adapt_inertia": False, "adapt_coefficients": False}
ABLATION: dict[str, dict[str, Any]] = {
    "neither": {**_UNADAPTED, "elitist": False},
    "adaptation": {"elitist": False},
    "elitist": _UNADAPTED,
    "both": {},
    "both, geometric": {"sigma_schedule": "geometric"},
}
DELTAS = (0.01, 0.05, 0.1, (0.01, 0.05), (0.05, 0.1), (0.01, 0.1))


def experiments(full: bool) -> list[Experiment]:
    ablation = Experiment("ablation", runs=30, baseline="neither", statistic="median")
    delta = Experiment("delta", runs=30, baseline="(0.05, 0.1)", statistic="median")
    for function in FUNCTIONS:
        box = (-10, 10) if function == "rosenbrock" else usual_bounds(function)
        common = {"fun": f"shifted-{function}", "bounds": [box] * 30, "algorithm": "apso", "swarms": 1}
        common |= {"particles": 20, "max_evals": 200_000 if full else 10_000}
        for label, options in ABLATION.items():
            ablation.add(function, label, None, options=options, **common)
        for setting in DELTAS:
            delta.add(function, str(setting), None, options={"delta": setting, "sigma": 0.5}, **common)
    return [ablation, delta]
