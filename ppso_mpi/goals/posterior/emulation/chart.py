"""A chart: coordinates in which a cloud of positions looks like a standard normal one.

It takes three steps. Some variables are replaced by their logarithms, since models so often multiply their
parameters. The cloud is *whitened* along its principal axes. Then a curved ridge is *straightened*, by
taking from each axis a polynomial of the longest ones, as in Parno and Marzouk's triangular maps (2018).
"""

import itertools
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.swarm.scores import Floats

_OFFSET = 0.1  # of the usual size, that is added to a variable whose bound is 0 before its logarithm
_THINNEST = 1e-13  # axis, as a share of the box
_BENDING_AXES = 3  # the longest, along which a ridge may bend
_POINTS_PER_TERM = 5
_LEAST_STRAIGHTENING = 0.8  # a polynomial is taken off only if it leaves less than this share of the spread
_BEND_MARGIN = 0.5  # of the cloud's length. Further out, a polynomial is not followed


class Logarithms(NamedTuple):
    """Replaces some variables by the logarithms of their sizes."""

    is_taken: Mask
    signs: Floats
    offsets: Floats

    @staticmethod
    def all_possible(box: Box, positions: Floats) -> "Logarithms":
        """Take the logarithm of each variable that keeps its sign and is not yet one."""
        keeps_sign = (box.low >= 0) | (box.high <= 0)
        reaches_zero = (box.low == 0) | (box.high == 0)
        sizes = np.maximum(abs(positions).mean(axis=0), _THINNEST * (box.high - box.low))
        offsets = np.where(reaches_zero, _OFFSET * sizes, 0.0)
        return Logarithms(box.is_linear & keeps_sign, np.where(box.high <= 0, -1.0, 1.0), offsets)

    def of(self, positions: Floats) -> Floats:
        if not self.is_taken.any():
            return positions
        return np.log(self.signs * positions + self.offsets, out=positions.copy(), where=self.is_taken)

    def undone(self, logged: Floats) -> Floats:
        return np.where(self.is_taken, self.signs * (np.exp(logged) - self.offsets), logged)

    def sides(self, box: Box) -> Floats:
        """Return the lengths of the box's sides."""
        return np.ptp(self.of(np.array([box.low, box.high])), axis=0)

    def log_stretch(self, positions: Floats) -> Floats:
        """Return the log of the volume of positions that a unit volume of their logarithms stands for."""
        return self.of(positions)[:, self.is_taken].sum(axis=1)


def _most_normal_logarithms(box: Box, positions: Floats) -> Logarithms:
    """Keep those logarithms with which a normal density fits the cloud best, as Box and Cox (1964) would."""

    def log_likelihood(logarithms: Logarithms) -> float:
        logged = logarithms.of(positions)
        lengths = np.linalg.svd(logged - logged.mean(axis=0), compute_uv=False)
        return -np.log(lengths).sum() - logarithms.log_stretch(positions).mean()

    possible = Logarithms.all_possible(box, positions)
    best = max(possible, possible._replace(is_taken=np.zeros(len(box), dtype=bool)), key=log_likelihood)
    for j in np.flatnonzero(possible.is_taken):
        changed = best._replace(is_taken=best.is_taken ^ (np.arange(len(box)) == j))
        best = max(best, changed, key=log_likelihood)
    return best


def _monomials(points: Floats, degree: int) -> Floats:
    """Return every product of up to `degree` of the points' columns, in order of degree."""
    columns = {(): np.ones(len(points))}
    for count in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(points.shape[1]), count):
            columns[factors] = columns[factors[:-1]] * points[:, factors[-1]]  # type: ignore[index]
    return np.column_stack(list(columns.values()))


class _Bend(NamedTuple):
    """The polynomial of the first `axes` axes that is taken from the next one, or from all the rest."""

    axes: int
    bent: slice
    degree: int
    coefficients: Floats
    limits: tuple[Floats, Floats]

    def at(self, white: Floats) -> Floats:
        return _monomials(white[:, : self.axes].clip(*self.limits), self.degree) @ self.coefficients


def _bend(straight: Floats, axes: int, bent: slice) -> _Bend | None:
    """Return the polynomial that straightens these axes, if there are enough points to show one."""
    for degree in (3, 2):
        terms = _monomials(straight[:, :axes], degree)
        if _POINTS_PER_TERM * terms.shape[1] <= len(straight):
            break
    else:
        return None
    coefficients = np.linalg.lstsq(terms, straight[:, bent], rcond=1e-8)[0]
    left = (straight[:, bent] - terms @ coefficients).std(axis=0)
    coefficients = coefficients * (left < _LEAST_STRAIGHTENING)
    if not coefficients.any():
        return None
    low = straight[:, :axes].min(axis=0)
    high = straight[:, :axes].max(axis=0)
    margin = _BEND_MARGIN * (high - low)
    return _Bend(axes, bent, degree, coefficients, (low - margin, high + margin))


class Chart:
    """Converts positions to whitened or straightened coordinates, and back.

    Attributes:
        lengths: The cloud's spread along each principal axis, longest first, as a share of the box.
    """

    def __init__(self, box: Box, positions: Floats) -> None:
        self._logarithms = _most_normal_logarithms(box, positions)
        logged = self._logarithms.of(positions)
        sides = self._logarithms.sides(box)
        self._centre = logged.mean(axis=0)
        scaled = (logged - self._centre) / sides
        padding = np.zeros((max(len(box) - len(positions), 0), len(box)))  # so that there are all the axes
        _, lengths, axes = np.linalg.svd(np.vstack((scaled, padding)), full_matrices=False)
        self.lengths = np.maximum(lengths / np.sqrt(len(positions)), _THINNEST)
        self._whitening = np.ascontiguousarray((axes / sides).T / self.lengths)
        self._colouring = np.ascontiguousarray(self.lengths[:, None] * axes * sides)

        straight = self.whitened(positions)
        self._bends = []
        last = min(_BENDING_AXES, len(box) - 1)
        for count in range(1, last + 1):
            bent = slice(count, None if count == last else count + 1)
            if bend := _bend(straight, count, bent) or _bend(straight, 1, bent):
                straight[:, bent] -= bend.at(straight)
                self._bends.append(bend)
        self._spreads = np.maximum(straight.std(axis=0), _THINNEST) if self._bends else np.ones(len(box))
        self._log_volume = np.log(self.lengths * self._spreads).sum() + np.log(sides).sum()

    def whitened(self, positions: Floats) -> Floats:
        """Return the positions along the principal axes, in standard deviations."""
        return (self._logarithms.of(positions) - self._centre) @ self._whitening

    def radii(self, positions: Floats) -> Floats:
        """Return each position's Mahalanobis distance from the cloud's centre."""
        return np.linalg.norm(self.whitened(positions), axis=1)

    def straightened(self, positions: Floats) -> Floats:
        """Return the positions with the cloud's bends taken out, in standard deviations."""
        straight = self.whitened(positions)
        for bend in self._bends:
            straight[:, bend.bent] -= bend.at(straight)
        return straight / self._spreads

    def positions(self, straight: Floats) -> Floats:
        """Undo `straightened`."""
        white = straight * self._spreads
        for bend in reversed(self._bends):
            white[:, bend.bent] += bend.at(white)
        return self._logarithms.undone(self._centre + white @ self._colouring)

    def paths(self, starts: Floats, end: Floats, count: int) -> list[Floats]:
        """Return the positions, by step and start, on two ways to the end: a direct one and a bent one."""
        shares = (np.arange(1, count + 1) / (count + 1))[:, None, None]
        direct = (1 - shares) * self._logarithms.of(starts) + shares * self._logarithms.of(end)
        bending = (1 - shares) * self.straightened(starts) + shares * self.straightened(end)
        along_bends = self.positions(bending.reshape(-1, end.size)).reshape(bending.shape)
        return [self._logarithms.undone(direct), along_bends]

    def log_stretch(self, positions: Floats) -> Floats:
        """Return the log of the volume of positions that a unit volume of straightened ones stands for."""
        return self._log_volume + self._logarithms.log_stretch(positions)
