"""Draws with what they predict, as a run file keeps them and a `Posterior` shows them."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods.state import below
from ppso_mpi.goals.answer import SavedAnswer
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import is_numeric
from ppso_mpi.results.posterior import QUANTILES, Band, Posterior
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

_GROUP = "posterior"  # in the run file


class Summary(NamedTuple):
    """What a `Posterior` has beyond a `Result`, with each draw as a point."""

    points: Floats
    narrowing: Floats
    method: str
    converged: bool
    warnings: list[ResultWarning]
    noise: dict[str, Floats]
    bands: dict[str, Band]
    output_bands: dict[str, dict[str, float]]

    def add_to(self, saved: SavedAnswer) -> None:
        """Put it in a checkpoint. Paths have numbers, since a name may hold a slash."""
        saved.arrays[f"{_GROUP}/draws"] = self.points
        saved.arrays[f"{_GROUP}/narrowing"] = self.narrowing
        for number, draws in enumerate(self.noise.values()):
            saved.arrays[f"{_GROUP}/noise/{number}"] = draws
        for number, band in enumerate(self.bands.values()):
            saved.arrays.update(_stored_band(f"{_GROUP}/bands/{number}", band))
        saved.details[_GROUP] = {
            "method": self.method,
            "converged": self.converged,
            "warnings": [dataclasses.asdict(warning) for warning in self.warnings],
            "noise": list(self.noise),
            "bands": list(self.bands),
            "outputs": self.output_bands,
        }

    @staticmethod
    def stored_in(saved: SavedAnswer) -> "Summary | None":
        """Return what `add_to` has put in a checkpoint, if it has."""
        details = saved.details.get(_GROUP)
        if details is None:
            return None
        arrays = saved.arrays
        return Summary(
            arrays[f"{_GROUP}/draws"],
            arrays[f"{_GROUP}/narrowing"],
            details["method"],
            details["converged"],
            [ResultWarning(**warning) for warning in details["warnings"]],
            {name: arrays[f"{_GROUP}/noise/{number}"] for number, name in enumerate(details["noise"])},
            {
                name: _read_band(below(f"{_GROUP}/bands/{number}/", arrays))
                for number, name in enumerate(details["bands"])
            },
            details["outputs"],
        )


def _stored_band(path: str, band: Band) -> dict[str, NDArray[Any]]:
    """Return a band's columns by their paths. HDF5 has no dates, and takes text as bytes."""
    columns = dict(band)
    at = columns.pop("at")
    if at.dtype.kind == "M":
        columns["date"] = at.astype(np.int64)
    else:
        columns["at"] = np.char.encode(at, "utf-8") if at.dtype.kind == "U" else at
    return {f"{path}/{name}": column for name, column in columns.items()}


def _read_band(columns: Band) -> Band:
    if "date" in columns:
        columns["at"] = columns.pop("date").astype("datetime64[ms]")
    elif columns["at"].dtype.kind == "S":
        columns["at"] = np.char.decode(columns["at"], "utf-8")
    return columns


def narrowing_of(box: Box, positions: Floats) -> Floats:
    """Return how many times narrower than the prior's each variable's interval is. NaN for a fixed one."""
    low, _, high = np.quantile(positions, QUANTILES, axis=0)
    narrowing = np.full(len(box.space), np.nan)
    narrowing[box.free] = (box.prior_quantile(QUANTILES[2]) - box.prior_quantile(QUANTILES[0])) / (high - low)
    return narrowing


def _columns(points: Floats, space: Space) -> dict[str, Any]:
    """Return the draws by name. A fixed variable may be any object, which a file or a rank cannot be sent."""
    is_number = [is_numeric(variable) for variable in space.variables]
    return {
        name: column
        for (name, column), is_kept in zip(space.decode_batch(points).items(), is_number)
        if is_kept
    }


def posterior_of(best: Result, summary: Summary | None, space: Space) -> Posterior:
    """Return the result about the best point, with the draws and all that follows from them."""
    fields = {field.name: getattr(best, field.name) for field in dataclasses.fields(best)}
    if summary is None:
        return Posterior(**fields)
    points = summary.points
    numbers = points.copy()  # with a fixed choice as its value, and not its index
    for j, variable in enumerate(space.variables):
        numbers[:, j] = variable.values(points[:, j]) if is_numeric(variable) else np.nan
    low, median, high = np.quantile(numbers, QUANTILES, axis=0)
    covariance = np.zeros((len(space), len(space)))
    covariance[np.ix_(space.free, space.free)] = np.cov(points[:, space.free].T)
    stderr = np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        correlation = covariance / np.outer(stderr, stderr)
    intervals: Any = np.column_stack((low, high))
    if space.named:
        intervals = dict(zip(space.names, map(tuple, intervals.tolist())))

    def in_form_of_x(numbers: Floats) -> Any:
        return dict(zip(space.names, numbers.tolist())) if space.named else numbers.copy()

    fields.update(
        stderr=in_form_of_x(stderr), intervals=intervals, covariance=covariance, correlation=correlation
    )
    return Posterior(
        **fields,
        draws=_columns(points, space) if space.named else points.copy(),
        converged=summary.converged,
        method=summary.method,
        medians=in_form_of_x(median),
        narrowing=in_form_of_x(summary.narrowing),
        noise=summary.noise,
        bands=summary.bands,
        output_bands=summary.output_bands,
    )
