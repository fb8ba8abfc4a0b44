"""Suzuki (2016): nine methods on 100-D Rastrigin, with other readings and other rules of exchange."""

from typing import Any

from experiment import Experiment

# The paper gives the best of 8 runs for ldi-pso, one run for ip, lp and ap, and means for ilp and iap.
PUBLISHED = {
    **{"ldi-pso": 135.3, "ldil-pso": None, "ldia-pso": None},
    **{"ip-pso": 80.6, "lp-pso": 24.5, "ap-pso": 25.0, "ilp-pso": 2.6, "iap-pso": 20.6},
}
READINGS: dict[str, dict[str, Any]] = {
    "literal": {},
    "gbest after each particle": {"leader_update": "particle"},
    "one random number per particle": {"random_per": "particle"},
    "positions confined": {"boundary": "clip"},
    "exchange on current best": {"exchange_on": "current"},
}


def _arguments(method: str, full: bool, function: str = "rastrigin", **options: Any) -> dict[str, Any]:
    swarms = 1 if method.startswith("ld") else 8
    return {
        "fun": function,
        "bounds": [(-100, 100)] * 100,
        "algorithm": method,
        "swarms": swarms,
        "particles": (6400 if full else 640) // swarms,
        "steps": 3000 if full else 300,
        "options": {"boundary": "none", **options},
    }


def experiments(full: bool) -> list[Experiment]:
    methods = Experiment("methods", runs=8, baseline="ldi-pso")
    for method, published in PUBLISHED.items():
        methods.add("rastrigin", method, published, **_arguments(method, full))
    # The ninth: the paper's plain PSO of Eqs. 3 and 4, for which it reports no figure.
    methods.add("rastrigin", "pso", None, **{**_arguments("ldi-pso", full), "algorithm": "pso"})

    readings = Experiment("readings", runs=2, baseline="literal")
    for method in ("ip-pso", "lp-pso", "ilp-pso"):
        for reading, options in READINGS.items():
            readings.add(method, reading, PUBLISHED[method], **_arguments(method, full, **options))
    variations = Experiment("variations", runs=8, baseline="paper")
    for method in ("ip-pso", "lp-pso", "ilp-pso"):
        for rule in ("paper", "scale-free", "free"):
            variations.add(method, rule, PUBLISHED[method], **_arguments(method, full, exchange_rule=rule))
    return [methods, readings, variations]
