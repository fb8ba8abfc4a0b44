import ast
import graphlib

from support import ROOT

PACKAGE = ROOT / "ppso_mpi"
LAYERS = """
    cli config studies report parts ask_tell api engine readback ledger goals results settings storage
    algorithms parallel models tables readings functions problem swarm
    text signals messages checks errors version
""".split()  # noqa: SIM905
ONLY_IMPORTER = {"matplotlib": "report", "moocore": "problem", "h5py": "storage", "mpi4py": "parallel"}


def modules():
    """Each module's name within the package, and its syntax tree. The package's own __init__ is the top."""
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).with_suffix("").parts
        if not name[0].startswith("__"):
            yield name[: -1 if name[-1] == "__init__" else None], ast.parse(path.read_text())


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
