"""The contract of a model: points in, named outputs out."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.problem.constraints import Constraint, Limits
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.preference import Preference
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

# Checks what a Python function returned and names it. It is given the returned objects, the number of points,
# and whether the function is vectorized.
ReturnReader = Callable[[list[Any], int, bool], Outputs]


class Native(NamedTuple):
    """Machine code that the kernels can call directly."""

    code: Any  # a numba cfunc
    workspace: Floats  # its scratch memory, laid out as swarm/layout.py says


class RankLocation(NamedTuple):
    """The host and the cores of one rank."""

    host: str
    node: str  # the host's name for Slurm
    cores: tuple[int, ...]


class Placement(NamedTuple):
    """The ranks that one evaluation may use."""

    locations: Sequence[RankLocation]
    is_crowded: bool  # whether there are too few cores to keep the evaluations apart
    # If they lie on several hosts:
    mark: str = ""  # what the other hosts know their programs' processes by
    roll_call: Callable[[], object] = lambda: None  # returns once all those hosts have answered


class Surroundings(NamedTuple):
    """What a model may use of the run that it serves."""

    run_file: Path | None
    ranks: int
    is_root: bool
    poll: Callable[[], bool]  # to be called during a long evaluation; true once a stop has been asked for
    warn: Callable[[str], None]  # shown once, however many ranks say it
    placement: Placement | None = None  # with ranks_per_evaluation
    evaluations: int | None = None  # the most that this job will make, if that is known


class StoredOutputs(NamedTuple):
    """What an earlier run's file says of the outputs in its evaluations."""

    problem: Mapping[str, Any]  # as its settings describe it, with the model's identity as "objective"
    checksums: Mapping[str, str] | None  # its model's, unless the file is too old
    description: Mapping[str, Any] | None  # its model's `describe_outputs`, unless the file is too old
    arrays: Mapping[str, NDArray[Any]]  # its model's `output_arrays`
    returned: Callable[[Evaluation], Any]  # gives what a Python function returned, or raises `NotKept`


class Changes(NamedTuple):
    """How a model's inputs differ from an earlier run's, in words."""

    sure: Sequence[str] = ()  # these forbid reusing it
    suspected: Sequence[str] = ()  # these are as likely to be harmless


# Gives the outputs at a point as a batch of one, from an earlier evaluation of it, or raises `NotKept`.
Recall = Callable[[Space, Floats, Evaluation], Outputs]


class Model:
    """What turns points into outputs. A subclass needs only `evaluate`: the rest serves files and speed."""

    # All that a run file keeps of a model: names and settings, never code.
    identity: Mapping[str, Any] = MappingProxyType({"kind": "external"})
    vectorized = False
    is_expensive = False  # known beforehand to be worth logging and never repeating
    ends_run_if_it_only_fails = True
    may_be_native = False  # whether `native` is worth asking
    is_collective = False  # whether other ranks take part in a call, which must then not be broken into
    output_names: Sequence[str] = ()  # besides the objective
    limits: Sequence[tuple[str, Limits]] = ()  # on those outputs
    roundings: Mapping[str, str] = MappingProxyType({})  # the formats of variables received with few digits
    observations: Sequence[Observations] = ()  # that its series is compared with
    held_back: Sequence[Observations] = ()  # that are scored but not fitted. Each is named as its group
    observed_objectives: Mapping[str, Sequence[str]] = MappingProxyType({})  # each one's groups of those
    preference: Preference | None = None  # among the points that fit those alike
    warnings: Sequence[str] = ()  # about its set-up
    recheck_seconds = 0.0  # that `constant_inputs` will take. Known once `checksums` has been called

    @property
    def wants_batches(self) -> bool:
        """Whether it may evaluate several points in the time of one, even in a single process."""
        return self.vectorized

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        """Return the outputs of these points, a row each. The points succeed or fail together."""
        raise NotImplementedError

    def read_returns_with(self, reader: ReturnReader) -> None:
        """Learn how to read what a Python function returns, which depends on the goal."""

    def preconditions(self, space: Space) -> list[Constraint]:
        """Return those of its own `limits` that depend on the variables alone."""
        return []

    def native(self, space: Space) -> Native | None:
        """Return the objective as machine code, if it can be had."""
        return None

    def precompile(self) -> None:
        """Fill the compile cache, if this model uses it."""

    def checksums(self) -> dict[str, str]:
        """Return the checksum of each of its inputs, such as the files that it reads, by name."""
        return {}

    def changed_inputs(
        self, stored: Mapping[str, str], present: Mapping[str, str], after_error: bool
    ) -> list[str]:
        """Return the inputs whose `checksums` differ from an earlier job's, and so forbid continuing it."""
        return []

    def constant_inputs(self, checksums: Mapping[str, str]) -> dict[str, str]:
        """Return those of this job's `checksums` that the next job must match, as this one ends."""
        return dict(checksums)

    def open(self, surroundings: Surroundings) -> None:
        """Prepare to evaluate."""

    def hold_files(self, number: int | None) -> None:
        """Keep the last evaluation's files under this number, as it may be the best. None drops them."""

    def drop_files(self, number: int) -> None:
        """Remove the held files of an evaluation that has been beaten."""

    def publish_files(self, best: Evaluation, x: Mapping[str, Any]) -> None:
        """Give the user the files of a held evaluation, the best on any rank."""

    def compare_with_other_ranks(self, allgather: Callable[[Any], list[Any]]) -> None:
        """Raise if what all ranks have seen puts their values in doubt. Every rank must call this."""

    def close(self, is_finished: bool) -> None:
        """Release whatever `open` took. Unless `is_finished`, a later job may need the held files."""

    # Reuse

    def describe_outputs(self) -> dict[str, Any]:
        """Return what a later run needs to know of this model's outputs, as plain data."""
        return {}

    def output_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the part of that which is too long for JSON."""
        return {}

    def note_earlier_job(self, description: Mapping[str, Any] | None) -> None:
        """Take the `describe_outputs` of a resumed run. Only what both jobs share holds from now on."""

    def received_names(self, space: Space) -> set[str]:
        """Return the variables, properties and derived variables that the outputs may depend on."""
        return set(space.known_names)

    def changes_since(self, stored: StoredOutputs) -> Changes:
        """Return the inputs that differ from an earlier run's."""
        return Changes()

    def fails_alike(self, stored: StoredOutputs) -> bool:
        """Return whether a point at which an earlier run of this model failed would fail again."""
        return True

    def recaller(self, stored: StoredOutputs, needs_all: bool) -> Recall:
        """Return what reads this model's outputs from an earlier run's evaluations, or raise `NotKept`.

        Unless the caller `needs_all`, an output on which no score depends may be NaN.
        """
        return lambda _space, _point, evaluation: {OBJECTIVE: np.array([evaluation.fun])}
