"""Parts: the behaviours of which an algorithm is made."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm.scores import Floats, Ints

_DEFAULT_STEPS = 1000  # of a run that was given no budget


def option(default: Any, check: checks.Check, **before: Any) -> Any:
    """Declare a part's field that `options` and `--set` can change.

    Args:
        default: Its value if none is given.
        check: Takes the option's name and a value. It returns the value to use, or raises InputError.
        **before: If a new option's default changes what the part does, `before=` is the value that older
            run files keep.
    """
    return dataclasses.field(default=default, metadata={"check": check, **before})


def fixed(default: Any) -> Any:
    """Declare a part's field that defines the algorithm, and so is no option."""
    return dataclasses.field(default=default, metadata={"fixed": True})


@dataclasses.dataclass
class Part:
    """One behaviour of an algorithm. A subclass is a dataclass whose fields are its options.

    What must survive a checkpoint goes in `swarms.remember`, not on the part.

    Attributes:
        needs_whole_steps: True if no particle may be out for evaluation when the part acts. An
            asynchronous run refuses such a part.
    """

    needs_whole_steps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """Check each option, and keep the value that its check returns."""
        for field in dataclasses.fields(self):
            if "check" in field.metadata:
                check = field.metadata["check"]
                setattr(self, field.name, check(field.name, getattr(self, field.name)))

    def options(self) -> dict[str, Any]:
        """Return the value of each option, by name."""
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if "fixed" not in field.metadata}

    def start(self, swarms: Swarms) -> None:
        """Set coefficients and declare memory. On a resume, the saved state then overwrites both.

        Args:
            swarms: This rank's swarms, before the first step.
        """

    def period(self) -> int:
        """Return how often `probe` and `act` are called, in steps. 0 means never."""
        return 1

    def most_probes(self) -> int:
        """Return the most points per swarm that `probe` may ask for, so that `max_evals` can be kept."""
        return 0

    def probe(self, swarms: Swarms) -> Batch:
        """Return extra points to evaluate before `act`. It is called only if `most_probes` is above 0.

        Args:
            swarms: This rank's swarms, after a step.
        """
        raise NotImplementedError

    def learn(self, swarms: Swarms, batch: Batch, scores: Floats) -> None:
        """Take the scores of the points from `probe`.

        Args:
            swarms: This rank's swarms.
            batch: What `probe` returned.
            scores: A (violation, value) row for each of its points.
        """

    def act(self, swarms: Swarms) -> None:
        """Adapt or communicate. Every rank is called at the same steps.

        Args:
            swarms: This rank's swarms, after a step.
        """


@dataclasses.dataclass
class Motion(Part):
    """The part that proposes each step's points. An algorithm has exactly one.

    A lockstep run calls `propose` and `absorb`, and an asynchronous one `ask_one` and `tell_one`.

    Attributes:
        is_even: True if every swarm proposes the same number of points.
    """

    is_even: ClassVar[bool] = True

    def period(self) -> int:
        """Return 0, since most motions have nothing to do between steps."""
        return 0

    def default_budget(self, dimensions: int) -> dict[str, Any]:
        """Return the stop rule, as settings, of a run that was given no budget.

        Args:
            dimensions: The number of variables.
        """
        return {"steps": _DEFAULT_STEPS}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        """Return the particles per swarm of a run that was not given their number.

        Args:
            swarms: The number of swarms on all ranks.
            dimensions: The number of variables.
            budget: `max_evals`, if there is one.
        """
        raise NotImplementedError

    def swarms_on_root(self, plan: Plan, space: Space, traits: Traits) -> int:
        """Return how many of the first swarms are best kept together on rank 0. No result depends on it.

        Args:
            plan: The run's sizes.
            space: The variables.
            traits: What is known beforehand of the objective.
        """
        return 0

    def most_starts(self, plan: Plan) -> int:
        """Return how many of an earlier run's points to start from.

        Args:
            plan: The sizes of the new run.
        """
        return plan.width

    def seed(self, swarms: Swarms, points: Floats) -> None:
        """Deal the user's points out to the swarms as first positions, after `start`.

        Args:
            swarms: This rank's swarms.
            points: All of the user's points, as rows of search coordinates.
        """
        for local, number in enumerate(swarms.numbers):
            dealt = points[number :: swarms.count]
            swarms.state.position[local, : len(dealt)] = dealt

    def propose(self, swarms: Swarms) -> Batch:
        """Return this rank's points for the step.

        Args:
            swarms: This rank's swarms.
        """
        raise NotImplementedError

    def note_repairs(self, swarms: Swarms, rows: Ints) -> None:
        """Note that some points from `propose` broke a precondition, and have been changed in its batch.

        Args:
            swarms: This rank's swarms.
            rows: Those of the changed points.
        """

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        """Take the scores of the points from `propose`.

        Args:
            swarms: This rank's swarms.
            scores: A (violation, value) row for each point.
        """
        raise NotImplementedError

    def absorb_responses(self, swarms: Swarms, scores: Floats, responses: Responses) -> None:
        """Take the scores and the responses of a batch that `wants_responses`, in place of `absorb`.

        Args:
            swarms: This rank's swarms.
            scores: A (violation, value) row for each point.
            responses: The numbers behind each score.
        """
        self.absorb(swarms, scores)

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        """Prepare for `ask_one`, after `start` and again after `restore`.

        Args:
            swarms: All swarms, since one process holds them in an asynchronous run.
            outstanding: The proposals whose results are still to come.
        """

    def ask_one(self, swarms: Swarms) -> Proposal:
        """Return the next point, however many are outstanding.

        Args:
            swarms: All swarms.
        """
        raise NotImplementedError

    def note_repair(self, swarms: Swarms, proposal: Proposal) -> None:
        """Note that the point from `ask_one` broke a precondition, and has been changed.

        Args:
            swarms: All swarms.
            proposal: What `ask_one` returned, with the new coordinates.
        """

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        """Take one result. Results come in any order.

        Args:
            swarms: All swarms.
            proposal: What `ask_one` returned. After a kill, this part may have no memory of it.
            score: Its (violation, value).
            responses: The numbers behind the score, as one row.
        """
        raise NotImplementedError

    def resamples(self) -> bool:
        """Return True if `estimate`, and not the best single evaluation, is the run's answer."""
        return False

    def estimate(self) -> Estimate | None:
        """Return a noisy run's answer on the one rank that holds it, and None until there is one."""
        return None

    def linearisations(self) -> list[Linearisation] | None:
        """Return a fit's Jacobians at the minima that this rank has found, or None if it takes none."""
        return None

    def observe(self, coordinates: Floats, score: Floats, responses: Responses) -> None:
        """Learn from an evaluation that it has not proposed, after `has_changed_course`.

        Args:
            coordinates: Of the point.
            score: Its violation and value.
            responses: Its responses, in one row.
        """

    def learn_from_earlier(
        self, swarms: Swarms, coordinates: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Learn from the reused evaluations of earlier runs, before the first step. Every rank gets them all.

        Args:
            swarms: This rank's swarms, which have been given the best of these points by `seed`.
            coordinates: A row for each point, the best first.
            scores: A (violation, value) row for each point.
            responses: The numbers behind each score.
        """

    def has_changed_course(self) -> bool:
        """Return True if the restored state is that of an earlier release, which went on to other points."""
        return False

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the memory that has no fixed shape, under names that no other rank uses."""
        return {}

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        """Return the most bytes that `export` may hold.

        Args:
            plan: The sizes of the run.
            dimensions: The number of variables.
            swarms: How many of the plan's swarms to count.
        """
        return 0

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        """Return the number of the swarm whose rank takes back an array on a resume.

        Args:
            name: The array's name in `export`.
            swarms: This rank's swarms.
        """
        return 0

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `export` gave.

        Args:
            swarms: This rank's swarms.
            arrays: Those arrays that `swarm_of` assigns to them, by name.
        """
