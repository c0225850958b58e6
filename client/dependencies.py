"""Finds the files that a problem needs on another PC."""

import ast
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from paretolab.common import limits
from paretolab.common.errors import InputError


def with_siblings(folder: Path, files: Iterable[Path]) -> set[Path]:
    """The files, and the modules in `folder` that they import, even inside functions."""
    found, queue = set(), list(files)
    while queue:
        path = queue.pop()
        if path not in found:
            found.add(path)
            queue += _imported_files(folder, path) if path.suffix == ".py" else []
    return found


def _imported_files(folder: Path, path: Path) -> Iterator[Path]:
    with contextlib.suppress(SyntaxError, ValueError, OSError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield from _module_files(folder, alias.name)
            elif isinstance(node, ast.ImportFrom):
                start = path.parents[node.level - 1] if node.level else folder
                for alias in node.names if start.is_relative_to(folder) else ():
                    yield from _module_files(start, f"{node.module or ''}.{alias.name}")


def _module_files(folder: Path, dotted: str) -> Iterator[Path]:
    """The file of each package on the way to a module, and the module's own."""
    if dotted.partition(".")[0] == "paretolab":
        return
    for part in filter(None, dotted.split(".")):
        folder = folder / part
        yield from filter(Path.is_file, [folder / "__init__.py", folder.with_suffix(".py")])


def declared_files(folder: Path, patterns: Iterable[str]) -> set[Path]:
    """The files that `files=[...]` names: each entry is a file, a folder or a glob pattern."""
    found: set[Path] = set()
    for pattern in patterns:
        named = folder / pattern.replace("\\", "/")
        if ".." in named.parts or not named.is_relative_to(folder):
            raise InputError(
                f"The data file {pattern!r} lies outside {folder}. Move it beside the problem."
            )
        relative = str(named.relative_to(folder))
        matches = [named] if named.exists() else list(folder.glob(relative))
        if not matches:
            raise InputError(f"The data file {pattern!r} is not in {folder}. Check its name.")
        for match in matches:
            for path in match.rglob("*") if match.is_dir() else [match]:
                if path.is_file() and "__pycache__" not in path.parts:
                    found.add(path)
                    limits.require_between(
                        "The number of files", len(found), 0, limits.PROBLEM_FILES
                    )
    return found
