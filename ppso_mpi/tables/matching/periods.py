"""Measurements that stand for a period, such as daily means, and the simulated values within each."""

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.matching.interpolation import Series
from ppso_mpi.tables.matching.scales import Positions, Side
from ppso_mpi.tables.positions import format_position
from ppso_mpi.tables.reduction import AGGREGATES
from ppso_mpi.tables.spec import Ambiguous, TableError
from ppso_mpi.tables.times.dates import SECONDS_PER_DAY, format_date
from ppso_mpi.tables.times.zones import localised, zone_of

_ROUNDING = 1e-3  # as a share of a step. Positions are printed with few digits
_STEP_ROUNDING = 5e-3  # the share by which printed steps may differ and be equal
_MOST_UNEVENNESS = 2  # of the longest step over the shortest, for a plain mean to be fair
_MOST_MIDDLE_DAYS = 3  # a month's middle is its 14th, 15th or 16th
_SHORTEST_MONTH = 28 * SECONDS_PER_DAY


def period_ends(measured: Side, positions: Positions) -> Floats:
    """Return where the period of each measured row ends, on the scale of `positions`.

    Periods are as long as the table's usual step, so a missing row lengthens none. If it has no such step,
    each ends where the next begins.
    """
    times = measured.table.times
    starts = positions.measured
    if len(np.unique(starts)) < 2:
        raise Ambiguous(
            f"{measured.spec.name} has one position, which does not show how long its period is. Add a row "
            "with no value where the period ends"
        )
    has_days = times and positions.is_utc and np.diff(np.unique(times.clock)).min() >= SECONDS_PER_DAY
    if not (times and has_days):
        return _ends(starts, is_dated=bool(times))

    # Days and months are those of the local clock, so one may have an hour more or less.
    ends = _ends(times.clock, is_dated=True)
    zone = zone_of(measured.spec.timezone or "")
    if zone and np.array_equal(localised(times.clock, zone).utc, starts):
        return localised(ends, zone).utc
    start_of = dict(zip(times.clock.tolist(), starts.tolist()))
    at_own_offset = ends + starts - times.clock
    return np.array([start_of.get(end, other) for end, other in zip(ends.tolist(), at_own_offset.tolist())])


def check_period_starts(measured: Side) -> list[Doubt]:
    """Refuse monthly values that are dated by their months' last days, and doubt those dated by another."""
    times = measured.table.times
    days = np.unique(times.clock // SECONDS_PER_DAY) * SECONDS_PER_DAY if times else np.zeros(0)
    if len(days) <= 2 or np.diff(days).min() < _SHORTEST_MONTH or _are_months(days):
        return []
    text = (
        f"a measurement stands for the period that it starts, so that of {format_date(days[0])} in "
        f"{measured.spec.name} covers days of the next month. For calendar months, date each by its first day"
    )
    if _are_months(days + SECONDS_PER_DAY):
        raise Ambiguous(text)
    is_monthly = (
        len(np.unique(days - _months(days).astype("datetime64[s]").astype(float))) <= _MOST_MIDDLE_DAYS
    )
    return [Doubt("periods", f"A{text[1:]}.")] if is_monthly else []


def _ends(starts: Floats, is_dated: bool) -> Floats:
    distinct = np.unique(starts)
    if is_dated and _are_months(distinct):
        months = _months(starts)
        return (months + np.diff(np.unique(months)).min()).astype("datetime64[s]").astype(float)
    steps = np.diff(distinct)
    multiples = steps / steps.min()
    is_regular = (abs(multiples - multiples.round()) < _STEP_ROUNDING * multiples).all()
    is_shortest_usual = np.count_nonzero(multiples.round() == 1) > 1
    is_daily = is_dated and steps.min() == SECONDS_PER_DAY
    if is_regular and (is_shortest_usual or is_daily):
        steps = steps / multiples.round()
    ends = distinct + np.append(steps, steps[-1])
    return ends[np.searchsorted(distinct, starts)]


def _months(seconds: Floats) -> np.ndarray:
    return seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")


def _are_months(seconds: Floats) -> bool:
    return bool((_months(seconds).astype("datetime64[s]").astype(float) == seconds).all())


def aggregated(
    series: Series, starts: Floats, ends: Floats, how: str, has_hour_24: bool
) -> tuple[Floats, list[Doubt]]:
    """Return the mean, or the like, of the simulated values in each period.

    A value at a period's end belongs to the next, unless the series `has_hour_24` and so marks the ends of
    its own intervals.
    """
    series = series.sorted()
    at = series.at
    steps = np.diff(np.unique(at))
    if not len(steps):
        raise series.not_covered_error(starts.min(), ends.max())
    slack = _ROUNDING * min(steps.min(), (ends - starts).min())
    # A series covers the step before its first value and the step after its last, as it may mark either end.
    starts_late = at[0] - steps[0] > starts.min() + slack
    ends_early = at[-1] + (0 if has_hour_24 else steps[-1]) < ends.max() - max(slack, _ROUNDING * steps[-1])
    if starts_late or ends_early:
        raise series.not_covered_error(starts.min(), ends.max())

    shift = slack if has_hour_24 else -slack
    firsts = np.searchsorted(at, starts + shift)
    stops = np.searchsorted(at, ends + shift)
    if (firsts == stops).any():
        start = format_position(starts[(firsts == stops).argmax()], series.kind)
        raise TableError(
            f"{series.name} has no value in the period that starts at {start}. Write values more often"
        )
    with np.errstate(all="ignore"):
        values = [AGGREGATES[how](series.values[first:stop]) for first, stop in zip(firsts, stops)]
    doubts = _unevenness_doubts(series.part(slice(firsts.min(), stops.max())), how)
    if how == "sum" and not has_hour_24 and at[0] > starts.min() + slack:
        text = (
            f"{series.name} begins a step after the first period does, so that period's sum lacks a value. "
            "Start the simulation earlier, or leave the period out with `range`."
        )
        doubts.append(Doubt("periods", text))
    return np.array(values), doubts


def _unevenness_doubts(series: Series, how: str) -> list[Doubt]:
    steps = np.diff(series.at)
    if how in ("min", "max") or not len(steps) or steps.max() < _MOST_UNEVENNESS * steps.min():
        return []
    text = (
        f'The steps in {series.name} are uneven, and aggregate = "{how}" counts each value alike, however '
        "long it holds. Write the values at even steps."
    )
    return [Doubt("periods", text)]


def doubts_about_moments(measured: Side, series: Series) -> list[Doubt]:
    """Return a doubt if the measurements are dated by the day or the month, and the simulation is finer."""
    times = measured.table.times
    if times is None or (times.clock % SECONDS_PER_DAY).any() or len(series.at) < 2:
        return []
    days = np.unique(times.clock)
    period, length = (
        ("month", _SHORTEST_MONTH) if len(days) > 2 and _are_months(days) else ("day", SECONDS_PER_DAY)
    )
    if np.median(np.diff(np.sort(series.at))) > length / 2:
        return []
    text = (
        f"{measured.spec.name} has one value for a {period} and {series.name} has several, of which only "
        f'the first is used. If the measurements are means, add aggregate = "mean" to the group. '
        'If they are of that moment, add aggregate = "none". If a column has their times, add it to `at`.'
    )
    return [Doubt("periods", text)]
