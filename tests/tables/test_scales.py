"""Matching across zones, units, periods and loops, and the doubts when a match looks wrong in kind."""

import datetime as dt
import json
import zoneinfo

import numpy as np
import pytest
from support import answer, cli, config, write
from tables.groups import Refused, matched

DENVER = zoneinfo.ZoneInfo("America/Denver")


def table(rows, header="t,q"):
    return f"{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def hours(start, count, step=1):
    first = dt.datetime.fromisoformat(start)
    return [first + dt.timedelta(hours=step * k) for k in range(count)]


# Over the night on which Denver's clocks go back. Each value is its hour since the start.
NIGHT = hours("2021-11-06 12:00Z", 48)
IN_UTC = table((f"{t:%Y-%m-%dT%H:%MZ}", k) for k, t in enumerate(NIGHT))
LOCAL = [t.astimezone(DENVER) for t in NIGHT[16:24]]
STANDARD = [t - dt.timedelta(hours=7) for t in NIGHT[16:24]]


def local(times, form="%Y-%m-%d %H:%M", header="t,q"):
    return table(((t.strftime(form), k) for k, t in enumerate(times)), header)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (local(LOCAL, "%Y-%m-%d %H:%M,%Z", "t,tz_cd,q"), {}),
        (local(LOCAL, "%Y-%m-%d %H:%M,x,%Z", "t,site,timezone,q"), {}),
        (local(LOCAL, "%Y-%m-%d %H:%M %Z"), {}),
        (local(LOCAL, "%d/%m/%Y %H:%M %Z"), {"date_format": "%d/%m/%Y %H:%M %Z"}),
        (local(LOCAL, "%Y-%m-%dT%H:%M%z"), {}),
        (local(LOCAL), {"timezone": "America/Denver"}),
        (local(STANDARD), {"timezone": "-07:00"}),
        (local(STANDARD, header='"t, GMT-07:00",q'), {}),
        (local(STANDARD, header="t (MST),q"), {"at": 1, "column": 2}),
        (
            table((k, k) for k in range(8)),
            {"start": "2021-11-06 22:00", "unit": "hours", "timezone": "America/Denver"},
        ),
    ],
)
def test_local_times_are_converted(text, keys):
    values, doubts = matched(text, IN_UTC, keys)
    assert (sorted(values), doubts) == (list(range(16, 24)), {})


@pytest.mark.parametrize(
    ("text", "simulated"),
    [
        (local(STANDARD, "%Y-%m-%d %H:%M,CST", "t,tz,q"), IN_UTC),
        (local(STANDARD, header="t (CET/CEST),q"), IN_UTC),
        (local(STANDARD, header="t (GMT+5.5),q"), IN_UTC),
        ("Time zone: GMT-7\n" + local(STANDARD), IN_UTC),
        (local(LOCAL, "%Y-%m-%dT%H:%M%z"), IN_UTC.replace("Z", "")),
    ],
)
def test_a_zone_that_is_not_settled_is_refused(text, simulated):
    with pytest.raises(Refused, match="Add a `timezone`"):
        matched(text, simulated)


def test_a_zone_on_one_side_only_is_doubted():
    values, doubts = matched(local(STANDARD), IN_UTC)
    assert (values, "m.txt have no zone" in doubts["time_zone"]) == (list(range(9, 17)), True)
    values, doubts = matched(local(STANDARD, header="t (MST),q"), IN_UTC.replace("Z", ""))
    assert (values, "s.txt have no zone" in doubts["time_zone"]) == (list(range(9, 17)), True)


def test_a_time_that_steps_back_is_doubted():
    times = [t.astimezone(DENVER) for t in hours("2021-11-07 05:00Z", 12, 0.5)]
    simulated = IN_UTC.replace("Z", "")
    assert "steps back on line 8" in matched(local(times), simulated).doubts["steps_back"]
    assert matched(local(times), simulated, match="sorted").doubts == {}
    assert matched(local(STANDARD[::-1]), simulated).doubts == {}


def test_dates_with_no_year_need_one_beside_others():
    keys = {"date_format": "%m/%d %H:%M"}
    without = local(STANDARD, "%m/%d %H:%M")
    assert matched(without, without, keys, keys).values == list(range(8))
    with pytest.raises(Refused, match=r"s\.txt have no year"):
        matched(local(STANDARD), without, {}, keys)
    assert matched(local(STANDARD), without, {}, keys | {"year": 2021}).values == list(range(8))


def test_days_against_hours():
    days = table([(1, 5), (2, 6), (4, 7)])
    hourly = table((hour, hour) for hour in range(97))
    assert "ends at 4 in m.txt, but at 96" in matched(days, hourly).doubts["time_unit"]
    named = matched(days.replace("t,", "t (days),"), "t [h],q\n0,0\n5,5\n")
    assert "in days in m.txt, but in hours" in named.doubts["time_unit"]
    assert matched(days, hourly, {"unit": "days"}, {"unit": "hours"}) == ([24, 48, 96], {})
    assert matched("t,q\n1:30,5\n", hourly, {}, {"unit": "minutes"}) == ([90], {})
    with pytest.raises(Refused, match=r"Give s\.txt one too"):
        matched(days, hourly, {"unit": "days"})


def test_a_value_far_outside_the_others_is_doubted():
    text = table((t, 4000 if t == 3 else 10 + t) for t in range(9))
    usual = text.replace("4000", "13")
    assert "4000 on line 5 of m.txt" in matched(text, usual).doubts["outlier"]
    assert "4000 of s.txt" in matched(usual, text).doubts["outlier"]
    assert matched(text, usual, missing=[]).doubts == {}


HOURLY = hours("2021-01-01", 24 * 90)
FLOWS = np.random.default_rng(1).uniform(1, 9, len(HOURLY)).round(3)
SIMULATED = table(zip(HOURLY, FLOWS))


@pytest.mark.parametrize("how", ["mean", "sum", "min", "max"])
def test_daily_values_against_hourly_output(how):
    days = [0, 1, 2, 5, 89]  # a missing day lengthens no period
    text = table((HOURLY[24 * day].date(), 5) for day in days)
    values, doubts = matched(text, SIMULATED, aggregate=how)
    assert values == pytest.approx(getattr(np, how)(FLOWS.reshape(-1, 24), axis=1)[days])
    assert doubts == {}


def test_daily_values_without_aggregate_are_doubted():
    text = "t,q\n2021-01-02,5\n2021-01-03,6\n"
    assert 'aggregate = "mean"' in matched(text, SIMULATED).doubts["periods"]
    assert matched(text, SIMULATED, aggregate="none") == ([FLOWS[24], FLOWS[48]], {})


def test_months_have_their_own_lengths():
    values, _ = matched("t,q\n2021-01,5\n2021-02,5\n2021-03,5\n", SIMULATED, aggregate="sum")
    assert values == pytest.approx([part.sum() for part in np.split(FLOWS, [24 * 31, 24 * 59])])


def test_months_that_are_not_dated_by_their_first_days():
    with pytest.raises(Refused, match="date each by its first day"):
        matched("t,q\n2020-12-31,5\n2021-01-31,5\n2021-02-28,5\n", SIMULATED, aggregate="mean")
    middles = "t,q\n2021-01-15,5\n2021-02-15,5\n2021-03-15,\n"
    assert "first day" in matched(middles, SIMULATED, aggregate="mean").doubts["periods"]


def test_a_sum_that_lacks_its_first_value_is_doubted():
    assert (
        "lacks a value"
        in matched("t,q\n0,5\n2,5\n", "t,q\n1,1\n2,1\n3,1\n", aggregate="sum").doubts["periods"]
    )


def test_a_local_day_may_have_25_hours():
    ones = table((f"{t:%Y-%m-%dT%H:%MZ}", 1) for t in hours("2021-11-05 00:00Z", 120))
    text = "t,q\n2021-11-06,5\n2021-11-07,5\n"
    assert matched(text, ones, {"timezone": "America/Denver"}, aggregate="sum") == ([24, 25], {})


def test_a_time_of_24_00_belongs_to_its_own_day():
    simulated = table((f"2021-01-0{day} {hour:02}:00", day) for day in (1, 2) for hour in range(1, 25))
    assert matched("t,q\n2021-01-01,5\n2021-01-02,5\n", simulated, aggregate="sum").values == [24, 48]


def test_periods_of_numbers_and_their_limits():
    simulated = table((round(0.1 * k, 1), k) for k in range(9))
    assert matched("t,q\n0,5\n0.3,5\n0.6,5\n", simulated, aggregate="mean").values == [1, 4, 7]
    with pytest.raises(Refused, match=r"covers 0 to 0\.8, but the measurements go from 0 to 1"):
        matched("t,q\n0,5\n0.5,5\n", simulated, aggregate="mean")
    with pytest.raises(Refused, match=r"no value in the period that starts at 0\.05"):
        matched("t,q\n0,5\n0.05,5\n", simulated, aggregate="mean")
    uneven = matched("t,q\n0,5\n2,5\n", "t,q\n0,1\n0.1,1\n0.2,1\n2,1\n4,1\n", aggregate="mean")
    assert "uneven" in uneven.doubts["periods"]


def loop(up, down, jitter=0):
    """A loop whose branches are the lines q = t and q = 20 - t."""
    return table([*((t + jitter * (-1) ** k, t) for k, t in enumerate(up)), *((t, 20 - t) for t in down)])


@pytest.mark.parametrize("way_back", [range(9, -1, -1), range(10, -1, -1)])
def test_a_sweep_is_refused_or_matched_by_its_branches(way_back):
    measured = loop([0.5, 4, 4, 7.5, 9.5], [8.5, 4, 2.5, 1])
    simulated = loop(range(11), way_back)
    with pytest.raises(Refused, match='match = "path"'):
        matched(measured, simulated)
    assert matched(measured, simulated, match="path") == ([0.5, 4, 4, 7.5, 9.5, 11.5, 16, 17.5, 19], {})
    assert matched(measured, simulated, match="path", range=[3, 5]).values == [4, 4, 16]


def test_a_measured_path_may_jitter_but_must_be_the_simulated_one():
    simulated = loop(range(11), range(9, -1, -1))
    up = np.arange(1, 9.01, 0.05)
    values, _ = matched(loop(up, [6, 3], jitter=0.04), simulated, match="path")
    assert values == pytest.approx([*up, 14, 17], abs=0.041)
    with pytest.raises(Refused, match="2 branches, starting up, but the measurements have 1 branch"):
        matched(loop(up, []), simulated, match="path")


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 0), (1, 1), (2, 2), (2, 1.8), (2, 1.5), (1, 0.5), (0, -1)],
        [(0, 0), (1, 1), (0, -1), (100, 9), (0, -5)],
    ],
)
def test_a_path_with_a_hold_or_a_small_cycle_matches_itself(rows):
    assert matched(table(rows), table(rows), match="path") == ([value for _, value in rows], {})


def test_a_measured_sweep_against_one_curve_is_doubted():
    assert matched(loop(range(5), range(3, -1, -1)), loop(range(5), [])).doubts.keys() == {"steps_back"}


def daily_fit(keys=""):
    """The model is `a` times a daily cycle whose mean is 1, and whose value at midnight is 0.6."""
    cycle = [(t, 1 - 0.4 * np.cos(2 * np.pi * t.hour / 24)) for t in HOURLY[:72]]
    write(cycle_csv=table(cycle), m_csv="t,q\n2021-01-01,1.49\n2021-01-02,1.5\n2021-01-03,1.51\n")
    program = """command = ["awk", "-F,", "NR > 1 { print $1 \\",\\" $2 * {a} }", "cycle.csv"]"""
    group = '[observations.g]\nmeasured = { file = "m.csv", at = 1, column = 2 }\n'
    group += "simulated = { at = 1, column = 2 }\n"
    return config(program, "max_evals = 36", "a = [0.5, 4]", group + keys)


def test_a_fit_to_daily_means(command):
    code, out, err = command(daily_fit('aggregate = "mean"'), "--json")
    result = json.loads(out)
    assert (code, result["x"]["a"], result["warnings"]) == (0, pytest.approx(1.5, rel=1e-3), []), err
    code, _, err = command("resume", daily_fit('aggregate = "max"'))
    assert (code, 'aggregate was "mean" and is now "max"' in err) == (2, True)


@pytest.mark.ranks
@pytest.mark.parametrize("flags", [[], ["--asynchronous"]])
def test_a_doubt_is_a_warning_of_the_result_and_of_its_file(command, caplog, flags):
    done = cli(daily_fit(), "--json", *flags, ranks=3)
    assert "periods" in [warning["code"] for warning in answer(done)["warnings"]]
    assert "add aggregate" in " ".join(command("show", "run.h5")[1].split())
    assert (command("check", "run.toml")[0], "add aggregate" in caplog.text) == (0, True)
