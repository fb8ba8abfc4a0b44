import ast

from support import ROOT

LAYERS = [
    *("cli", "studies", "report", "parts", "ask_tell", "api", "engine", "storage", "algorithms"),
    *(
        "parallel",
        "models",
        "functions",
        "problem",
        "swarm",
        "text",
        "signals",
        "checks",
        "errors",
        "version",
    ),
]
ONLY_IMPORTER = {"matplotlib": "report", "h5py": "storage", "mpi4py": "parallel"}


def imports():
    package = ROOT / "ppso_mpi"
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if not layer.startswith("__") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, f"{prefix}{alias.name}".split(".")) for alias in node.names)


def test_imports_point_down():
    ours = {(layer, name[1]) for layer, name in imports() if name[0] == "ppso_mpi"}
    assert len(ours) > 30
    assert not [(layer, target) for layer, target in ours if LAYERS.index(target) < LAYERS.index(layer)]


def test_each_heavy_library_has_one_importer():
    found = {(name[0], layer) for layer, name in imports() if name[0] in ONLY_IMPORTER}
    assert found == set(ONLY_IMPORTER.items())
