"""Numbers that stand for "no value", such as -9999, and values that lie far from all the others."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec

# What instruments and archives write for a gap.
_OF_INSTRUMENTS = [-99, -99.9, -99.99, -999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999]
_OF_INSTRUMENTS += [-999999, 9999, 99999, 999.9, 9999.9]
# What solvers write, with either sign: MODFLOW for a dry or inactive cell, and netCDF and others as a fill.
_HUGE = [1e20, 1e30, 2e30, 3e30, 6e30, 1e35, 9.96921e36, 1e38, 3.402823e38]
_OF_SOLVERS = [-888, -999, -999.9, -999.99, -9999, -99999]
_PRINTED_DIGITS = 1e-6  # a huge mark may have passed through single precision

_MARK_DISTANCE = 2  # such a number is suspect this many times the others' range away from them
_OUTLIER_DISTANCE = 20  # and any number at this many
_FEWEST_OTHERS = 5  # distinct values, that show a range


def _is_huge_mark(values: Floats) -> NDArray[np.bool_]:
    """Return a mask of the values such as 1e30, which no solver gives as a result."""
    is_mark = abs(values) >= _HUGE[0] / 2
    is_mark[is_mark] = np.isclose(abs(values[is_mark, None]), _HUGE, rtol=_PRINTED_DIGITS).any(axis=1)
    return is_mark


def is_solver_mark(values: Floats, measured: Floats) -> NDArray[np.bool_]:
    """Return a mask of the simulated values that are usual marks, and are unlike the measured ones."""
    is_mark = _is_huge_mark(values) | np.isin(values, _OF_SOLVERS)
    return is_mark & _is_apart(values, measured)


def is_mark_in_column(values: Floats) -> NDArray[np.bool_]:
    """Return a mask of a simulated column's values that are usual marks, and are unlike its others."""
    is_huge = _is_huge_mark(values)
    others = values[~is_huge & ~np.isin(values, _OF_SOLVERS) & np.isfinite(values)]
    return is_solver_mark(values, others) if len(others) > 1 else is_huge


def solver_mark_error(mark: float, line: int, spec: TableSpec) -> TableError:
    """Return the error for a simulated value that is a mark."""
    return TableError(
        f"{mark:g} on line {line} of {spec.name} is a solver's mark for no value, such as that of a dry "
        "cell. If it is a result, add missing = []"
    )


def refuse_undeclared_marks(values: Floats, spec: TableSpec) -> None:
    """Refuse a measurement such as -9999 that is unlike all the others, unless `missing` is given."""
    is_mark = np.isin(values, _OF_INSTRUMENTS) | _is_huge_mark(values)
    others = values[~is_mark & np.isfinite(values)]
    if spec.missing is not None or not len(others):
        return
    is_only_negative = (values < 0) & (others.min() >= 0)
    suspects = values[is_mark & (is_only_negative | _is_apart(values, others))]
    if len(suspects):
        raise Ambiguous(
            f"{suspects[0]:g} in {spec.name} looks like the mark of a gap. If so, add missing = "
            f"{suspects[0]:.10g}. If it is a measurement, add missing = []"
        )


def _is_apart(values: Floats, others: Floats) -> NDArray[np.bool_]:
    margin = _MARK_DISTANCE * np.ptp(others)
    return (values < others.min() - margin) | (values > others.max() + margin)


def outlier_doubts(
    values: Floats, lines: Ints | None, spec: TableSpec, usual: Floats | None = None
) -> list[Doubt]:
    """Return a doubt if one of these finite values is far from all the others, and from any `usual` ones."""
    distinct = np.unique(values if usual is None else np.append(values, usual))
    if spec.allows_any_number or len(distinct) <= _FEWEST_OTHERS:
        return []
    for extreme, others in ((distinct[-1], distinct[:-1]), (distinct[0], distinct[1:])):
        distance = max(extreme - others[-1], others[0] - extreme)
        is_usual = usual is not None and extreme in usual
        if not is_usual and distance > _OUTLIER_DISTANCE * np.ptp(others):
            place = "" if lines is None else f" on line {lines[(values == extreme).argmax()]}"
            text = (
                f"The value {extreme:g}{place} of {spec.name} is far outside the others, which go from "
                f"{others[0]:g} to {others[-1]:g}. If it marks a gap, add missing = {extreme:.10g}. If it "
                "is real, add missing = []."
            )
            return [Doubt("outlier", text)]
    return []
