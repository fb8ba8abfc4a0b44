"""Emulating what the likelihood does not use: held-back values, outputs, and the limits on those.

No fresh runs test these, and an output may span decades or be a switch. So each gets the scale on which it is
best predicted, and the leave-one-out errors say whether that is well enough.
"""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.goals.posterior.emulation.smoother import Curve, Fit, Smoother
from ppso_mpi.swarm.scores import Floats, Ints

_NEAR_NODES = 5
_SMALL_VALUE = 0.05  # of the usual size of an output
_TINY = 1e-100  # keeps a division by a size of 0 finite


class Prediction(NamedTuple):
    """Emulated values at some points, a row each."""

    values: Floats  # with such errors as the emulator makes. NaN where the nearest run had none
    errors: Floats  # the part of each that is such an error, on the scale on which it was emulated
    latent: Floats  # the rest, on that scale


class Predictor:
    """Predicts any table of values that the nodes of a smoother have, at these points."""

    def __init__(self, smoother: Smoother, points: Floats, random: np.random.Generator) -> None:
        self._smoother = smoother
        self._points = points
        distances = squared_distances(points, smoother.nodes)
        count = min(_NEAR_NODES, len(smoother.nodes))
        near = np.argpartition(distances, count - 1, axis=1)[:, :count]
        self._nearest: Ints = distances.argmin(axis=1)
        # Each point takes the leave-one-out errors of one node that is near it.
        self._lenders: Ints = near[np.arange(len(points)), random.integers(count, size=len(points))]

    def by(self, fit: Fit) -> Prediction:
        """Predict with a fit of the smoother."""
        latent = fit.curve.at(self._points) @ fit.basis
        errors = fit.errors[self._lenders]
        return Prediction(latent + errors, errors, latent)

    def series(self, known: Floats) -> Prediction:
        """Predict many values of one kind, within what the model has given."""
        table = filled(known)
        values, errors, latent = self.by(self._smoother.fit(table))
        values = values.clip(table.min(axis=0), table.max(axis=0))
        return Prediction(self._where_known(values, known), errors, latent)

    def outputs(self, known: Floats) -> Prediction:
        """Predict unrelated values: each as it is, or else by way of its rank among the nodes."""
        table = filled(known)
        scores = _normal_scores(table)
        direct = self.by(self._smoother.fit(table, are_related=False))
        by_rank = self.by(self._smoother.fit(scores, are_related=False))
        unranked = _unranked(by_rank.values, scores, table)
        # The errors are compared in proportion to the values, so that small ones count too.
        sizes = abs(table[self._nearest])
        sizes += _SMALL_VALUE * sizes.mean(axis=0) + _TINY
        rank_errors = unranked - _unranked(by_rank.latent, scores, table)
        is_direct = (abs(direct.errors) / sizes).mean(axis=0) <= (abs(rank_errors) / sizes).mean(axis=0)
        by_rank = by_rank._replace(values=unranked)
        values, errors, latent = (np.where(is_direct, *pair) for pair in zip(direct, by_rank))
        values = values.clip(table.min(axis=0), table.max(axis=0))
        return Prediction(self._where_known(values, known), errors, latent)

    def _where_known(self, values: Floats, known: Floats) -> Floats:
        return np.where(np.isfinite(known[self._nearest]), values, math.nan)


def _normal_scores(table: Floats) -> Floats:
    """Return the quantile of a normal density that each value's rank in its column stands for."""
    from scipy.special import ndtri  # it is slow to import
    from scipy.stats import rankdata

    ranks = rankdata(table, axis=0)
    # An output often rests on a floor or a ceiling. Its ties take the nearest rank, to leave no jump.
    is_least = table == table.min(axis=0)
    is_greatest = table == table.max(axis=0)
    ranks = np.where(is_least, is_least.sum(axis=0), ranks)
    ranks = np.where(is_greatest, len(table) + 1 - is_greatest.sum(axis=0), ranks)
    return ndtri((ranks - 0.5) / len(table))


def _unranked(predicted: Floats, scores: Floats, table: Floats) -> Floats:
    """Return the values that predicted normal scores stand for, given the scores of a table's values."""
    columns = zip(predicted.T, np.sort(scores, axis=0).T, np.sort(table, axis=0).T)
    return np.transpose([np.interp(*of_column) for of_column in columns])


def curve_of_margins(smoother: Smoother, margins: Floats) -> Curve:
    """Return a curve that is above 0 where a limit is broken. A margin that spans decades is compressed."""
    table = np.column_stack([_without_level(column, smoother.nodes) for column in filled(margins).T])
    scaled = table / np.median(abs(table), axis=0).clip(_TINY)
    both = np.hstack((scaled, np.arcsinh(scaled)))
    errors = smoother.fit(both, are_related=False).errors
    misses = smoother.weights @ abs(np.tanh(both) - np.tanh(both - errors))
    of_plain, of_compressed = np.split(misses, 2)
    return smoother.fit(
        np.where(of_plain <= of_compressed, scaled, np.arcsinh(scaled)), are_related=False
    ).curve


def _without_level(margins: Floats, nodes: Floats) -> Floats:
    """Return one limit's margins, or if some rest on a level, each node's distance from the other side.

    A spill is often exactly 0 wherever its limit holds. A regression would wobble about that level, and rule
    out much of what is allowed. The distances are negative where the limit holds, as margins are.
    """
    least = margins.min()
    has_floor = least < 0 and (margins == least).sum() > 1
    if not (has_floor or (margins == 0).any()):
        return margins
    is_broken = margins > 0
    signs = np.where(is_broken, 1.0, -1.0)
    if is_broken.all() or not is_broken.any():
        return signs
    squares = np.where(is_broken[:, None] != is_broken, squared_distances(nodes, nodes), math.inf)
    return signs * np.sqrt(squares.min(axis=1))


def filled(table: Floats) -> Floats:
    """Return the table with each column's median wherever a value is missing."""
    is_known = np.isfinite(table)
    if is_known.all():
        return table
    medians = np.ma.median(np.ma.masked_invalid(table), axis=0).filled(0.0)
    return np.where(is_known, table, medians)
