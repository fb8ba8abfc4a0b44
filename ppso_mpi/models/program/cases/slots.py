"""Sharing the ranks of one evaluation among its cases. A slot is where one case at a time runs."""

import socket
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.messages import plural
from ppso_mpi.models.model import Surroundings
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.processes.environment import program_environment
from ppso_mpi.models.program.processes.launcher import Launcher, has_launcher_mark, parallel_commands


class Slot(NamedTuple):
    """Some of an evaluation's ranks, and how to start commands on them."""

    environment: Mapping[str, str]
    launcher: Launcher | None = None  # with ranks_per_evaluation
    is_parallel: Sequence[bool] = ()  # for each command, whether it runs on all of these ranks

    def launched(self, commands: Sequence[Sequence[str]]) -> list[list[str]]:
        """Return the commands behind their launchers, or nothing if there is no launcher."""
        if self.launcher is None:
            return []
        return list(map(self.launcher.start, commands, self.is_parallel))


def slots_of(settings: ProgramSettings, surroundings: Surroundings) -> list[Slot]:
    """Divide an evaluation's ranks into equal slots: one for each case, or each rank if those are fewer."""
    placement = surroundings.placement
    if placement is None:
        if settings.launcher:
            raise InputError("`launcher` starts a program on its group of ranks. Add ranks_per_evaluation.")
        return [Slot(program_environment(surroundings.ranks))]

    ranks = len(placement.locations)
    count = min(ranks, len(settings.cases) or 1)
    share = ranks // count
    is_parallel = parallel_commands(settings.commands, share, settings.launcher is not None)
    warnings = _check_shares(settings, ranks, share) if count > 1 else []
    if placement.is_crowded:
        warnings.append("there are more ranks than cores, so evaluations have to share cores.")
    if surroundings.is_root:
        for warning in warnings:
            surroundings.warn(warning)

    environment = program_environment(surroundings.ranks * ranks)
    slots = []
    for first in range(0, count * share, share):
        locations = placement.locations[first : first + share]
        is_elsewhere = count > 1 and all(location.host != socket.gethostname() for location in locations)
        launcher = Launcher(placement._replace(locations=locations), settings.launcher, is_elsewhere)
        slots.append(Slot(launcher.adjusted(environment), launcher, is_parallel))
    return slots


def _check_shares(settings: ProgramSettings, ranks: int, share: int) -> list[str]:
    """Return warnings about giving each case `share` of the ranks, and refuse what is likely a mistake.

    A lone command counts as parallel. Were it serial, several copies of it would write the same files.
    """
    cases = len(settings.cases)
    spare = max(ranks - cases * share, 0)
    is_declared_parallel = settings.launcher is not None or any(map(has_launcher_mark, settings.commands))
    warnings = []
    if share > 1 and not is_declared_parallel:
        advice = (
            f"If the program is serial, set ranks_per_evaluation = {cases}. If it is parallel, write "
            "{launcher} before its command."
        )
        if spare:
            raise InputError(
                f"ranks_per_evaluation is {ranks}, which {cases} cases cannot share equally. {advice}"
            )
        warnings.append(f"each of the {cases} cases starts the program on {share} MPI ranks. {advice}")
    if spare:
        warnings.append(
            f"each of the {cases} cases gets {plural(share, 'rank')}, which leaves {spare} of each group "
            f"idle. Set ranks_per_evaluation = {cases * share}."
        )
    return warnings
