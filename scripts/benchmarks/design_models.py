"""The simulators that both halves of the real problems use: a pipe network, and a feedback loop."""

from collections.abc import Sequence

import numpy as np
from design_problem import Outcome, Point, as_array
from scipy.linalg import null_space

# Hazen and Williams's law of head loss, with EPANET's constants for metres and seconds.
LOSS_FACTOR = 10.667
FLOW_POWER = 1.852
DIAMETER_POWER = 4.871
ROUGHNESS = 130
LEAST_PRESSURE = 30  # metres of water
METRES_PER_INCH = 0.0254
NEWTON_STEPS = 50
FLOW_TOLERANCE = 1e-8  # cubic metres a second


class PipeNetwork:
    """A water network fed by one reservoir, whose pipes are to be sized.

    Args:
        head: The reservoir's level, in metres. The reservoir is node 1.
        elevations: Of nodes 2, 3 and so on, in metres.
        demands: Of the same nodes, in cubic metres an hour.
        pipes: For each pipe, its two nodes and its length in metres.
        prices: The price of a metre of pipe, by its diameter in inches.
    """

    def __init__(
        self,
        head: float,
        elevations: Sequence[float],
        demands: Sequence[float],
        pipes: Sequence[tuple[int, int, float]],
        prices: dict[int, float],
    ) -> None:
        self.prices = prices
        self.lengths = np.array([length for _, _, length in pipes], dtype=float)
        self.still_pressures = head - np.array(elevations)
        inflows = np.zeros((len(demands) + 1, len(pipes)))
        for pipe, (start, end, _) in enumerate(pipes):
            inflows[start - 1, pipe] = -1
            inflows[end - 1, pipe] = 1
        # Row i of `routes` carries a unit of water from the reservoir to node i + 2.
        self.routes = np.linalg.pinv(inflows[1:]).T
        self.supply = np.array(demands) / 3600 @ self.routes
        # Water that goes round a loop changes no node's supply.
        self.loops = null_space(inflows[1:]).T

    def pressures(self, inches: np.ndarray) -> np.ndarray:
        """Return the pressure at each node, by Newton's method on the flows round the loops."""
        diameters = METRES_PER_INCH * inches
        resistances = LOSS_FACTOR * self.lengths / (ROUGHNESS**FLOW_POWER * diameters**DIAMETER_POWER)
        # The first guess takes losses to be linear, in the way that is exact for parallel pipes.
        flows = self.supply - self._imbalance(self.supply, resistances ** (1 / FLOW_POWER))
        for _ in range(NEWTON_STEPS):
            loss_per_flow = resistances * abs(flows) ** (FLOW_POWER - 1)
            step = self._imbalance(flows, loss_per_flow) / FLOW_POWER
            flows = flows - step
            if abs(step).max() < FLOW_TOLERANCE:
                break
        losses = resistances * flows * abs(flows) ** (FLOW_POWER - 1)
        return self.still_pressures - self.routes @ losses

    def _imbalance(self, flows: np.ndarray, loss_per_flow: np.ndarray) -> np.ndarray:
        """Return the flows to take away so that linear losses would add up to 0 round each loop."""
        weighted = self.loops * loss_per_flow
        return np.linalg.solve(weighted @ self.loops.T, weighted @ flows) @ self.loops

    def evaluate(self, point: Point) -> Outcome:
        """Return the cost of the pipes, and the metres of pressure that each node lacks."""
        cost = self.lengths @ [self.prices[inches] for inches in point.values()]
        return float(cost), LEAST_PRESSURE - self.pressures(as_array(point))


def lags(*time_constants: float) -> np.ndarray:
    """Return the polynomial in s that is the product of 1 + T s over the time constants T."""
    product = np.ones(1)
    for each in time_constants:
        product = np.convolve(product, [each, 1])
    return product


def pid(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Return the numerator and denominator of kp + ki / s + kd s / (1 + filter s)."""
    kp, ki, kd, lag = point["kp"], point["ki"], point["kd"], point["filter"]
    return np.array([kp * lag + kd, kp + ki * lag, ki]), np.array([lag, 1, 0])


def weighted_step_error(numerator: np.ndarray, denominator: np.ndarray, times: np.ndarray) -> float:
    """Return the integral of time times absolute error (ITAE) after a unit step in the set point.

    The polynomials are those of the closed loop. Its poles must be distinct, and its steady gain 1.
    """
    poles = np.roots(denominator)
    residues = np.polyval(numerator, poles) / (poles * np.polyval(np.polyder(denominator), poles))
    errors = (np.exp(np.outer(times, poles)) @ residues).real
    return float(np.trapezoid(times * abs(errors), times))
