"""Reads from a Python file which of its names take their values from outside the program."""

import ast
import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path

# What differs from run to run or from PC to PC, or is loaded from a file.
_SOURCES = """time datetime perf_counter uuid uuid4 getpid tempfile mkdtemp os sys shutil platform
    socket multiprocessing __file__ Path environ getenv which cpu_count open load loadtxt"""
OF_THE_PC = set(_SOURCES.split())


def names_from(file: str | Path, sources: Collection[str]) -> set[str]:
    """Those that are assigned something that uses one of the sources, also by way of each other."""
    found: set[str] = set()
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        assignments = list(_assignments(ast.parse(Path(file).read_bytes())))
        own = {name for target, _ in assignments for name in _names(target)}
        for target, value in assignments:
            calls = [each.func for each in ast.walk(value) if isinstance(each, ast.Call)]
            used = (_names(value) - own) | {getattr(each, "attr", "") for each in calls}
            if used.intersection(sources) or _names(value) & found:
                found |= {target.id} if isinstance(target, ast.Name) else set()
    return found


def _assignments(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each target with its value, outside functions and classes."""
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            parts = getattr(target, "elts", [target])
            values = getattr(node.value, "elts", ())
            values = values if len(values) == len(parts) > 1 else [node.value] * len(parts)
            yield from zip(parts, values, strict=True)
    elif not isinstance(node, ast.FunctionDef | ast.ClassDef):
        for child in ast.iter_child_nodes(node):
            yield from _assignments(child)


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
