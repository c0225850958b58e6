"""Finds what a script has set up besides its function, which a slot's own imports would lack."""

import argparse
import ast
import contextlib
import logging
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common.loading.unpickling import LogFile, ModuleValue

DEEPEST = 8  # levels of containers in a value that travels
# The sources of what differs from run to run or from PC to PC, or is loaded from a file.
_SOURCES = """time datetime perf_counter uuid uuid4 getpid tempfile mkdtemp os sys shutil platform
    socket multiprocessing __file__ Path environ getenv which cpu_count open load loadtxt"""
OF_THE_PC = set(_SOURCES.split())


def module_values(modules: Mapping[str, Path], script: str) -> Iterator[ModuleValue]:
    """The data in these modules and their classes, as after `model.LOAD = 2`.

    What a module takes from its PC is left for each PC to take, unless the script may have set it.
    """
    for module, file in modules.items():
        of_the_pc = _names_set_from_the_pc(file)
        code = script + file.read_text(encoding="utf-8", errors="replace")
        for name, value in list(vars(sys.modules[module]).items()):
            if name in of_the_pc and _may_be_the_pcs(value) and not _may_be_set(name, code):
                continue
            is_class = isinstance(value, type) and value.__module__ == module
            parts = vars(value) if is_class and not hasattr(value, "__members__") else {}
            named = {name: value} | {f"{name}.{key}": each for key, each in parts.items()}
            for path, each in named.items():
                is_special = path.rpartition(".")[2].startswith(("__", "_field"))
                if not is_special and _is_data(each, modules, DEEPEST):
                    yield ModuleValue(module, path, each)


def _may_be_the_pcs(value: Any) -> bool:
    """A path, a name or a count may be. Measurements that were loaded from a file are not."""
    if isinstance(value, dict):
        return any(isinstance(each, str | Path) for each in value.values())
    if isinstance(value, list | tuple):
        return any(isinstance(each, str | Path) for each in value)
    return not isinstance(value, np.ndarray)


def _may_be_set(name: str, code: str) -> bool:
    """Whether any code assigns the name from outside or as a global, or writes into its value."""
    from_outside = rf"\.{name}\b(\[.*\]|\.\w+)* *[-+*/|]?=[^=]"
    into_it = rf"\b{name}(\[.*\] *[-+*/]?=[^=]|\.(update|append|extend|setdefault)\()"
    return bool(re.search(rf"{from_outside}|{into_it}|\bglobal\b.*\b{name}\b", code))


def _is_data(value: Any, modules: Mapping[str, Path], depth: int) -> bool:
    if isinstance(value, int | float | complex | str | bytes | Path | np.generic | None):
        return True
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = list(value)
    elif type(value) in (types.SimpleNamespace, argparse.Namespace) or (
        type(value).__module__ in modules and hasattr(value, "__dict__")
    ):
        parts = list(vars(value).values())
    else:
        return False
    return depth > 0 and all(_is_data(part, modules, depth - 1) for part in parts)


def log_files() -> Iterator[LogFile]:
    """The files to which the script's loggers write."""
    others = logging.root.manager.loggerDict.values()
    for logger in (logging.root, *(each for each in others if isinstance(each, logging.Logger))):
        for handler in logger.handlers:
            if isinstance(handler, logging.FileHandler) and Path(handler.baseFilename).is_file():
                level = max(logger.getEffectiveLevel(), handler.level)
                layout = getattr(handler.formatter, "_fmt", None)
                layout = layout if layout and "%(" in layout else None
                yield LogFile(logger.name, Path(handler.baseFilename).name, level, layout)


def _names_set_from_the_pc(file: Path) -> set[str]:
    """A module's globals whose values use something `OF_THE_PC`, also by way of each other."""
    found: set[str] = set()
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        assignments = list(_assignments(ast.parse(file.read_bytes())))
        own = {name for target, _ in assignments for name in _names(target)}
        for target, value in assignments:
            calls = [each.func for each in ast.walk(value) if isinstance(each, ast.Call)]
            used = (_names(value) - own) | {getattr(each, "attr", "") for each in calls}
            if isinstance(target, ast.Name) and (used & OF_THE_PC or _names(value) & found):
                found.add(target.id)
    return found


def _assignments(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each target with its value, outside functions and classes."""
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        for target in targets:
            parts = getattr(target, "elts", [target])
            values = getattr(node.value, "elts", ())
            if len(parts) > 1 and len(values) == len(parts):  # as in `a, b = 1, 2`
                yield from zip(parts, values, strict=True)
            else:
                yield from ((part, node.value) for part in parts)
    elif not isinstance(node, ast.FunctionDef | ast.ClassDef):
        for child in ast.iter_child_nodes(node):
            yield from _assignments(child)


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
