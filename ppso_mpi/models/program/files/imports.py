"""The user's own modules that a Python script imports, since an edit to one changes the program."""

import ast
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path


def imported_neighbours(script: Path) -> list[Path]:
    """Return the files in and below a script's folder that it imports, directly or through each other."""
    found = [script]
    for importer in found:  # it grows meanwhile
        for path in _files_imported_by(importer, script.parent):
            if path not in found and path.is_file():
                found.append(path)
    return found[1:]


def _files_imported_by(importer: Path, top_folder: Path) -> Iterator[Path]:
    """Yield each file that an import statement could mean."""
    for node in ast.walk(_parsed(importer)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_of(top_folder, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(importer.parents):
            folder = importer.parents[node.level - 1] if node.level else top_folder
            for alias in node.names:
                yield from _files_of(folder, f"{node.module or ''}.{alias.name}")


def _files_of(folder: Path, dotted_name: str) -> Iterator[Path]:
    for part in filter(None, dotted_name.split(".")):
        yield folder / f"{part}.py"
        folder = folder / part
        yield folder / "__init__.py"


def _parsed(path: Path) -> ast.Module:
    """Return a file's syntax tree, or an empty one. Running the script will tell of any fault in it."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(path.read_bytes())
    return ast.Module(body=[], type_ignores=[])
