"""The prior of one real variable: a continuous distribution of SciPy's, kept as its name and its numbers.

scipy.stats is slow to import and to call, so the normal and the lognormal are worked out without it.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats

_EXAMPLE = "scipy.stats.norm(5, 2)"
_LEAST_MASS = 1e-290  # within the bounds. A small share of less would underflow


@dataclass(frozen=True)
class Distribution:
    """A distribution in a variable's own units, before it is cut to the bounds.

    Args:
        name: Its name in scipy.stats.
        arguments: The name and the value of each of its shapes, and then of `loc` and `scale`.
    """

    name: str
    arguments: tuple[tuple[str, float], ...]

    @staticmethod
    def normal(mean: float, deviation: float) -> "Distribution":
        """Return a normal distribution."""
        return Distribution("norm", (("loc", mean), ("scale", deviation)))

    @staticmethod
    def lognormal(median: float, factor: float) -> "Distribution":
        """Return the distribution whose logarithm is normal, with a standard deviation of log(factor)."""
        return Distribution("lognorm", (("s", math.log(factor)), ("loc", 0.0), ("scale", median)))

    @staticmethod
    def from_description(description: Mapping[str, Any]) -> "Distribution":
        """Return the distribution that `describe` gave this description of."""
        return Distribution(description["distribution"], tuple(description["arguments"].items()))

    def describe(self) -> dict[str, Any]:
        """Return the distribution as a run file stores it."""
        return {"distribution": self.name, "arguments": dict(self.arguments)}

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:g}" for name, value in self.arguments)
        return f"{self.name}({arguments})"

    @functools.cached_property
    def functions(self) -> Any:
        """An object with SciPy's `logpdf`, `cdf`, `sf`, `ppf`, `isf` and `support`."""
        arguments = dict(self.arguments)
        if self.name == "norm":
            return Normal(arguments["loc"], arguments["scale"])
        if self.name == "lognorm" and arguments["loc"] == 0:
            return Lognormal(math.log(arguments["scale"]), arguments["s"])
        import scipy.stats

        if not isinstance(getattr(scipy.stats, self.name, None), scipy.stats.rv_continuous):
            raise InputError(f"this SciPy has no distribution {self.name!r}, which a prior is. Upgrade it.")
        return getattr(scipy.stats, self.name)(**arguments)

    def cut_to_support(self, name: str, low: float, high: float) -> tuple[float, float]:
        """Return the part of the bounds that the prior allows, or refuse it as that of variable `name`."""
        if low == high:  # the variable is fixed, and so its prior has no effect
            return low, high
        start, end = self._tail_areas(low, high)
        if not abs(end - start) > _LEAST_MASS:
            raise InputError(
                f"the prior of {name}, {self}, has no mass between its bounds {low:g} and {high:g}. Give it "
                "in the variable's own units, or move the bounds."
            )
        least, greatest = self.functions.support()
        return max(low, float(least)), min(high, float(greatest))

    def quantiles(self, shares: Floats, low: float, high: float) -> Floats:
        """Return the values below which these shares of the mass between the bounds lie."""
        start, end = self._tail_areas(low, high)
        inverse = self.functions.isf if self._is_upper_tail(low) else self.functions.ppf
        return inverse(start + shares * (end - start)).clip(low, high)

    def _is_upper_tail(self, low: float) -> bool:
        return bool(self.functions.cdf(low) > 0.5)

    def _tail_areas(self, low: float, high: float) -> tuple[float, float]:
        """Return the mass beyond each bound, towards the nearer tail. That of the other would round to 1."""
        area = self.functions.sf if self._is_upper_tail(low) else self.functions.cdf
        return float(area(low)), float(area(high))


@dataclass(frozen=True)
class Normal:
    """What `Distribution.functions` needs of a normal distribution. Its `logpdf` leaves out a constant."""

    mean: float
    deviation: float

    def _standardised(self, values: Any) -> Any:
        return (values - self.mean) / self.deviation

    def _value_at(self, standardised: Any) -> Any:
        return self.mean + self.deviation * standardised

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def logpdf(self, values: Floats) -> Floats:
        return -0.5 * self._standardised(values) ** 2

    def cdf(self, value: float) -> float:
        return math.erfc(-self._standardised(value) / math.sqrt(2)) / 2

    def sf(self, value: float) -> float:
        return math.erfc(self._standardised(value) / math.sqrt(2)) / 2

    def ppf(self, areas: Floats) -> Floats:
        from scipy.special import ndtri  # it is slow to import

        return self._value_at(ndtri(areas))

    def isf(self, areas: Floats) -> Floats:
        from scipy.special import ndtri  # it is slow to import

        return self._value_at(-ndtri(areas))


class Lognormal(Normal):
    """The same for a lognormal distribution. `mean` and `deviation` are those of the logarithm."""

    def _standardised(self, values: Any) -> Any:
        with np.errstate(divide="ignore"):
            return super()._standardised(np.log(np.maximum(values, 0.0)))

    def _value_at(self, standardised: Any) -> Any:
        return np.exp(super()._value_at(standardised))

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def logpdf(self, values: Floats) -> Floats:
        # Completing the square takes in the factor 1 / value, which would make NaN of a value of 0.
        return -0.5 * (self._standardised(values) + self.deviation) ** 2


def checked_prior(name: str, prior: Any) -> Distribution:
    """Return the user's prior in the form that is kept, or raise an error that calls its variable `name`."""
    if isinstance(prior, Distribution):
        return prior
    family = _family_of(name, prior)
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, prior.args)) | prior.kwds
    if any(np.ndim(value) for value in given.values()):
        raise InputError(
            f"the prior of {name} has an array among its parameters. Give each variable a prior of its own, "
            f"with single numbers, such as {_EXAMPLE}."
        )
    arguments = tuple((key, _parameter(f"{key} in the prior of {name}", given[key])) for key in names)
    distribution = Distribution(family.name, arguments)
    scale = dict(arguments)["scale"]
    if not 0 < scale < math.inf:
        raise InputError(
            f"the prior of {name}, {distribution}, has no width. Give it a finite scale above 0."
        )
    with np.errstate(invalid="ignore"):
        has_support = not np.isnan(prior.support()).any()
    if not has_support:
        raise InputError(
            f"the prior of {name}, {distribution}, has parameters that SciPy does not allow. See "
            f"help(scipy.stats.{family.name})."
        )
    return distribution


def _parameter(name: str, value: Any) -> float:
    """Return a distribution's parameter. It may be infinite, as an end of `truncnorm` often is."""
    number = np.asarray(value).item()
    return number if number in (-math.inf, math.inf) else checks.number(name, number)


def _family_of(name: str, prior: Any) -> Any:
    """Return the member of scipy.stats that a prior was frozen from, or raise an error."""
    import scipy.stats

    family = getattr(prior, "dist", prior)
    if isinstance(family, scipy.stats.rv_discrete):
        raise InputError(f"the prior of {name} is discrete. Give a continuous one, such as {_EXAMPLE}.")
    if not isinstance(family, scipy.stats.rv_continuous):
        raise InputError(
            f"the prior of {name} must be a frozen SciPy distribution of one variable, such as {_EXAMPLE}, "
            f"not {prior!r}."
        )
    if type(getattr(scipy.stats, str(family.name), None)) is not type(family):
        raise InputError(
            f"the prior of {name} is a distribution of your own, which a run file cannot store. Use one that "
            f"scipy.stats has by name, such as {_EXAMPLE}."
        )
    if family is prior:
        raise InputError(f"the prior of {name} is not frozen. Call it with its parameters, as in {_EXAMPLE}.")
    return family
