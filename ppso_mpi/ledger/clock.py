"""The time of day in the log. It is the root's, since the clocks of a job's hosts may disagree."""

import time

from ppso_mpi.parallel.team import Team

_LEAST_SKEW_SECONDS = 2.0  # a smaller difference may be only the time that the message took

_skew_seconds = 0.0  # by which this host is behind the root's


def set_by_root(team: Team) -> None:
    """Compare this host's clock with the root's. Every rank must call this, just after a barrier."""
    global _skew_seconds
    skew = team.broadcast(time.time()) - time.time()
    _skew_seconds = skew if abs(skew) > _LEAST_SKEW_SECONDS else 0.0


def now() -> float:
    """Return the seconds since 1970."""
    return time.time() + _skew_seconds
