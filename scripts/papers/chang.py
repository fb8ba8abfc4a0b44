"""Chang, Chu, Roddick and Pan (2005): Tables 2 to 5."""

from typing import Any

from experiment import Experiment

# Table 1: the range of the first positions, and Vmax.
SETUP = {"rosenbrock": ((15, 30), 100), "rastrigin": ((2.56, 5.12), 10), "griewank": ((300, 600), 600)}
PLAIN = {"rosenbrock": 108.7, "rastrigin": 24.54, "griewank": 0.01191}
# Means for 2, 4 and 8 swarms.
STRATEGY_1 = {
    "rosenbrock": {
        0.25: (65.38, 98.56, 75.95),
        0.5: (75.99, 61.10, 67.18),
        0.75: (61.19, 64.51, 59.96),
        1.0: (68.44, 60.20, 50.88),
    },
    "rastrigin": {
        0.25: (16.88, 17.91, 16.06),
        0.5: (15.12, 12.88, 12.84),
        0.75: (12.88, 11.18, 11.02),
        1.0: (11.24, 10.51, 10.03),
    },
}
STRATEGY_2 = {1: (0.01137, 0.00822, 0.00404), 2: (0.01028, 0.01004, 0.00601)}
# Means for 4 and 8 swarms.
STRATEGY_3 = {"rosenbrock": (76.587, 82.622), "rastrigin": (18.626, 19.144), "griewank": (0.010527, 0.009886)}


def experiments(full: bool) -> list[Experiment]:
    tables = Experiment("tables", runs=50, baseline="PSO")

    def add(function: str, label: str, published: float, algorithm: str, swarms: int, **options: Any) -> None:
        start, vmax = SETUP[function]
        tables.add(
            function,
            f"{label} {swarms}x{160 // swarms}" if swarms > 1 else label,
            published,
            fun=function,
            bounds=[(-vmax, vmax)] * 30,  # positions are not limited; this range only scales the mutation
            algorithm=algorithm,
            swarms=swarms,
            particles=160 // swarms,
            steps=2000 if full else 400,
            options={"boundary": "none", "init_bounds": start, "vmax": vmax, **options},
        )

    for function, published in PLAIN.items():
        add(function, "PSO", published, "ppso2", 1)  # one swarm has no neighbours
    for function, rows in STRATEGY_1.items():
        for share, means in rows.items():
            for swarms, published in zip((2, 4, 8), means):
                add(function, f"strategy 1, {share:.0%},", published, "ppso1", swarms, replace_fraction=share)
    for copies, means in STRATEGY_2.items():
        for swarms, published in zip((2, 4, 8), means):
            add("griewank", f"strategy 2, {copies}-copy,", published, "ppso2", swarms, copies=copies)
    for function, pair in STRATEGY_3.items():
        for swarms, published in zip((4, 8), pair):
            add(function, "strategy 3,", published, "ppso3", swarms)
    return [tables]
