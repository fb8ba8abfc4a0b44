"""What a run file keeps of a program, so that a resume can tell whether it is still the same one."""

import datetime as dt
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ppso_mpi.models.program.cases.case import CaseChoice
from ppso_mpi.models.program.description import PestSetup, ProgramSettings
from ppso_mpi.models.program.input_templates import InputTemplate
from ppso_mpi.models.program.sources import Source
from ppso_mpi.models.program.template import BRACES
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.tables.matching.group import Group


def identity_of(
    settings: ProgramSettings,
    inputs: Iterable[InputTemplate],
    groups: Sequence[Group],
    needed_outputs: Sequence[str],
) -> dict[str, Any]:
    """Describe the settings that decide a program's values, as plain data.

    The key of an optional feature is there only if it is used, so that run files without the key still match.
    """

    def described(name: str, source: Source) -> dict[str, Any]:
        return source.describe() | settings.value_cases.get(name, CaseChoice()).describe()

    template_text = "".join(input_file.text for input_file in inputs)
    template_crc = zlib.crc32(template_text.encode(errors="surrogateescape"))
    constraint_readings = [described(name, source) for name, (source, _) in settings.constraints.items()]
    identity: dict[str, Any] = {
        "kind": "program",
        "name": " ; ".join(" ".join(words) for words in settings.commands),
        "template": f"checksum {template_crc:08x}",
        "readings": [described(OBJECTIVE, settings.value), *constraint_readings],
        "limits": [limits.describe() for _, limits in settings.constraints.values()],
    }
    if needed_outputs:
        identity["outputs"] = {name: described(name, settings.outputs[name]) for name in needed_outputs}
    if groups:
        identity["simulated"] = {
            group.spec.name: group.describe()
            | settings.group_cases.get(group.spec.name, CaseChoice()).describe()
            for group in groups
        }
    if held_back := [group.observations for group in groups if group.is_held_back]:
        identity["held_back"] = {observations.name: observations.describe() for observations in held_back}
    if settings.cases:
        identity["cases"] = {
            case: {name: _plain(constant) for name, constant in constants.items()}
            for case, constants in settings.cases.items()
        }
    if settings.objective_names:
        readings = {**settings.outputs, **settings.objectives}
        identity["objectives"] = {name: described(name, reading) for name, reading in readings.items()}
        identity["observed"] = dict(settings.observed_objectives)
    if settings.pest:
        identity["pest"] = _described_setup(settings.pest)

    delimiters = [list(settings.delimiters)]
    delimiters += [list(entry.delimiters or settings.delimiters) for entry in settings.templates]
    if any(tuple(pair) != BRACES for pair in delimiters):
        identity["delimiters"] = delimiters
    return identity


def _described_setup(setup: PestSetup) -> dict[str, Any]:
    style = setup.number_style
    numbers = json.dumps([dict(style.scalings), style.allows_exponents, style.pads_with_zeros])
    start = json.dumps(dict(setup.preference.start))
    return {
        "scales and offsets": f"checksum {zlib.crc32(numbers.encode()):08x}",
        "initial values": f"checksum {zlib.crc32(start.encode()):08x}",
        "phimlim": setup.preference.target_phi,
    }


def changes_of_input(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return what differs, between two identities, in what the program is given."""
    labels = {"name": "the command", "template": "a template", "delimiters": "delimiters", "cases": "[cases]"}
    return [label for key, label in labels.items() if old.get(key) != new.get(key)]


def reads_alike(
    old_problem: Mapping[str, Any], new: Mapping[str, Any], groups: Sequence[Observations]
) -> bool:
    """Return whether a stored problem has read the same values as a program with this identity and groups."""
    old = old_problem["objective"]
    as_stored = json.loads(json.dumps(new))
    if any(old.get(key) != as_stored.get(key) for key in ("readings", "outputs", "simulated", "objectives")):
        return False
    present = {group.name: group.describe() for group in groups}
    return _rows_of(old_problem.get("observations") or {}) == _rows_of(present)


def _rows_of(groups: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return what identifies the rows of each described group: their positions, or else their values."""
    return [(name, group["at"] or group["measured"]) for name, group in groups.items()]


def _plain(constant: Any) -> Any:
    """Return a constant as JSON can hold it."""
    return constant.isoformat() if isinstance(constant, dt.date | dt.time) else constant
