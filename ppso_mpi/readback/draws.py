"""A posterior's draws as a table, and as points to evaluate."""

import dataclasses
import os
from collections.abc import Callable, Collection
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.results.posterior import Posterior
from ppso_mpi.results.posterior_summaries import free_names

_INDEX_COLUMNS = ("chain", "draw")  # as ArviZ calls them
# A variable may well be called scale, in this run or in one that takes the table as its points.
_NOISE_PREFIX = "noise."


@dataclasses.dataclass(frozen=True)
class FirstDraws(os.PathLike[str]):
    """The path of a posterior's run file or of a table, of whose draws only the first `count` are wanted."""

    path: str
    count: int

    def __fspath__(self) -> str:
        return self.path


def table_of_draws(posterior: Posterior) -> list[dict[str, Any]]:
    """Return a row for each draw: its chain and its number, the free variables, and the error model.

    The draws are in random order, so they make one chain. A variable whose name is taken is called x.NAME.
    """
    count = posterior.draw_count
    columns: dict[str, Any] = dict(zip(_INDEX_COLUMNS, ([0] * count, range(count))))
    noise = {_NOISE_PREFIX + name: draws.tolist() for name, draws in posterior.noise.items()}
    for name in free_names(posterior):
        heading = name
        while heading in columns or heading in noise:
            heading = f"x.{heading}"
        columns[heading] = posterior.draws_of(name).tolist()
    columns |= noise
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def is_table_of_draws(headings: Collection[str]) -> bool:
    """Return whether these are the headings of a `table_of_draws`."""
    return all(name in headings for name in _INDEX_COLUMNS)


def is_variable_heading(heading: str) -> bool:
    """Return whether a column of a `table_of_draws` holds a variable."""
    return heading not in _INDEX_COLUMNS and not heading.startswith(_NOISE_PREFIX)


def points_of_draws(posterior: Posterior) -> list[Any]:
    """Return each draw in the form of x."""
    if not isinstance(posterior.draws, dict):
        return list(posterior.draws)
    columns = {name: posterior.draws_of(name).tolist() for name in free_names(posterior)}
    return [posterior.x | dict(zip(columns, row)) for row in zip(*columns.values())]


def check_draws(posterior: Posterior, name: str, warn: Callable[[str], None]) -> None:
    """Refuse a posterior that has no draws, and warn if they have not converged. `name` says which it is."""
    if posterior.draws is None:
        raise InputError(f"{name} has no draws. Its result says why, and a resume may give it some.")
    if not posterior.converged:
        warn(f"the draws of {name} have not converged, so what follows from them may mislead. Resume it.")
