"""A control file's settings: its control data, its regularisation section, and the options of PEST++.

Each is used, refused because it would make another problem of the set-up, or passed over.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ppso_mpi.pest.control.sections import SECTIONS_PASSED_OVER, Section, Sections
from ppso_mpi.pest.lines import Line, legible, quoted

# The names of the values on each line. Further ones are optional, and go by their line.
_CONTROL_DATA = (
    "rstfle pestmode",
    "npar nobs npargp nprior nobsgp",
    "ntplfle ninsfle precis dpoint numcom",
    "rlambda1 rlamfac phiratsuf phiredlam numlam",
    "relparmax facparmax facorig",
    "phiredswh",
    "noptmax phiredstp nphistp nphinored relparstp nrelpar",
    "icov icor ieig",
)
_REGULARISATION = ("phimlim phimaccept fracphim", "wfinit wfmin wfmax", "wffac wftol iregadj")
_OPTION = re.compile(
    r"""[\s,+]* (?P<name> \w+ ) \s* \( (?P<value> "[^"]*" | '[^']*' | [^)]* ) \)""", re.VERBOSE
)
_TRUE = ("true", "t", "1", "yes")
_FALSE = ("false", "f", "0", "no")

_MODES = {"estimation": False, "regularisation": True, "regularization": True, "regul": True}
_MANAGEMENT = "optimises management, which is not a calibration. Use a config file with [constraints]"
_ASSIMILATION = "assimilates data in cycles, which is not supported. Use PESTPP-DA"
_REFUSED = {
    "opt_dec_var_groups": _MANAGEMENT,
    "opt_decision_variable_groups": _MANAGEMENT,
    "opt_obj_func": _MANAGEMENT,
    "opt_objective_function": _MANAGEMENT,
    "opt_constraint_groups": _MANAGEMENT,
    "opt_direction": _MANAGEMENT,
    "mou_objectives": "seeks a front, which is not a calibration. Use a config file with [objectives]",
    "da_parameter_cycle_table": _ASSIMILATION,
    "da_observation_cycle_table": _ASSIMILATION,
    "da_weight_cycle_table": _ASSIMILATION,
}
# They only describe the file, so that passing over them is not worth a mention.
_COUNTS = ("npargp", "nobsgp", "numcom")


class Setting(NamedTuple):
    """A value as it is written, and its line."""

    line: Line
    text: str


class Options:
    """All settings of a control file, by their names in lower case. It notes which have been asked for."""

    def __init__(self, sections: Sections) -> None:
        self._settings: dict[str, Setting] = {}
        self._used = set(_COUNTS)
        self._sections_passed_over = [title for title in sections.by_title if title in SECTIONS_PASSED_OVER]
        control_data = sections.by_title.get("control data")
        if control_data is None or control_data.form != "keyword":
            self._add_control_data(sections.required("control data"))
        else:
            self._settings.update(map(_keyword, control_data.lines))
        if regularisation := sections.by_title.get("regularisation"):
            self._settings.update(_by_position(regularisation, _REGULARISATION))
        for line in sections.option_lines:
            self._settings.update(_options_on(line))
        self._refuse_other_problems(sections)

    def _add_control_data(self, section: Section) -> None:
        self._settings.update(_by_position(section, _CONTROL_DATA))
        for name in ("pestmode", "nprior", "ninsfle"):
            if name not in self._settings:
                place = next(k for k, names in enumerate(_CONTROL_DATA) if name in names)
                line = section.lines[min(place, len(section.lines) - 1)]
                raise line.error(
                    f"line {place + 1} of the control data must give {_CONTROL_DATA[place].upper()}."
                )
        for line in section.lines:
            if "obsreref" in line.text.lower().replace("noobsreref", ""):
                raise line.error("observation re-referencing (obsreref) is not supported. Use PEST.")

    def _refuse_other_problems(self, sections: Sections) -> None:
        for name, reason in _REFUSED.items():
            if name in self._settings:
                raise self._settings[name].line.error(f"{name} {reason}, or remove it to calibrate.")
        if self.switch("tie_by_group"):
            raise self._settings["tie_by_group"].line.error(
                "tie_by_group is not supported. Tie the parameters in the parameter data instead."
            )
        if section := sections.by_title.get("svd assist"):
            raise section.header.error(
                "SVD-assist, with its super parameters, is not supported. Run the base control file instead."
            )

    def get(self, name: str) -> Setting | None:
        """Return a setting, if the file has it. From now on it does not count as passed over."""
        self._used.add(name)
        return self._settings.get(name)

    def count(self, name: str) -> int | None:
        setting = self.get(name)
        return setting.line.whole(name.upper(), setting.text) if setting else None

    def switch(self, name: str, default: bool = False) -> bool:
        setting = self.get(name)
        if setting is None:
            return default
        word = setting.text.strip().lower()
        if word not in _TRUE + _FALSE:
            raise setting.line.error(f"{name} must be true or false, not {quoted(setting.text)}.")
        return word in _TRUE

    def regularisation_mode(self) -> Line | None:
        """Return the line that asks for regularisation, or None if the mode is estimation."""
        setting = self.get("pestmode")
        if setting is None:
            return None
        mode = setting.text.lower()
        if mode not in _MODES:
            raise setting.line.error(
                f"PESTMODE {quoted(setting.text)} is not supported. Use estimation or regularisation."
            )
        return setting.line if _MODES[mode] else None

    def passed_over(self) -> list[str]:
        """Return the sections and the settings that nothing has asked for, as `check` lists them."""
        sections = [f"* {title}" for title in self._sections_passed_over]
        return sections + [
            legible(f"{name}={setting.text}")
            for name, setting in self._settings.items()
            if name not in self._used
        ]


def _by_position(section: Section, names_by_line: tuple[str, ...]) -> Iterator[tuple[str, Setting]]:
    for line, names in zip(section.lines, map(str.split, names_by_line)):
        words = line.words()
        for name, word in zip(names, words):
            yield name, Setting(line, word)
        if further := words[len(names) :]:
            yield f"after {names[-1]}", Setting(line, ",".join(further))


def _keyword(line: Line) -> tuple[str, Setting]:
    name, *rest = line.text.split(maxsplit=1)
    if not rest:
        raise line.error(f"the keyword {quoted(name)} has no value. Give it one.")
    return name.lower(), Setting(line, _unquoted(rest[0]))


def _options_on(line: Line) -> Iterator[tuple[str, Setting]]:
    """Yield the options of a line such as `++ name(value) other(1,2)`."""
    rest = line.text.removeprefix("++")
    while match := _OPTION.match(rest):
        yield match["name"].lower(), Setting(line, _unquoted(match["value"]))
        rest = rest[match.end() :]
    if rest.strip() and not rest.lstrip().startswith("#"):
        raise line.error(f"{quoted(rest.strip())} is not an option. Write it as ++name(value).")


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text
