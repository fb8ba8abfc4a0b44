"""Telling replicates, which may be fitted together, from different series in one measured table."""

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Ints
from ppso_mpi.tables.spec import Ambiguous, TableSpec
from ppso_mpi.tables.table import Table

_LEAST_PERSISTENCE = 0.5
_CHANCE_LIMIT = 2.3  # standard errors of a correlation
_LARGE_SHARE = 0.25  # of the spread of all values. Series that differ by more are of different things


def check_pooling(table: Table, rows: Ints, spec: TableSpec) -> list[Doubt]:
    """Refuse a table whose `rows` are several series that differ much, or doubt it if they differ a little.

    A replicate's distance from the mean at one position says nothing of that at the next. In different
    series it persists, which their lag-1 correlation shows.
    """
    interleaving = table.interleaving
    if interleaving is None or table.at is None or spec.pools_rows:
        return []
    text = f"{spec.name} has several values at each position. {interleaving.advice()}"
    advice = f"{text}, or add where = {{}} to fit all its rows together"
    if interleaving.holds_times:
        raise Ambiguous(advice)

    values = table.columns[0][rows]
    _, positions = np.unique(table.at[rows], return_inverse=True)
    labels, series = np.unique(np.array(interleaving.labels)[rows], return_inverse=True)
    with np.errstate(all="ignore"):
        values = values / abs(values).max()
        means = np.bincount(positions, values) / np.bincount(positions)
        order = np.lexsort((positions, series))
        distances = (values - means[positions])[order]
        is_pair = np.diff(series[order]) == 0
        before = distances[:-1][is_pair]
        after = distances[1:][is_pair]
        persistence = (before @ after) / np.sqrt((before @ before) * (after @ after))
        freedom = len(before) * (len(labels) - 1) / len(labels)
        is_persistent = persistence > max(_LEAST_PERSISTENCE, _CHANCE_LIMIT / np.sqrt(freedom + 1))
    if not is_persistent:
        return []
    if distances.std() > _LARGE_SHARE * values.std():
        raise Ambiguous(advice)
    return [Doubt("pooled", f"{advice}.")]
