"""List the public surface of whichever ppso_mpi is imported, one fact to a line.

At a release, add its list to the data: python tests/releases/surface.py > tests/data/release-N-surface.txt
"""

import contextlib
import dataclasses
import inspect
import io
import re
import tempfile
from pathlib import Path

import ppso_mpi
import ppso_mpi.parts
from ppso_mpi.cli.main import main

# Each holds one unknown key, so that the refusal lists the keys which that table accepts.
CONFIG_TABLES = {
    "top": "zzz = 1",
    "variable": "[variables]\na = { zzz = 1 }",
    "constraint": "[constraints]\na = { zzz = 1 }",
    "program": "[program]\nzzz = 1",
    "value": "[program]\nvalue = { zzz = 1 }",
    "template": "[program]\ntemplate = [{ zzz = 1 }]",
    "copy": "[program]\ncopy = [{ zzz = 1 }]",
    "output": "[outputs]\na = { zzz = 1 }",
    "objective": "[objectives]\na = { zzz = 1 }",
    "observations": "[observations.a]\nzzz = 1",
    "measured": "[observations.a]\nmeasured = { zzz = 1 }",
    "simulated": "[observations.a]\nsimulated = { zzz = 1 }",
}
# Options that `list` leaves out, since they are renamed, each with a value that it took.
UNLISTED_OPTIONS = [("auto", "characters", "flock,cloud,refiner,sweeper,mutator")]


def printed_by(*words):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        main(list(words))
    return text.getvalue()


def arguments(name, function):
    """Each argument's name, its place if it can be given by place, and whether it can be left out."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name == "self":
            continue
        yield f"{name}({each.name})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name}) is number {place}"
        if each.default is not each.empty:
            yield f"{name}({each.name}) is optional"


def members(name, cls):
    yield from arguments(name, cls)
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls))
    for member in dir(cls):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(getattr(cls, member)):
                yield from arguments(f"{name}.{member}", getattr(cls, member))


def python_names():
    for module in (ppso_mpi, ppso_mpi.parts):
        for short_name in module.__all__:
            name = f"{module.__name__}.{short_name}"
            value = getattr(module, short_name)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                yield from arguments(name, value)


def what_a_part_is_given():
    seen = []

    class Onlooker(ppso_mpi.parts.Part):
        def act(self, swarms):
            seen.append(swarms)

    ppso_mpi.minimize("sphere", [(0, 1)], algorithm=ppso_mpi.parts.Algorithm(Onlooker()), steps=1, swarms=1)
    yield from (f"swarms.{name}" for name in vars(seen[0]) if not name.startswith("_"))
    yield from (f"swarms.state.{name}" for name in seen[0].state._fields)


def commands_and_flags():
    for command in re.findall(r"^    ([a-z]+)\b", printed_by("--help"), re.MULTILINE):
        yield f"command {command}"
        usage = printed_by(command, "--help").partition("\n\n")[0]
        yield from (f"command {command} {flag}" for flag in re.findall(r"--[a-z0-9-]+", usage))
        for choices in re.findall(r"\{([a-z,]+)\}", usage):
            yield from (f"command {command} {choice}" for choice in choices.split(","))


def algorithms_and_functions():
    algorithms, _, functions = printed_by("list").partition("Built-in functions")
    for name, rest in re.findall(r"^([a-z]\S*)(.*(?:\n .*)*)", algorithms, re.MULTILINE):
        yield f"algorithm {name}"
        yield from (f"algorithm {name} {option}" for option in re.findall(r"(\w+)=", rest))
    yield from (f"function {name}" for name in re.findall(r"^(\S+) +\+-", functions, re.MULTILINE))


def unlisted_options():
    """Each counts only if a run with it ends well."""
    for algorithm, option, value in UNLISTED_OPTIONS:
        with contextlib.suppress(ValueError):
            ppso_mpi.minimize("sphere", [(0, 1)], algorithm=algorithm, options={option: value}, steps=1)
            yield f"algorithm {algorithm} {option}"


def config_keys():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.toml")
        for table, text in CONFIG_TABLES.items():
            path.write_text(text)
            if known := re.search(r"'zzz'\..* Known: (.*)\.", printed_by(str(path))):
                yield from (f"config {table} {key}" for key in known[1].split(", "))


def surface():
    sources = (
        python_names,
        what_a_part_is_given,
        commands_and_flags,
        algorithms_and_functions,
        unlisted_options,
        config_keys,
    )
    return {line for source in sources for line in source()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
