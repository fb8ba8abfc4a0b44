"""Eight real problems on which `auto` is judged, and never tuned. Their kinds follow `real_problems.py`.

A best known value is the published one, unless the problem's docstring says that it was computed.
"""

import functools
import math
from typing import Any

import numpy as np
from design_models import PipeNetwork, lags, pid, weighted_step_error
from design_problem import NO_MARGINS, DesignProblem, Outcome, Point, as_array
from scipy.special import expi

from ppso_mpi import Choice, Integer, Real

# The trunk mains of Hanoi: Fujiwara and Khang (1990).
PIPE_INCHES = (12, 16, 20, 24, 30, 40)
HANOI = PipeNetwork(
    head=100,
    elevations=[0] * 31,
    demands=(
        *(890, 850, 130, 725, 1005, 1350, 550, 525, 525, 500, 560, 940, 615, 280, 310, 865),
        *(1345, 60, 1275, 930, 485, 1045, 820, 170, 900, 370, 290, 360, 360, 105, 805),
    ),
    pipes=(
        *((1, 2, 100), (2, 3, 1350), (3, 4, 900), (4, 5, 1150), (5, 6, 1450), (6, 7, 450), (7, 8, 850)),
        *((8, 9, 850), (9, 10, 800), (10, 11, 950), (11, 12, 1200), (12, 13, 3500), (10, 14, 800)),
        *((14, 15, 500), (15, 16, 550), (16, 17, 2730), (17, 18, 1750), (18, 19, 800), (19, 3, 400)),
        *((3, 20, 2200), (20, 21, 1500), (21, 22, 500), (20, 23, 2650), (23, 24, 1230), (24, 25, 1300)),
        *((25, 26, 850), (26, 27, 300), (27, 16, 750), (23, 28, 1500), (28, 29, 2000), (29, 30, 1600)),
        *((30, 31, 150), (31, 32, 860), (32, 25, 950)),
    ),
    prices={inches: 1.1 * inches**1.5 for inches in PIPE_INCHES},
)
HANOI_BEST = (
    *(40, 40, 40, 40, 40, 40, 40, 40, 40, 30, 24, 24, 20, 16, 12, 12, 16),
    *(24, 20, 40, 20, 12, 40, 30, 30, 20, 12, 12, 16, 12, 12, 16, 16, 24),
)


def coil_spring(point: Point) -> Outcome:
    """Return a measure of a coil spring's weight: Arora, Introduction to Optimum Design (1989).

    The limits are on its deflection, shear stress, surge frequency and outer diameter. The wire is at most
    0.2 here, and not 2, so that it is always thinner than the coil.
    """
    wire, coil, turns = point.values()
    index = coil / wire
    stress = index * (4 * index - 1) / (12_566 * wire**2 * (index - 1)) + 1 / (5108 * wire**2)
    margins = [
        1 - coil**3 * turns / (71_785 * wire**4),
        stress - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, np.array(margins)


STEP_LENGTH = 100
STEPS_TO_TIP = np.arange(5, 0, -1)  # from the wall end of each step


def stepped_cantilever(point: Point) -> Outcome:
    """Return the volume of a cantilever of five steps: Thanedar and Vanderplaats (1995).

    The units are centimetres and newtons. The best value is that of the mixed-integer form.
    """
    widths, heights = as_array(point).reshape(-1, 2).T
    load, young = 50_000, 2e7
    stresses = 6 * load * STEP_LENGTH * STEPS_TO_TIP / (widths * heights**2)
    inertias = widths * heights**3 / 12
    influences = STEPS_TO_TIP**3 - (STEPS_TO_TIP - 1) ** 3
    deflection = load * STEP_LENGTH**3 / (3 * young) * np.sum(influences / inertias)
    shares = np.concatenate([stresses / 14_000, heights / (20 * widths), [deflection / 2.7]])
    return float(STEP_LENGTH * widths @ heights), shares - 1


# Typical values, in SI units: density, Young's modulus, strength, and the price of a kilogram.
MATERIALS = {
    "aluminium": (2700, 70e9, 250e6, 4),
    "carbon-epoxy": (1600, 130e9, 900e6, 45),
    "glass-epoxy": (1900, 35e9, 500e6, 8),
    "magnesium": (1770, 45e9, 180e6, 7),
    "steel": (7850, 205e9, 350e6, 1),
    "titanium": (4430, 110e9, 850e6, 40),
}


def wall_bracket(point: Point) -> Outcome:
    """Return the price of a bracket with a level tubular strut and a sloping tie, and a limit on its mass.

    The limits on stress, buckling and deflection are as for the two-bar truss of Fox, Optimization Methods
    for Engineering Design (1971). The load case is this benchmark's own, and the best value was computed for
    each pair of materials.
    """
    strut_density, strut_modulus, strut_strength, strut_price = MATERIALS[point["strut"]]
    tie_density, tie_modulus, tie_strength, tie_price = MATERIALS[point["tie"]]
    height, diameter, wall, tie_area = point["height"], point["diameter"], point["wall"], point["tie_area"]
    load, reach = 20_000, 2
    tie_length = math.hypot(reach, height)
    strut_area = math.pi * diameter * wall
    strut_mass = strut_density * strut_area * reach
    tie_mass = tie_density * tie_area * tie_length

    strut_stress = load * reach / height / strut_area
    tie_stress = load * tie_length / height / tie_area
    euler_stress = math.pi**2 * strut_modulus * (diameter**2 + wall**2) / (8 * reach**2)
    crimping_stress = 0.4 * strut_modulus * wall / diameter
    deflection = (strut_stress / strut_modulus * reach**2 + tie_stress / tie_modulus * tie_length**2) / height
    shares = [
        strut_stress / strut_strength,
        tie_stress / tie_strength,
        strut_stress / euler_stress,
        strut_stress / crimping_stress,
        deflection / 0.01,
        (strut_mass + tie_mass) / 2.5,
    ]
    return strut_mass * strut_price + tie_mass * tie_price, np.array(shares) - 1


# The time, and the shares of gas oil and of gasoline.
CRACKING_DATA = np.array(
    [
        *((0.025, 0.8105, 0.2000), (0.050, 0.6208, 0.2886), (0.075, 0.5258, 0.3010), (0.100, 0.4345, 0.3215)),
        *((0.125, 0.3903, 0.3123), (0.150, 0.3342, 0.2716), (0.175, 0.3034, 0.2551), (0.200, 0.2735, 0.2258)),
        *((0.225, 0.2405, 0.1959), (0.250, 0.2283, 0.1789), (0.300, 0.2071, 0.1457), (0.350, 0.1669, 0.1198)),
        *((0.400, 0.1530, 0.0909), (0.450, 0.1339, 0.0719), (0.500, 0.1265, 0.0561), (0.550, 0.1200, 0.0460)),
        *((0.650, 0.0990, 0.0280), (0.750, 0.0870, 0.0190), (0.850, 0.0770, 0.0140), (0.950, 0.0690, 0.0100)),
    ]
)
SERIES_START = 500  # a little further on, the exponential integral overflows


def _damped_integral(x: np.ndarray) -> np.ndarray:
    """Return exp(-x) times an antiderivative of exp(x) / x**2."""
    near = np.minimum(x, SERIES_START)
    series = (1 + 2 / x + 6 / x**2 + 24 / x**3 + 120 / x**4) / x**2
    return np.where(x < SERIES_START, np.exp(-near) * expi(near) - 1 / near, series)


def gas_oil(point: Point) -> Outcome:
    """Return the squared misfit of three rates in the cracking of gas oil: Tjoa and Biegler (1991).

    The oil follows a' = -(k1 + k3) a**2, and the gasoline q' = k1 a**2 - k2 q. Both have closed forms.
    """
    k1, k2, k3 = point.values()
    times, measured_oil, measured_gasoline = CRACKING_DATA.T
    oil = 1 / (1 + (k1 + k3) * times)
    ratio = np.float64(k2 / (k1 + k3))
    integral = _damped_integral(ratio / oil) - np.exp(-k2 * times) * _damped_integral(ratio)
    gasoline = k1 / (k1 + k3) * ratio * integral
    return float(np.sum((oil - measured_oil) ** 2 + (gasoline - measured_gasoline) ** 2)), NO_MARGINS


INVERSE_RESPONSE = lags(-0.5)
PROCESS_LAGS = lags(1, 1, 1)
PROCESS_SECONDS = np.linspace(0, 30, 400)


def inverse_response(point: Point) -> Outcome:
    """Return the time-weighted error of PID control of a process that first moves the wrong way.

    The process is among the benchmarks of Åström and Hägglund (2000). The best value was computed.
    """
    numerator, denominator = pid(point)
    forward = np.convolve(numerator, INVERSE_RESPONSE)
    closed = np.polyadd(np.convolve(denominator, PROCESS_LAGS), forward)
    return weighted_step_error(forward, closed, PROCESS_SECONDS), NO_MARGINS


STAGES = 10
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


def batch_reactor(point: Point) -> Outcome:
    """Return minus the yield of B from 2A -> B -> C, by the temperature in each of ten equal stages.

    The reactor is that of Ray, Advanced Process Control (1981). The best value for ten stages was computed.
    """
    duration = 1 / STAGES
    times = duration * (NODES + 1) / 2
    a, b = 1.0, 0.0
    for kelvin in point.values():
        forming = 4000 * math.exp(-2500 / kelvin)
        decaying = 620_000 * math.exp(-5000 / kelvin)
        surviving = forming * (a / (1 + forming * a * times)) ** 2 * np.exp(decaying * (times - duration))
        b = b * math.exp(-decaying * duration) + duration / 2 * NODE_WEIGHTS @ surviving
        a /= 1 + forming * a * duration
    return -float(b), NO_MARGINS


ATOMS = 10
CLUSTER_BEST = (
    *(1.1005, -0.9749, 0.5733, 0.555, -0.907, -0.3855, 0.9159, -0.3301, 0.5067, -0.9507, 0.1164, -0.542),
    *(-0.9159, -0.3301, 0.5067, -0.555, -0.907, -0.3855, 0.0, -0.218, -1.0757, 0.9507, 0.1164, -0.542),
)


@functools.cache
def _cluster_model() -> Any:
    import pygmo

    return pygmo.problem(pygmo.lennard_jones(ATOMS))


def atom_cluster(point: Point) -> Outcome:
    """Return the energy of ten Lennard-Jones atoms, from pygmo. Wales and Doye (1997) list the least."""
    return float(_cluster_model().fitness(as_array(point))[0]), NO_MARGINS


PROBLEMS = [
    DesignProblem(
        "hanoi",
        {f"pipe_{number}": Choice(PIPE_INCHES) for number in range(1, 35)},
        HANOI.evaluate,
        budget=5000,
        best_known=6.081e6,
        best_point=HANOI_BEST,
    ),
    DesignProblem(
        "coil-spring",
        {"wire": Real(0.05, 0.2), "coil": Real(0.25, 1.3), "turns": Real(2, 15)},
        coil_spring,
        budget=150,
        best_known=0.01266523,
        best_point=(0.05168906, 0.3567177, 11.28897),
    ),
    DesignProblem(
        "stepped-cantilever",
        {
            "width_1": Integer(1, 5),
            "height_1": Integer(30, 65),
            "width_2": Choice((2.4, 2.6, 2.8, 3.1)),
            "height_2": Choice((45, 50, 55, 60)),
            "width_3": Choice((2.4, 2.6, 2.8, 3.1)),
            "height_3": Choice((45, 50, 55, 60)),
            "width_4": Real(1, 5),
            "height_4": Real(30, 65),
            "width_5": Real(1, 5),
            "height_5": Real(30, 65),
        },
        stepped_cantilever,
        budget=300,
        best_known=64_578.19,
        best_point=(3, 60, 3.1, 55, 2.6, 50, 2.280887, 45.61774, 1.749757, 34.99514),
    ),
    DesignProblem(
        "wall-bracket",
        {
            "strut": Choice(list(MATERIALS)),
            "tie": Choice(list(MATERIALS)),
            "height": Real(0.3, 3),
            "diameter": Real(0.02, 0.15),
            "wall": Real(5e-4, 1e-2, log=True),
            "tie_area": Real(2e-5, 2e-3, log=True),
        },
        wall_bracket,
        budget=300,
        best_known=4.479097,
        best_point=("aluminium", "steel", 2.507136, 0.07777359, 5e-4, 7.309735e-5),
    ),
    DesignProblem(
        "gas-oil",
        {f"k{number}": Real(1e-5, 1e3, log=True) for number in range(1, 4)},
        gas_oil,
        budget=400,
        best_known=5.2366e-3,
        best_point=(11.847, 8.3446, 1.0014),
    ),
    DesignProblem(
        "inverse-response",
        {"kp": Real(0.01, 4), "ki": Real(0.01, 2), "kd": Real(0.01, 4), "filter": Real(1e-2, 1, log=True)},
        inverse_response,
        budget=120,
        best_known=2.137678,
        best_point=(1.567718, 0.6050151, 1.339393, 0.01),
    ),
    DesignProblem(
        "batch-reactor",
        {f"kelvin_{stage}": Real(298, 398) for stage in range(1, STAGES + 1)},
        batch_reactor,
        budget=200,
        best_known=-0.6100704,
        best_point=(361.40, 343.36, 337.55, 334.28, 332.09, 330.50, 329.27, 328.28, 327.47, 326.78),
    ),
    DesignProblem(
        "atom-cluster",
        {f"coordinate_{number}": Real(-3, 3) for number in range(1, 3 * ATOMS - 5)},
        atom_cluster,
        budget=20_000,
        best_known=-28.422532,
        best_point=CLUSTER_BEST,
    ),
]
