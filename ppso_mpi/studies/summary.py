"""Statistics of finished trials, as a table, CSV files and a picture."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from ppso_mpi.errors import InputError
from ppso_mpi.messages import warn
from ppso_mpi.storage.spreadsheet import write_csv
from ppso_mpi.studies.trials import Cell, Trials
from ppso_mpi.swarm.scores import Floats

_SIGNIFICANCE = 0.05  # a lower p shows a difference from the baseline
_TRIAL_COLUMNS = ("seed", "fun", "nfev", "seconds")
_SUMMARY_COLUMNS = (
    "problem",
    "algorithm",
    "runs",
    "mean",
    "deviation",
    "median",
    "best",
    "worst",
    "p",
    "versus baseline",
)


def summarise(cells: Sequence[Cell], trials: Trials, baseline: str) -> list[dict[str, Any]]:
    """Return a row of statistics for each cell that has trials, tested against the `baseline` algorithm."""
    final_values = {}
    for cell, of_cell in zip(cells, trials):
        final_values[cell.problem, cell.algorithm] = np.array([trial["fun"] for trial in of_cell])
    rows = []
    for cell in cells:
        values = final_values[cell.problem, cell.algorithm]
        if not len(values):
            continue
        sign = -1 if cell.arguments.get("maximize") else 1
        row: dict[str, Any] = {"problem": cell.problem, "algorithm": cell.algorithm, "runs": len(values)}
        row |= _statistics(values, sign)
        baseline_values = final_values.get((cell.problem, baseline), np.zeros(0))
        if cell.algorithm != baseline and len(baseline_values):
            row["p"], row["versus baseline"] = _rank_sum_test(sign * values, sign * baseline_values)
        else:
            row["p"] = None
            row["versus baseline"] = ""
        rows.append(row)
    return rows


def _statistics(values: Floats, sign: int) -> dict[str, float]:
    """Describe the final values of one cell's trials. `sign` is -1 if more is better, and otherwise 1."""
    best_first = sign * np.sort(sign * values)  # a run that found nothing has NaN, which sorts last
    with np.errstate(invalid="ignore"):
        deviation = values.std(ddof=1) if len(values) > 1 else math.nan
    return {
        "mean": float(values.mean()),
        "deviation": float(deviation),
        "median": float(np.median(values)),
        "best": float(best_first[0]),
        "worst": float(best_first[-1]),
    }


def _rank_sum_test(values: Floats, baseline: Floats) -> tuple[float, str]:
    """Compare two samples by Wilcoxon's two-sided rank-sum test. Return its p, and its verdict on `values`.

    Lower values are better, and NaN is the worst.
    """
    from scipy.stats import mannwhitneyu

    values = np.where(np.isnan(values), np.inf, values)
    baseline = np.where(np.isnan(baseline), np.inf, baseline)
    test = mannwhitneyu(values, baseline)
    p = 1.0 if math.isnan(test.pvalue) else float(test.pvalue)  # NaN if all values are equal
    if p >= _SIGNIFICANCE:
        return p, "no difference shown"
    # The statistic counts the pairs, one from each sample, in which `values` has the greater.
    pairs = len(values) * len(baseline)
    return p, "better" if test.statistic < pairs / 2 else "worse"


def format_table(rows: Sequence[dict[str, Any]]) -> str:
    """Format the rows of `summarise` as a Markdown table."""
    return tabulate(rows, headers="keys", tablefmt="github", floatfmt=".4g")


def write_files(folder: Path, cells: Sequence[Cell], trials: Trials, rows: Sequence[dict[str, Any]]) -> None:
    """Write summary.csv with the rows of `summarise`, runs.csv with every trial, and convergence.png."""
    summary_rows = [[row[column] for column in _SUMMARY_COLUMNS] for row in rows]
    _write_table(folder / "summary.csv", _SUMMARY_COLUMNS, summary_rows)

    trial_rows = []
    for cell, of_cell in zip(cells, trials):
        for trial in of_cell:
            trial_rows.append([cell.problem, cell.algorithm, *(trial[column] for column in _TRIAL_COLUMNS)])
    _write_table(folder / "runs.csv", ("problem", "algorithm", *_TRIAL_COLUMNS), trial_rows)

    _plot_convergence(folder / "convergence.png", cells, trials)


def _write_table(path: Path, headers: Sequence[str], rows: list[list[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        write_csv(file, headers, rows)


def _plot_convergence(path: Path, cells: Sequence[Cell], trials: Trials) -> None:
    """Write the picture, or warn if that cannot be done, as when matplotlib is not installed."""
    curves: dict[str, dict[str, list[Any]]] = {}
    for cell, of_cell in zip(cells, trials):
        if of_cell:
            by_algorithm = curves.setdefault(cell.problem, {})
            by_algorithm[cell.algorithm] = [(trial["evaluations"], trial["curve"]) for trial in of_cell]
    try:
        from ppso_mpi.report.comparison import plot_comparison

        plot_comparison(curves, path)
    except InputError as error:
        warn(f"no convergence plot: {error}")
