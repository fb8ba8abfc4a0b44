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
from ppso_mpi.studies.runs import Cell, Trials

SIGNIFICANCE = 0.05
COLUMNS = (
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
    values = {(c.problem, c.algorithm): np.array([t["fun"] for t in each]) for c, each in zip(cells, trials)}
    rows = []
    for cell in cells:
        own, sign = values[cell.problem, cell.algorithm], -1 if cell.arguments.get("maximize") else 1
        if not len(own):
            continue
        ordered = sign * np.sort(sign * own)  # best first, and a run that found nothing last
        with np.errstate(invalid="ignore"):
            spread = own.std(ddof=1) if len(own) > 1 else math.nan
        statistics = (own.mean(), spread, np.median(own), ordered[0], ordered[-1])
        other = values.get((cell.problem, baseline), own[:0])
        test = rank_sum(sign * own, sign * other) if cell.algorithm != baseline and len(other) else (None, "")
        rows.append(
            dict(zip(COLUMNS, (cell.problem, cell.algorithm, len(own), *map(float, statistics), *test)))
        )
    return rows


def rank_sum(values: np.ndarray, baseline: np.ndarray) -> tuple[float, str]:
    """Wilcoxon's two-sided rank-sum test: its p, and what it says of values that are better when lower."""
    from scipy.stats import mannwhitneyu

    test = mannwhitneyu(*(np.where(np.isnan(each), np.inf, each) for each in (values, baseline)))
    p = 1.0 if math.isnan(test.pvalue) else float(test.pvalue)  # all values equal
    if p >= SIGNIFICANCE:
        return p, "no difference shown"
    return p, "better" if test.statistic < len(values) * len(baseline) / 2 else "worse"


def table(rows: Sequence[dict[str, Any]]) -> str:
    return tabulate(rows, headers="keys", tablefmt="github", floatfmt=".4g")


def write_files(folder: Path, cells: Sequence[Cell], trials: Trials, rows: Sequence[dict[str, Any]]) -> None:
    with (folder / "summary.csv").open("w", newline="", encoding="utf-8") as file:
        write_csv(file, COLUMNS, (list(row.values()) for row in rows))
    with (folder / "runs.csv").open("w", newline="", encoding="utf-8") as file:
        fields = ("seed", "fun", "nfev", "seconds")
        runs = (
            (c.problem, c.algorithm, *(t[f] for f in fields)) for c, each in zip(cells, trials) for t in each
        )
        write_csv(file, ("problem", "algorithm", *fields), runs)
    curves: dict[str, dict[str, list[Any]]] = {}
    for cell, each in zip(cells, trials):
        if each:
            curves.setdefault(cell.problem, {})[cell.algorithm] = [
                (t["evaluations"], t["curve"]) for t in each
            ]
    try:
        from ppso_mpi.report.comparison import plot_comparison

        plot_comparison(curves, folder / "convergence.png")
    except InputError as error:
        warn(f"no convergence plot: {error}")
