import ast
import collections
import functools
import graphlib
import re

import pytest
from support import ROOT

PACKAGE = ROOT / "ppso_mpi"
LAYERS = """
    cli config studies report parts ask_tell api engine readback ledger goals results settings storage
    algorithms parallel models tables pest readings functions problem swarm
    text signals checks errors messages version
""".split()  # noqa: SIM905
ONLY_IMPORTER = {"matplotlib": "report", "moocore": "problem", "h5py": "storage", "mpi4py": "parallel"}


@functools.cache
def modules():
    """Each module's name within the package, and its syntax tree. The package's own __init__ is the top."""
    found = []
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).with_suffix("").parts
        if not name[0].startswith("__"):
            found.append((name[: -1 if name[-1] == "__init__" else None], ast.parse(path.read_text())))
    return found


def imports():
    """Also those inside functions and under TYPE_CHECKING."""
    for module, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, tuple(f"{prefix}{alias.name}".split("."))) for alias in node.names)


def test_imports_point_down():
    ours = {(module[0], name[1]) for module, name in imports() if name[0] == "ppso_mpi"}
    assert len(ours) > 30
    assert not [(layer, target) for layer, target in ours if LAYERS.index(target) < LAYERS.index(layer)]


def test_no_imports_go_in_a_circle():
    graph = {module: set() for module, _ in modules()}
    for module, name in imports():
        if name[0] == "ppso_mpi":
            graph[module].add(name[1:] if name[1:] in graph else name[1:-1])
    assert sum(map(len, graph.values())) > 300
    graphlib.TopologicalSorter(graph).prepare()


def test_each_heavy_library_has_one_importer():
    found = {(name[0], module[0]) for module, name in imports() if name[0] in ONLY_IMPORTER}
    assert found == set(ONLY_IMPORTER.items())


def test_settings_and_state_are_declared_not_scraped():
    calls = [node for _, tree in modules() for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {node.func.id for node in calls if isinstance(node.func, ast.Name)}
    assert "len" in called
    assert not called & {"locals", "vars", "eval", "exec"}


# What belongs to one kind of goal: its modules, and the words for it.
MODULES_OF_A_GOAL = {"best_point", "fit", "front", "misfit", "misfits", "dominance", "objectives", "KINDS"}
WORDS_OF_A_GOAL = {
    "fit",
    "fitted",
    "misfit",
    "residuals",
    "series",
    "front",
    "pareto",
    "objectives",
    "best_point",
}
TEST_OF_TYPE = r"(isinstance|type|hasattr|getattr)\([\w.]*(goal|answer|result)\b"


def questions_about_the_goal(tree):
    """The places where code names a kind of goal, or asks a goal or an answer for its kind."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            imported = {*node.module.split("."), *(alias.name for alias in node.names)}
            yield from imported & MODULES_OF_A_GOAL
        elif isinstance(node, ast.Name | ast.Attribute):
            name = node.id if isinstance(node, ast.Name) else node.attr
            yield from {name.lower(), *name.lower().split("_")} & WORDS_OF_A_GOAL
            if ast.unparse(node).endswith(("goal.name", "settings.goal", "__class__")):
                yield ast.unparse(node)
        elif isinstance(node, ast.Constant) and node.value in ("goal", *WORDS_OF_A_GOAL):
            yield node.value
        elif isinstance(node, ast.Call) and re.match(TEST_OF_TYPE, ast.unparse(node)):
            yield ast.unparse(node)


def test_the_engine_and_the_ledger_never_ask_which_goal_they_have():
    checked = {name: tree for name, tree in modules() if name[0] in ("engine", "ledger", "ask_tell")}
    assert len(checked) > 30
    questions = {name: list(questions_about_the_goal(tree)) for name, tree in checked.items()}
    assert not {name: found for name, found in questions.items() if found}


@pytest.mark.parametrize(
    "code",
    [
        "if traits.is_fit: pass",
        "if settings.objectives: pass",
        "if settings.goal == other: pass",
        "if self.goal.name != other: pass",
        "isinstance(ledger.answer, other)",
        "from ppso_mpi.goals.front.archive import LARGEST_FRONT",
        "arrays[SERIES]",
    ],
)
def test_such_a_question_would_be_noticed(code):
    assert list(questions_about_the_goal(ast.parse(code)))


def test_no_folder_is_crowded():
    sizes = collections.Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert max(sizes.values()) <= 15


def test_the_tests_mirror_the_package():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    # The old releases' files, and tests that other programs start.
    of_their_own = ("releases", "ranks", "browser", "cluster")
    assert not [
        folder for folder in folders if not (PACKAGE / folder).is_dir() and folder.name not in of_their_own
    ]
    layers = {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
    assert layers <= {folder.parts[0] for folder in folders if folder.parts}
