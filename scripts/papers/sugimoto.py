"""Sugimoto, Matsushita and Nishio: Table 1."""

from experiment import Experiment

# Each function's box, and the means of PSO, their PPSO, PSOV and PPSOV.
TABLE = {
    "sphere": ((-2.048, 2.047), (15.73, 12.49, 9.83, 6.43)),
    "rosenbrock": ((-2.048, 2.047), (286.10, 313.17, 133.00, 120.62)),
    "rastrigin-5": ((-5.12, 5.12), (275.52, 361.62, 267.81, 210.68)),
    "griewank": ((-600, 600), (81.79, 11.84, 56.89, 11.68)),
}
METHODS = {
    "pso": (1, {"inertia": 0.6, "c1": 1.8, "c2": 1.8}),
    "plural-pso": (6, {}),
    "psov": (1, {}),
    "ppsov": (6, {}),
}
READINGS = {
    "default": {},
    **{f"boundary={rule}": {"boundary": rule} for rule in ("absorb", "reflect", "random", "none")},
    "vmax=20%": {"vmax": "20%"},
}


def experiments(full: bool) -> list[Experiment]:
    table = Experiment("table", runs=30, baseline="pso")
    for function, (box, means) in TABLE.items():
        for (method, (swarms, options)), published in zip(METHODS.items(), means):
            sizes = {"swarms": swarms, "particles": 60 // swarms, "steps": 2000 if full else 400}
            table.add(
                function,
                method,
                published,
                fun=function,
                bounds=[box] * 60,
                algorithm=method,
                options=options,
                **sizes,
            )
    # The paper says nothing of walls or a speed limit, and on Rastrigin they decide the result.
    readings = Experiment("readings", runs=30, baseline="default")
    ppsov = next(cell for cell in table.cells if (cell.problem, cell.algorithm) == ("rastrigin-5", "ppsov"))
    for reading, changes in READINGS.items():
        readings.add(ppsov.problem, reading, 210.68, **{**ppsov.arguments, "options": changes})
    return [table, readings]
