"""Parts, and the algorithm that is a list of them."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.swarms import Batch, Swarms
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.scores import Floats


def option(default: Any, check: checks.Check) -> Any:
    """A part's field that `options` and `--set` can change."""
    return dataclasses.field(default=default, metadata={"check": check})


def fixed(default: Any) -> Any:
    """A part's field that defines the algorithm, and so is no option."""
    return dataclasses.field(default=default, metadata={"fixed": True})


@dataclasses.dataclass
class Part:
    """One behaviour of an algorithm. A subclass is a dataclass whose fields are its options.

    What must survive a checkpoint goes in `swarms.remember`, not on the part.
    """

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "check" in field.metadata:
                setattr(self, field.name, field.metadata["check"](field.name, getattr(self, field.name)))

    def options(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if "fixed" not in field.metadata}

    def start(self, swarms: Swarms) -> None:
        """Set coefficients and declare memory. On a resume, the saved state then overwrites both."""

    def period(self) -> int:
        """`probe` and `act` follow each step whose number this divides; 0 is never."""
        return 1

    def most_probes(self) -> int:
        """The most points per swarm that `probe` may ask for, so that `max_evals` can be kept."""
        return 0

    def probe(self, swarms: Swarms) -> Batch:
        """Extra points to evaluate before `act`. Called only if `most_probes` is above 0."""
        raise NotImplementedError

    def learn(self, swarms: Swarms, batch: Batch, scores: Floats) -> None:
        """Take the scores of the points from `probe`."""

    def act(self, swarms: Swarms) -> None:
        """Adapt or communicate. Every rank is called at the same steps."""


@dataclasses.dataclass
class Motion(Part):
    """The part that proposes each step's points. An algorithm has exactly one."""

    is_even: ClassVar[bool] = True  # whether every swarm proposes as many points as the next

    def period(self) -> int:
        return 0

    def default_budget(self, dimensions: int) -> dict[str, int]:
        """The stop rule of a run that was given no budget."""
        return {"steps": 1000}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        raise NotImplementedError

    def seed(self, swarms: Swarms, points: Floats) -> None:
        """Deal the user's points out to the swarms as first positions, after `start`."""
        for local, number in enumerate(swarms.numbers):
            dealt = points[number :: swarms.count]
            swarms.state.position[local, : len(dealt)] = dealt

    def propose(self, swarms: Swarms) -> Batch:
        raise NotImplementedError

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        raise NotImplementedError

    def export(self) -> dict[str, NDArray[Any]]:
        """Memory that has no fixed shape, under names that no other rank uses."""
        return {}

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `export` gave, for this rank's swarms."""


class Algorithm:
    """Parts that act in the order given. Without a motion part, the standard one is added."""

    def __init__(self, *parts: Part, name: str = "custom") -> None:
        from ppso_mpi.algorithms.motion import Flight

        for part in parts:
            if not isinstance(part, Part):
                raise InputError(f"an Algorithm is made of Part instances, such as Inertia(), not {part!r}.")
        motions = [part for part in parts if isinstance(part, Motion)] or [Flight()]
        if len(motions) > 1:
            raise InputError("an Algorithm takes one motion part, and this has several.")
        self.name, self.motion = name, motions[0]
        self.parts = [self.motion, *(part for part in parts if part is not self.motion)]

    def options(self) -> dict[str, Any]:
        return {key: value for part in self.parts for key, value in part.options().items()}

    def configured(self, options: Mapping[str, Any] | None) -> "Algorithm":
        """A copy for one run, with these options changed."""
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"options must be a dict such as {{'c1': 2.0}}, not {options!r}.")
        options = dict(options or {})
        for key in options:
            if key not in self.options():
                raise unknown(f"option for {self.name}:", key, sorted(self.options()))
        parts = [copy.copy(part) for part in self.parts]
        for part in parts:
            for key in options.keys() & part.options().keys():
                setattr(part, key, options[key])
            part.__post_init__()
        return Algorithm(*parts, name=self.name)

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parts": [type(part).__name__ for part in self.parts],
            "options": {key: _plain(value) for key, value in self.options().items()},
        }


def _plain(value: Any) -> Any:
    if checks.is_sequence(value):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else type(value).__name__
