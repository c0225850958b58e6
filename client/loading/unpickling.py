"""Loads pickled problems, also those of releases whose modules have since moved."""

import functools
import importlib
import pickle
import sys
import types
from pathlib import Path
from typing import Any, BinaryIO

from paretolab.common.problem.definition import Problem

# Every module whose names a released pickle can hold, and where those names are now.
MOVED = {
    "client.pymoo_problem": "client.loading.pymoo_adapter",
    "common.current": "common.problem.context",
    "common.problem": "common.problem.definition",
    "common.problems": "common.builtin_problems",
    "common.problems.builtin": "common.builtin_problems.base",
    "common.spec": "common.problem.spec",
    "common.variables": "common.problem.variables",
} | {
    f"common.problems.{family}": f"common.builtin_problems.{family}"
    for family in ("beams", "cec2007", "classic", "dtlz", "wfg", "zdt")
}


def unpickle(path: Path, module: types.ModuleType) -> Problem:
    """The script's functions and classes become `module`'s, so that they can be pickled by name.

    A process pool needs that. They were the script's, which is not run here.
    """
    with path.open("rb") as file:
        unpickler = _Unpickler(file, path.parent)
        problem: Problem = unpickler.load()
    for made in unpickler.made:
        name = getattr(made, "__qualname__", "")
        is_known = getattr(sys.modules.get(made.__module__), name, None) is made
        if name.isidentifier() and not is_known:
            made.__module__ = module.__name__
            setattr(module, name, made)
    return problem


def cached_function(function: Any, parameters: dict[str, Any]) -> Any:
    """How a script's `lru_cache` travels: empty."""
    return functools.lru_cache(**parameters)(function)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, home: Path) -> None:
        super().__init__(file)
        self._home = home
        self.made: list[Any] = []  # the functions and classes that travelled by value

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _import_module
        found = super().find_class(_present_name(module), name)
        makes = module.startswith("cloudpickle") and name.startswith(
            ("_make_function", "_make_skeleton")
        )
        return functools.partial(self._note, found) if makes or found is cached_function else found

    def _note(self, make: Any, *arguments: object) -> Any:
        self.made.append(make(*arguments))
        return self.made[-1]

    def persistent_load(self, saved: tuple[bool, list[str]]) -> str | Path:
        """A path or a text that had the script's folder between these pieces."""
        is_path, pieces = saved
        text = str(self._home).join(pieces)
        return Path(text) if is_path else text


def _present_name(module: str) -> str:
    package, _, rest = module.partition(".")
    return f"{package}.{MOVED.get(rest, rest)}" if package == "paretolab" and rest else module


def _import_module(name: str) -> types.ModuleType | None:
    """cloudpickle lists each of our modules whose name a function happens to use, as `initial`."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        if not name.startswith("paretolab."):
            raise
        return None
