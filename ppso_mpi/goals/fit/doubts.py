"""The warnings about a fit's errors, and which of its variables the data cannot tell apart."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.answer import MOST_NAMED
from ppso_mpi.goals.fit.measurement import Measurement, Place
from ppso_mpi.goals.fit.slopes import Mask
from ppso_mpi.messages import listed
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats, Ints

UNTESTED = ResultWarning(
    "untested", "The intervals have not been fully tested by runs of the model. Resume with more evaluations."
)
_UNTESTABLE = ResultWarning(
    "untested",
    "Runs of the model could not confirm the intervals: near the answer it fails, or is too rough.",
)

_LEAST_LINK = 0.02  # between two variables in the flat directions, for them to be named together
_TRADING_CORRELATION = 0.98  # with a variable that the data cannot determine
_DOUBTFUL_RISE = 0.5  # at an interval's end. Below it, there is a warning


class Ambiguity(NamedTuple):
    """Which real variables the data cannot determine."""

    is_unbounded: Mask  # has no finite error
    is_vague: Mask  # that, or an interval that is wider than its bounds
    sets: Ints  # those with the same number trade against each other


def ambiguity_of(measurement: Measurement, answer: Place, covariance: Floats) -> Ambiguity:
    """Find the variables that share a flat direction, or one so weak that it spans a variable's bounds."""
    from scipy.sparse.csgraph import connected_components  # it is slow to import

    is_flat = measurement.undetermined()
    flat_axes = measurement.slopes.axes[measurement.slopes.is_flat] * is_flat
    are_linked = abs(flat_axes.T @ flat_axes) > _LEAST_LINK

    deviations = np.sqrt(covariance.diagonal())
    ranges = (answer.space.high - answer.space.low)[answer.real]
    is_wide = (2 * deviations > ranges) & ~is_flat
    are_correlated = abs(covariance) > _TRADING_CORRELATION * np.outer(deviations, deviations)
    are_trading = are_correlated & is_wide[:, None] & ~np.eye(len(ranges), dtype=bool)
    _, sets = connected_components(are_linked | are_trading)
    has_partner = (are_trading | are_trading.T).any(axis=0)
    # The bend of a level valley can pass for a slope. A straight run to an interval's end then leaves it.
    is_unbounded = is_flat | (has_partner & _is_nonlinear(measurement))
    return Ambiguity(is_unbounded, is_unbounded | is_wide, sets)


def _is_nonlinear(measurement: Measurement) -> Mask:
    return measurement.rises.min(axis=1) < _DOUBTFUL_RISE


def warnings_of(measurement: Measurement, answer: Place, ambiguity: Ambiguity) -> list[ResultWarning]:
    """Return the reasons to doubt an answer's errors."""
    space = answer.space
    names = np.array([space.names[j] for j in answer.real], dtype=object)
    warnings = []
    is_vague = ambiguity.is_vague
    if is_vague.any():
        text = f"The data cannot determine {_listed(names[is_vague])}: other values fit about as well."
        sentences = [text, *_trades(ambiguity, names)]
        if measurement.is_drowned:
            sentences.append("The model's own noise is large, and may be what hides the difference.")
        warnings.append(ResultWarning("undetermined", " ".join(sentences)))
    if len(measurement.rivalled):
        rivalled = listed([space.names[j] for j in measurement.rivalled], MOST_NAMED)
        text = (
            f"The data cannot determine {rivalled}: another value fits about as well, once the real "
            "variables are fitted again. Their intervals hold only for the value that is given."
        )
        warnings.append(ResultWarning("undetermined", text))
    if not measurement.is_minimum(answer):
        cause = "A constraint holds the fit back" if measurement.is_held else "This is not yet a minimum"
        warnings.append(ResultWarning("not_minimum", f"{cause}, so the intervals are rough."))
    is_nonlinear = _is_nonlinear(measurement) & ~is_vague
    if is_nonlinear.any():
        text = (
            f"The model is far from linear within the interval of {_listed(names[is_nonlinear])}: a run at "
            "its end was not as the slopes predict. The interval has been widened, but is rough."
        )
        warnings.append(ResultWarning("nonlinear", text))
    if not measurement.is_confirmed:
        warnings.append(UNTESTED if measurement.was_cut_short else _UNTESTABLE)
    if on_bound := space.on_bound(answer.point):
        text = f"The intervals do not allow for the bound that {listed(list(on_bound))} sits on."
        warnings.append(ResultWarning("interval_at_bound", text))
    return warnings


def _listed(names: np.ndarray) -> str:
    return listed(names.tolist(), MOST_NAMED)


def _trades(ambiguity: Ambiguity, names: np.ndarray) -> list[str]:
    """Return a sentence for each set of variables that trade, and one for those that have no effect."""
    sets = ambiguity.sets
    is_alone = np.bincount(sets)[sets] == 1
    sentences = []
    for number in np.unique(sets[~is_alone]):
        sentences.append(f"These trade against each other, so fix one: {_listed(names[sets == number])}.")
    is_idle = is_alone & ambiguity.is_unbounded
    if is_idle.any():
        sentences.append(f"No effect could be measured of {_listed(names[is_idle])}.")
    return sentences
