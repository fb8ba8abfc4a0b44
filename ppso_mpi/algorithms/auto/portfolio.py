"""The motion part of `auto`: several methods, which share the evaluations by success."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.ensemble import Ensemble, Options, choose_kinds
from ppso_mpi.algorithms.auto.in_steps import InSteps
from ppso_mpi.algorithms.auto.methods.axes import AxisSearch, CoordinateMutation
from ppso_mpi.algorithms.auto.methods.bfgs import Bfgs
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs
from ppso_mpi.algorithms.auto.methods.differential_evolution import DifferentialSwarm
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.resampling import Resampling
from ppso_mpi.algorithms.auto.one_by_one import OneByOne
from ppso_mpi.algorithms.part import Motion, option
from ppso_mpi.algorithms.pso.flight import box
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms
from ppso_mpi.errors import InputError
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm.layout import BOUNDARIES
from ppso_mpi.swarm.scores import Floats

# By the names that the option `characters` knows them by.
METHODS: dict[str, type[Method]] = {
    "flock": DifferentialSwarm,
    "cloud": CmaEs,
    "refiner": Bfgs,
    "sweeper": AxisSearch,
    "mutator": CoordinateMutation,
}


def _method_names(name: str, value: Any) -> list[str]:
    names = value if checks.is_sequence(value) else str(value).split(",")
    if len(names) == 0:
        raise InputError(f"{name} needs at least one of {', '.join(METHODS)}.")
    return [checks.one_of(*METHODS)("character", each) for each in names]


def _guidance(name: str, value: Any) -> bool | str:
    return "always" if str(value).lower() == "always" else checks.switch(name, value)


def _packed(responses: Responses) -> Floats:
    if not responses.values.shape[1]:
        return responses.margins
    return np.column_stack((responses.table(), np.full(len(responses.values), responses.margins.shape[1])))


@dataclass
class Portfolio(Motion):
    needs_whole_steps = False
    is_even: ClassVar[bool] = False

    characters: Any = option(tuple(METHODS), _method_names)
    reward: float = option(4.0, lambda name, value: checks.number(name, value, 1, 1e6))
    boundary: str = option("clip", checks.one_of(*BOUNDARIES))
    init_bounds: Any = option(None, box)
    guided: bool | str = option(True, _guidance, before=False)

    def default_budget(self, dimensions: int) -> dict[str, int]:
        return {"max_evals": min(10_000 * dimensions, 1_000_000)}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        """Narrow steps learn the most per evaluation, and wide ones cost the least time."""
        width = 48 if budget is None else min(max(math.sqrt(budget) / 8, 8), 512)
        return max(round(max(width, min(dimensions / 2, 512, (budget or math.inf) / 25)) / swarms), 1)

    def _options(self) -> Options:
        kinds = [METHODS[name] for name in self.characters]
        return Options(kinds, self.reward, self.boundary, self.init_bounds, self.guided)

    def start(self, swarms: Swarms) -> None:
        self._ensemble = ensemble = Ensemble(swarms, self._options())
        self._in_steps = InSteps(ensemble)
        for local, number in enumerate(swarms.numbers):
            swarms.state.position[local] = ensemble.first_sample(number)

    def propose(self, swarms: Swarms) -> Batch:
        with steady_arithmetic():
            return self._in_steps.propose()

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        with steady_arithmetic():
            self._in_steps.absorb(scores)

    def absorb_responses(self, swarms: Swarms, scores: Floats, responses: Responses) -> None:
        self.absorb(swarms, np.hstack((scores, _packed(responses))))

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._one_by_one = OneByOne(self._ensemble)

    def ask_one(self, swarms: Swarms) -> Proposal:
        with steady_arithmetic():
            return self._one_by_one.ask()

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        with steady_arithmetic():
            self._one_by_one.tell(proposal, score, _packed(responses)[0])

    def resamples(self) -> bool:
        return Resampling in self._ensemble.kinds

    def estimate(self) -> Estimate | None:
        methods = self._ensemble.methods.values()
        return next((each.estimate() for each in methods if isinstance(each, Resampling)), None)

    def linearisations(self) -> list[Linearisation] | None:
        return self._ensemble.linearisations()

    def export(self) -> dict[str, NDArray[Any]]:
        return self._ensemble.export()

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        kinds = choose_kinds(self._options(), plan, Traits(), dimensions)
        sizes = [kind.most_numbers(dimensions, plan.width) for kind in kinds]
        held = np.bincount(np.arange(len(sizes)) % plan.swarms, sizes)  # by swarm
        return 8 * int(np.convolve(held, np.ones(min(swarms, len(held)) or 1)).max())

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        return int(name.partition("/")[0]) % swarms.count

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._ensemble.restore(arrays)
