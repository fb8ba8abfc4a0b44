"""A program fitted to [observations] in a config file."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from support import write

TIMES = np.array([0.5, 1.25, 2.0, 2.75, 3.5, 4.0])
LEVELS = 2 + 3 * TIMES + np.array([0.1, -0.2, 0.05, 0.3, -0.1, -0.15])
SIGMAS = np.array([0.1, 0.2, 0.1, 0.4, 0.1, 0.2])
LEVEL = '[observations.level]\nsimulated = { file = "out.txt", at = 1, column = 2 }\n'
MEASURED = 'measured = { file = "data.csv", at = "t", column = "level" }\n'


def line_model(more=LEVEL + MEASURED, top="max_evals = 40"):
    """A straight line, so that interpolation is exact and the answer is a linear regression."""
    rows = "".join(f"{t},{level},{sigma}\n" for t, level, sigma in zip(TIMES, LEVELS, SIGMAS))
    write(
        data_csv=f"t,level,error\n{rows}",
        sim_sh="""awk -v a="$1" -v b="$2" 'BEGIN {
for (t = 4; t >= 0; t--) printf "%d %.9g\\n", t, a + b * t > "out.txt"
print "slope =", b }'""",
        run_toml=f'out = "run.h5"\nseed = 1\n{top}\n[variables]\na = [0.1, 9]\nb = [0.1, 9]\n'
        f'[program]\ncommand = "sh sim.sh {{a}} {{b}}"\n{more}',
    )
    return "run.toml"


def solved(command, *arguments, **keywords):
    code, out, err = command(line_model(*arguments, **keywords), "--json")
    assert code == 0, err
    return json.loads(out)


def test_a_weighted_regression_with_its_errors_groups_and_exports(command):
    slope = '[observations.slope]\nmeasured = 2.9\nsigma = 0.05\nsimulated = { pattern = "slope =" }'
    result = solved(command, f'{LEVEL}{MEASURED}sigma = "error"\nrange = [1, ""]\n{slope}')
    design = np.vstack((np.column_stack((1 / SIGMAS, TIMES / SIGMAS))[1:], (0, 20)))
    best, (least,), *_ = np.linalg.lstsq(design, np.append((LEVELS / SIGMAS)[1:], 58))
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal() * least / 4)
    assert list(result["x"].values()) == pytest.approx(best, rel=1e-4)
    assert list(result["stderr"].values()) == pytest.approx(errors, rel=0.01)
    misses, level = (best[0] + best[1] * TIMES - LEVELS)[1:], result["groups"]["level"]
    assert level["rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=1e-3)
    assert level["nse"] == pytest.approx(1 - np.mean(misses**2) / LEVELS[1:].var(), rel=1e-4)
    assert level["share"] == pytest.approx(((misses / SIGMAS[1:]) ** 2).sum() / least, rel=1e-2)

    rows = list(csv.DictReader(io.StringIO(command("export", "run.h5", "fit")[1])))
    assert [row["group"] for row in rows] == ["level"] * 5 + ["slope"]
    assert [float(row["residual"]) for row in rows[:5]] == pytest.approx(misses / SIGMAS[1:], abs=0.01)
    assert (
        float(next(csv.DictReader(io.StringIO(command("export", "run.h5")[1])))["stderr.a"])
        == result["stderr"]["a"]
    )
    assert "95% interval" in command("show", "run.h5")[1]
    assert command("plot", "run.h5", "--out", "fit.svg")[0] == 0
    assert "single values" in Path("fit.svg").read_text()


@pytest.mark.parametrize("metric", ["rmse", "nse", "kge", "log"])
def test_metrics_follow_their_formulas(command, metric):
    is_log = metric == "log"
    result = solved(
        command,
        LEVEL + MEASURED + 'transform = "log"\noffset = 1' * is_log,
        "max_evals = 40" + f'\nmetric = "{metric}"' * (not is_log),
    )
    fitted = result["x"]["a"] + result["x"]["b"] * TIMES
    parts = np.corrcoef(fitted, LEVELS)[0, 1], fitted.std() / LEVELS.std(), fitted.mean() / LEVELS.mean()
    expected = {
        "rmse": np.sqrt(np.mean((fitted - LEVELS) ** 2)),
        "nse": 1 - np.mean((fitted - LEVELS) ** 2) / LEVELS.var(),
        "kge": 1 - np.linalg.norm(np.array(parts) - 1),
        "log": (np.log((fitted + 1) / (LEVELS + 1)) ** 2).sum(),
    }
    assert result["fun"] == pytest.approx(expected[metric], rel=1e-5)
    assert result["x"] == pytest.approx({"a": 2.1, "b": 2.97}, abs=0.15)
    assert (result["stderr"] is None) == (metric == "kge")


def test_check_shows_what_was_read_and_matched(command):
    code, out, _ = command("check", line_model(f"{LEVEL}{MEASURED}range = [1, 3.5]"))
    assert code == 0
    for words in ("4 values", "2 outside the range", "split at commas", "interpolated at 3", "5.55"):
        assert words in out


def test_a_series_is_never_extrapolated(command):
    line_model()
    Path("data.csv").write_text("t,level\n1,5\n4.5,15\n")
    code, _, err = command("run.toml")
    assert code == 1
    assert "covers 0 to 4, but the measurements go from 1 to 4.5" in err


def test_changed_observations_are_refused_by_name_but_another_spelling_is_not(command):
    solved(command, top="max_evals = 5")
    text = Path("data.csv").read_text()
    Path("data.csv").write_text("Title\n" + text.replace(",", ";").replace(".", ","))
    assert command("resume", "run.h5", "--max-evals", 8)[0] == 0
    Path("data.csv").write_text(text.replace("5.55", "5.56"))
    code, _, err = command("resume", "run.h5", "--max-evals", 12)
    assert (code, "observations.level.measured was" in err) == (2, True)


@pytest.mark.parametrize(
    ("more", "top", "message"),
    [
        (LEVEL, "", "needs `measured`"),
        (LEVEL + "measured = [1, 2]", "", "an `at`, or neither"),
        (LEVEL + MEASURED + "range = [2020-01-01, 2021-01-01]", "", "same form"),
        (LEVEL + MEASURED + "range = [7, 9]", "", "no value is left"),
        (LEVEL + MEASURED + 'sigma = "spread"', "", "unknown column"),
        (LEVEL + MEASURED + "sigma = 0", "", "sigma"),
        (LEVEL + MEASURED + 'transform = "log"\noffset = -4', "", "no logarithm"),
        (LEVEL + MEASURED + "sigma = 2", 'metric = "kge"', "no sigma or weight"),
        (LEVEL + MEASURED, 'metric = "nse"\nloss = "huber"', "cannot be used with"),
        (LEVEL + MEASURED, "maximize = true", "leave out maximize"),
        (LEVEL + MEASURED.replace("data", "date"), "", "cannot read"),
        ('value = { pattern = "slope" }\n' + LEVEL + MEASURED, "", "Remove `value`"),
        (LEVEL.replace("at = 1", 'at = 1, start = 2020-01-01, unit = "days"') + MEASURED, "", "holds dates"),
        ("", 'loss = "huber"', "is for a fit"),
    ],
)
def test_refusals(command, more, top, message):
    code, _, err = command(line_model(more, top))
    assert (code, "Traceback" in err) == (2, False), err
    assert message in err


@pytest.mark.parametrize(
    "spoil", ['echo "9 1 1" >> out.txt', "sed -i 1d out.txt", "sed -i '2s/ .*/ ****/' out.txt"]
)
def test_a_spoilt_output_fails_only_its_own_evaluation(command, spoil):
    line_model(top='max_evals = 40\non_error = "skip"')
    with Path("sim.sh").open("a") as script:
        script.write(f'\ncase "$1" in *[0-2]) {spoil};; esac')
    code, out, err = command("run.toml", "--json")
    result = json.loads(out)
    assert (code, result["failures"] > 0) == (0, True), err
    assert list(result["x"].values()) == pytest.approx(np.polyfit(TIMES, LEVELS, 1)[::-1], rel=1e-3)
