"""Eight real problems on which `auto` may be tuned. `held_back_problems.py` has eight more of the same kinds.

A best known value is the published one, unless the problem's docstring says that it was computed.
"""

import functools
import math
from typing import Any

import numpy as np
from design_models import PipeNetwork, lags, pid, weighted_step_error
from design_problem import NO_MARGINS, DesignProblem, Outcome, Point, as_array
from scipy.linalg import expm

from ppso_mpi import Choice, Integer, Real

# The network of Alperovits and Shamir (1977).
PIPE_INCHES = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24)
PIPE_PRICES = (2, 5, 8, 11, 16, 23, 32, 50, 60, 90, 130, 170, 300, 550)
PIPE_ENDS = ((1, 2), (2, 3), (2, 4), (4, 5), (4, 6), (6, 7), (3, 5), (5, 7))
TWO_LOOPS = PipeNetwork(
    head=210,
    elevations=(150, 160, 155, 150, 165, 160),
    demands=(100, 100, 120, 270, 330, 200),
    pipes=[(start, end, 1000) for start, end in PIPE_ENDS],
    prices=dict(zip(PIPE_INCHES, PIPE_PRICES)),
)


def welded_beam(point: Point) -> Outcome:
    """Return the cost of a bar welded to a wall: Ragsdell and Phillips (1976), in Coello's form (2000).

    The units are inches and pounds.
    """
    weld, weld_length, height, width = point.values()
    load, length, young, shear_modulus = 6000, 14, 30e6, 12e6
    cost = 1.10471 * weld**2 * weld_length + 0.04811 * height * width * (length + weld_length)

    throat_area = math.sqrt(2) * weld * weld_length
    half_depth = (weld + height) / 2
    radius = math.hypot(weld_length / 2, half_depth)
    polar_moment = 2 * throat_area * (weld_length**2 / 12 + half_depth**2)
    direct = load / throat_area
    twisting = load * (length + weld_length / 2) * radius / polar_moment
    shear = math.sqrt(direct**2 + direct * twisting * weld_length / radius + twisting**2)

    bending = 6 * load * length / (width * height**2)
    deflection = 4 * load * length**3 / (young * height**3 * width)
    buckling_load = 4.013 * young * height * width**3 / (6 * length**2)
    buckling_load *= 1 - height / (2 * length) * math.sqrt(young / (4 * shear_modulus))
    shares = [shear / 13_600, bending / 30_000, weld / width, deflection / 0.25, load / buckling_load]
    return cost, np.array(shares) - 1


def pressure_vessel(point: Point) -> Outcome:
    """Return the cost of a cylinder with round heads: Sandgren (1990), with the bounds of Coello (2000).

    The plates come in sixteenths of an inch.
    """
    shell, head = point["shell"] / 16, point["head"] / 16
    radius, length = point["radius"], point["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    margins = [0.0193 * radius / shell - 1, 0.00954 * radius / head - 1, 1 - volume / 1_296_000]
    return material + welding, np.array(margins)


# Typical values, in SI units: density, Young's modulus, strength, and the price of a kilogram.
FACES = {
    "aluminium": (2700, 70e9, 250e6, 4),
    "carbon-epoxy": (1600, 70e9, 600e6, 45),
    "glass-epoxy": (1900, 20e9, 300e6, 8),
    "plywood": (650, 9e9, 35e6, 2),
    "steel": (7850, 205e9, 300e6, 1),
    "titanium": (4430, 110e9, 850e6, 40),
}
# Likewise: density, Young's modulus, shear modulus, shear strength, and the price of a kilogram.
CORES = {
    "balsa": (150, 3500e6, 160e6, 2.9e6, 10),
    "honeycomb": (50, 520e6, 150e6, 0.7e6, 40),
    "polystyrene": (35, 20e6, 8e6, 0.25e6, 5),
    "polyurethane": (60, 18e6, 6e6, 0.4e6, 6),
    "pvc": (100, 130e6, 35e6, 1.6e6, 14),
}


def sandwich_beam(point: Point) -> Outcome:
    """Return the price of a sandwich beam with a load at its middle, and a limit on its mass.

    The deflection and the ways to fail are those of Allen, Analysis and Design of Structural Sandwich Panels
    (1969). The load case is this benchmark's own, and the best value was computed for each pair of materials.
    """
    face_density, face_modulus, face_strength, face_price = FACES[point["face"]]
    core_density, core_modulus, shear_modulus, shear_strength, core_price = CORES[point["core"]]
    skin, depth, width = point["skin"], point["depth"], point["width"]
    load, span = 5000, 2
    face_mass = 2 * skin * width * span * face_density
    core_mass = depth * width * span * core_density

    lever = depth + skin
    bending_stiffness = face_modulus * width * skin * lever**2 / 2
    shear_stiffness = shear_modulus * width * lever**2 / depth
    deflection = load * span**3 / (48 * bending_stiffness) + load * span / (4 * shear_stiffness)
    face_stress = load * span / (4 * width * skin * lever)
    wrinkling_stress = (face_modulus * core_modulus * shear_modulus) ** (1 / 3) / 2
    core_stress = load / (2 * width * lever)
    shares = [
        deflection / 0.01,
        face_stress / face_strength,
        face_stress / wrinkling_stress,
        core_stress / shear_strength,
        (face_mass + core_mass) / 5,
    ]
    return face_mass * face_price + core_mass * core_price, np.array(shares) - 1


PINENE_MINUTES = np.array([1230, 3060, 4920, 7800, 10_680, 15_030, 22_620, 36_420])
PINENE_PERCENTAGES = np.array(
    [
        [88.35, 7.3, 2.3, 0.4, 1.75],
        [76.4, 15.6, 4.5, 0.7, 2.8],
        [65.1, 23.1, 5.3, 1.1, 5.8],
        [50.4, 32.9, 6.0, 1.5, 9.3],
        [37.5, 42.7, 6.0, 1.9, 12.0],
        [25.9, 49.1, 5.9, 2.2, 17.0],
        [14.0, 57.4, 5.1, 2.6, 21.0],
        [4.5, 63.1, 3.8, 2.9, 25.7],
    ]
)


def pinene(point: Point) -> Outcome:
    """Return the squared misfit of five rates in the isomerisation of alpha-pinene.

    The scheme is that of Box, Hunter, MacGregor and Erjavec (1973). Fuguitt and Hawkins (1947) took the data.
    """
    k1, k2, k3, k4, k5 = point.values()
    rates = np.array(
        [
            [-k1 - k2, 0, 0, 0, 0],
            [k1, 0, 0, 0, 0],
            [k2, 0, -k3 - k4, 0, k5],
            [0, 0, k3, 0, 0],
            [0, 0, k4, 0, -k5],
        ]
    )
    percentages = 100 * expm(PINENE_MINUTES[:, None, None] * rates)[:, :, 0]
    return float(np.sum((percentages - PINENE_PERCENTAGES) ** 2)), NO_MARGINS


AMPLIFIER_GAIN = 10
GENERATOR_LAGS = lags(0.1, 0.4, 1.0)  # of the amplifier, the exciter and the generator itself
SENSOR_LAG = lags(0.01)
REGULATOR_SECONDS = np.linspace(0, 5, 400)


def voltage_regulator(point: Point) -> Outcome:
    """Return the time-weighted error of a generator's voltage under PID control.

    The plant is that of Gaing (2004). The best value was computed.
    """
    numerator, denominator = pid(point)
    forward = AMPLIFIER_GAIN * numerator
    all_lags = np.convolve(denominator, np.convolve(GENERATOR_LAGS, SENSOR_LAG))
    closed_loop = np.convolve(forward, SENSOR_LAG), np.polyadd(all_lags, forward)
    return weighted_step_error(*closed_loop, REGULATOR_SECONDS), NO_MARGINS


SPRING_LENGTH = 10
SPRING_STIFFNESSES = 500 + 200 * (5 / 3 - np.arange(1, 7)) ** 2
WEIGHTS = 50 * np.arange(1, 6)


def hanging_springs(point: Point) -> Outcome:
    """Return the energy of five weights on a chain of six springs, by how far each weight has moved.

    It is from Vanderplaats, Numerical Optimization Techniques for Engineering Design (1984).
    """
    across, up = as_array(point).reshape(2, -1)
    widths = SPRING_LENGTH + np.diff([0, *across, 0])
    stretches = np.hypot(widths, np.diff([0, *up, 0])) - SPRING_LENGTH
    return float(SPRING_STIFFNESSES @ stretches**2 / 2 + WEIGHTS @ up), NO_MARGINS


CASSINI_BOUNDS = {
    "launch_day": (-1000, 0),
    "launch_speed": (3, 5),
    "launch_longitude": (0, 1),
    "launch_latitude": (0, 1),
    "days_1": (100, 400),
    "days_2": (100, 500),
    "days_3": (30, 300),
    "days_4": (400, 1600),
    "days_5": (800, 2200),
    **{f"burn_time_{leg}": (0.01, 0.9) for leg in range(1, 6)},
    "flyby_radius_1": (1.05, 6),
    "flyby_radius_2": (1.05, 6),
    "flyby_radius_3": (1.15, 6.5),
    "flyby_radius_4": (1.7, 291),
    **{f"flyby_angle_{planet}": (-math.pi, math.pi) for planet in range(1, 5)},
}
CASSINI_BEST = (
    *(-779.046754, 3.25911447, 0.525976215, 0.380864965),
    *(167.378953, 424.028254, 53.2897410, 589.766955, 2200),
    *(0.769483451, 0.513289530, 0.0274175362, 0.263985257, 0.599984695),
    *(1.34877969, 1.05, 1.30730278, 69.8090143),
    *(-1.59373711, -1.95952366, -1.55498859, -1.51346253),
)


@functools.cache
def _cassini_model() -> Any:
    import minionpy

    return minionpy.CEC2011Functions(22)


def cassini(point: Point) -> Outcome:
    """Return the change of speed, in km/s, that a flight to Saturn needs.

    This is Cassini 2 of ESA's GTOP problems, as minionpy has it among those of CEC 2011.
    """
    return _cassini_model()([list(point.values())])[0], NO_MARGINS


PROBLEMS = [
    DesignProblem(
        "two-loops",
        {f"pipe_{number}": Choice(PIPE_INCHES) for number in range(1, 9)},
        TWO_LOOPS.evaluate,
        budget=1500,
        best_known=419_000,
        best_point=(18, 10, 16, 4, 16, 10, 10, 1),
    ),
    DesignProblem(
        "welded-beam",
        {
            "weld": Real(0.125, 2),
            "weld_length": Real(0.1, 10),
            "height": Real(0.1, 10),
            "width": Real(0.1, 2),
        },
        welded_beam,
        budget=150,
        best_known=1.724852,
        best_point=(0.205730, 3.470489, 9.036624, 0.205730),
    ),
    DesignProblem(
        "pressure-vessel",
        {"shell": Integer(1, 99), "head": Integer(1, 99), "radius": Real(10, 200), "length": Real(10, 200)},
        pressure_vessel,
        budget=300,
        best_known=6059.714,
        best_point=(13, 7, 42.098446, 176.636596),
    ),
    DesignProblem(
        "sandwich-beam",
        {
            "face": Choice(list(FACES)),
            "core": Choice(list(CORES)),
            "skin": Real(2e-4, 1e-2, log=True),
            "depth": Real(0.01, 0.12),
            "width": Real(0.05, 0.5),
        },
        sandwich_beam,
        budget=300,
        best_known=18.46911,
        best_point=("steel", "balsa", 0.002231485, 0.09977121, 0.05),
    ),
    DesignProblem(
        "pinene",
        {f"k{number}": Real(1e-7, 10, log=True) for number in range(1, 6)},
        pinene,
        budget=1000,
        best_known=19.8722,
        best_point=(5.926e-5, 2.963e-5, 2.047e-5, 2.745e-4, 3.998e-5),
    ),
    DesignProblem(
        "voltage-regulator",
        {"kp": Real(0.01, 3), "ki": Real(0.01, 3), "kd": Real(0.01, 2), "filter": Real(2e-3, 0.2, log=True)},
        voltage_regulator,
        budget=120,
        best_known=0.03408683,
        best_point=(1.161734, 0.802692, 0.3706293, 0.002),
    ),
    DesignProblem(
        "hanging-springs",
        {
            **{f"across_{weight}": Real(-5, 5) for weight in range(1, 6)},
            **{f"up_{weight}": Real(-30, 5) for weight in range(1, 6)},
        },
        hanging_springs,
        budget=200,
        best_known=-4416.38,
        best_point=(0.355, 1.088, 1.688, 2.090, 1.772, -4.280, -7.897, -9.854, -9.393, -6.012),
    ),
    DesignProblem(
        "cassini",
        {name: Real(*bounds) for name, bounds in CASSINI_BOUNDS.items()},
        cassini,
        budget=20_000,
        best_known=8.38516,  # at ESA's best point, to which ESA's own code gives 8.383
        best_point=CASSINI_BEST,
    ),
]
