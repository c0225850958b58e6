"""Finds the files that a problem needs on another PC."""

import ast
import contextlib
import functools
import glob
import importlib.util
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.util.reachable import reachable


def with_imports(roots: Sequence[Path], files: Iterable[Path]) -> set[Path]:
    """The files, and the modules under `roots` that they import, even inside functions."""
    return set(reachable(files, lambda path: _imported_files(roots, path), key=Path))


def _imported_files(roots: Sequence[Path], path: Path) -> Iterator[Path]:
    if path.suffix != ".py":
        return
    with contextlib.suppress(SyntaxError, ValueError, OSError):
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield from _absolute(roots, alias.name, tree)
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    dotted = f"{node.module or ''}.{alias.name}"
                    if node.level:
                        yield from _relative(roots, dotted, path.parents[node.level - 1])
                    else:
                        yield from _absolute(roots, dotted, tree)


def _relative(roots: Sequence[Path], dotted: str, package: Path) -> Iterator[Path]:
    if any(package.is_relative_to(root) for root in roots):
        yield from _module_files(package, dotted)


def _absolute(roots: Sequence[Path], dotted: str, importer: ast.AST) -> list[Path]:
    top = dotted.partition(".")[0]
    if top == "paretolab":
        return []
    for root in roots:
        if files := list(_module_files(root, dotted)):
            return files
    with contextlib.suppress(ImportError, ValueError):
        if importlib.util.find_spec(top):
            return []
    # The function may add a folder to sys.path only when it is called. Its name is in the code.
    texts = {node.value for node in ast.walk(importer) if isinstance(node, ast.Constant)}
    names = [
        text for text in texts if isinstance(text, str) and text.isprintable() and len(text) < 100
    ]
    folders = (
        os.path.normpath(base / name) for base in (roots[0], roots[0].parent) for name in names
    )
    nearby = (Path(each) for each in sorted(folders) if Path(each).is_relative_to(roots[0].parent))
    return [file for folder in nearby for file in _module_files(folder, dotted)]


def _module_files(folder: Path, dotted: str) -> Iterator[Path]:
    """The file of each package on the way to a module, and the module's own."""
    for part in filter(None, dotted.split(".")):
        folder = folder / part
        yield from filter(Path.is_file, [folder / "__init__.py", folder.with_suffix(".py")])


def declared_files(folder: Path, patterns: Iterable[str]) -> set[Path]:
    """The files and empty folders that `files=[...]` names, by files, folders or glob patterns."""
    found: set[Path] = set()
    for pattern in patterns:
        named = folder / pattern.replace("\\", "/")
        if ".." in named.parts or not named.is_relative_to(folder):
            raise InputError(
                f"The data file {pattern!r} lies outside {folder}. Move it beside the problem, "
                "or link it there."
            )
        relative = str(named.relative_to(folder))
        # Path.glob would skip linked folders.
        matching = functools.partial(
            glob.glob, root_dir=folder, recursive=True, include_hidden=True
        )
        matches = [relative] if named.exists() else matching(relative)
        if not matches:
            raise InputError(f"The data file {pattern!r} is not in {folder}. Check its name.")
        for path in (each for match in matches for each in _contents(folder / match, ())):
            found.add(path)
            caps.require_between("The number of files", len(found), 0, caps.PROBLEM_FILES)
    return found


def _contents(path: Path, within: tuple[Path, ...]) -> Iterator[Path]:
    if "__pycache__" in path.parts:
        return
    if not path.exists():
        raise InputError(f"{path} is a link that leads nowhere. Mend or remove it.")
    if path.is_file():
        yield path
    elif path.is_dir():
        if (real := path.resolve()) in within:
            raise InputError(f"{path} links to a folder that contains it. List the files instead.")
        entries = [each for entry in path.iterdir() for each in _contents(entry, (*within, real))]
        yield from entries or [path]
