"""What older run files called things. A file is translated as it is read, and saved in today's format."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The state of auto's methods in format 1, where the name differs from today's.
RENAMED_IN_2 = {
    "episode": "restarts",
    "scored": "told",
    "record": "own_best",
    "centre": "mean",
    "radius": "sigma",
    "size": "population",
    "path": "covariance_path",
    "pace_path": "sigma_path",
    "wide_episodes": "wide_restarts",
    "habits": "parameter_means",
    "styles": "parameters",
    "flights": "generations",
    "slope": "gradient",
    "reach": "step_length",
}
# Arrays of state/ that a format-1 file may lack. They keep their starting values.
ADDED_IN_2 = ("memory/zoom",)


def private_name(name: str, version: int) -> str:
    method, slash, field = name.rpartition("/")
    return method + slash + RENAMED_IN_2.get(field, field) if version == 1 else name


def private_array(array: NDArray[Any], version: int) -> NDArray[Any]:
    """A method's plain numbers are the fields of one record."""
    if version > 1 or not array.dtype.names:
        return array
    numbers = {RENAMED_IN_2.get(name, name): array[name][0] for name in array.dtype.names}
    numbers["asked"] = numbers["told"]  # a checkpoint lies between steps
    return np.array([tuple(numbers.values())], [(name, value.dtype) for name, value in numbers.items()])
