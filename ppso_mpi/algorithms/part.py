"""A part: one behaviour of an algorithm."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats


def option(default: Any, check: checks.Check, **before: Any) -> Any:
    """A part's field that `options` and `--set` can change.

    If a new option's default changes what the part does, `before=` is the value that old run files keep.
    """
    return dataclasses.field(default=default, metadata={"check": check, **before})


def fixed(default: Any) -> Any:
    """A part's field that defines the algorithm, and so is no option."""
    return dataclasses.field(default=default, metadata={"fixed": True})


@dataclasses.dataclass
class Part:
    """One behaviour of an algorithm. A subclass is a dataclass whose fields are its options.

    What must survive a checkpoint goes in `swarms.remember`, not on the part.
    """

    needs_whole_steps: ClassVar[bool] = True  # if so, an asynchronous run refuses it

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

    def default_budget(self, dimensions: int) -> dict[str, Any]:
        """The stop rule of a run that was given no budget."""
        return {"steps": 1000}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        raise NotImplementedError

    def most_starts(self, plan: Plan) -> int:
        """How many of an earlier run's points to start from."""
        return plan.width

    def seed(self, swarms: Swarms, points: Floats) -> None:
        """Deal the user's points out to the swarms as first positions, after `start`."""
        for local, number in enumerate(swarms.numbers):
            dealt = points[number :: swarms.count]
            swarms.state.position[local, : len(dealt)] = dealt

    def propose(self, swarms: Swarms) -> Batch:
        raise NotImplementedError

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        """Take the scores of the points from `propose`."""
        raise NotImplementedError

    def absorb_responses(self, swarms: Swarms, scores: Floats, responses: Responses) -> None:
        """Take the scores and the responses of a batch that `wants_responses`, in place of `absorb`."""
        self.absorb(swarms, scores)

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        """Prepare for `ask_one`, after `start` and again after `restore`. One process holds all swarms."""

    def ask_one(self, swarms: Swarms) -> Proposal:
        """The next point, however many are outstanding."""
        raise NotImplementedError

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        """A result, in any order. After a kill, it may be of a point that this part has no memory of."""
        raise NotImplementedError

    def resamples(self) -> bool:
        """Whether `estimate`, and not the best single evaluation, is the run's answer."""
        return False

    def estimate(self) -> Estimate | None:
        """On the one rank that holds it, once there is one."""
        return None

    def linearisations(self) -> list[Linearisation] | None:
        """In a fit, the Jacobians that this rank has kept. None if the part takes none."""
        return None

    def export(self) -> dict[str, NDArray[Any]]:
        """Memory that has no fixed shape, under names that no other rank uses."""
        return {}

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        """The most that `export` may hold for this many of the plan's swarms."""
        return 0

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        """The swarm whose rank takes back this array of `export`."""
        return 0

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `export` gave, for this rank's swarms."""
