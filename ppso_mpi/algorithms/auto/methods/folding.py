"""How CMA-ES keeps to the bounds: it searches all space, which is folded into the unit cube.

Space is tiled with mirror images of the cube. The creases are rounded, so that a minimum on a bound is a
smooth one.
"""

import numpy as np

from ppso_mpi.swarm.scores import Floats

_CREASE = 0.03  # the depth of cube that a crease bends
_TILE = 1 + 2 * _CREASE  # the side of one image. The central one starts at -_CREASE


def fold(points: Floats) -> Floats:
    """Return the points of the cube that these points of space stand for."""
    if points.min() >= _CREASE and points.max() <= 1 - _CREASE:
        return points
    in_tile = _TILE - abs(_TILE - (points + _CREASE) % (2 * _TILE))
    near_low = in_tile**2 / (4 * _CREASE)
    near_high = 1 - (_TILE - in_tile) ** 2 / (4 * _CREASE)
    return np.where(in_tile < 2 * _CREASE, near_low, np.where(in_tile > 1, near_high, in_tile - _CREASE))


def unfold(point: Floats) -> Floats:
    """Return the point of the central image that folds to this point of the cube."""
    depth = np.minimum(point, 1 - point).clip(0)
    in_crease = np.sqrt(4 * _CREASE * depth) - _CREASE
    return np.where(depth >= _CREASE, point, np.where(point < 0.5, in_crease, 1 - in_crease))


def is_in_central_image(point: Floats) -> bool:
    return bool(-_CREASE <= point.min() <= point.max() <= 1 + _CREASE)


def mirror_to_central_image(point: Floats) -> tuple[Floats, Floats]:
    """Return the point's twin in the central image, and for each axis -1 if that flips it, or else 1."""
    in_pair_of_tiles = (point + _CREASE) % (2 * _TILE)
    signs = np.where(in_pair_of_tiles <= _TILE, 1.0, -1.0)
    return _TILE - abs(_TILE - in_pair_of_tiles) - _CREASE, signs
