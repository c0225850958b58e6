"""Loads pickled problems, also those of releases whose modules have since moved."""

import importlib
import io
import pickle
import types
from typing import Any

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


def unpickle(content: bytes) -> Problem:
    problem: Problem = _Unpickler(io.BytesIO(content)).load()
    return problem


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _import_module
        return super().find_class(_present_name(module), name)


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
