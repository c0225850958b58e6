"""Follows a user's code to the objects that it can reach."""

import gc
import logging
import sys
import types
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import numpy as np

from paretolab.common.loading.modules import is_installed
from paretolab.common.util.reachable import reachable

# A problem's file is loaded under this name.
MODULE_NAME = "paretolab.common.loading.problem_file"
_UNCHANGING = (
    *(str, bytes, int, float, complex, range, PurePath, types.NoneType, types.CodeType),
    *(np.generic, np.dtype, np.ufunc, logging.Logger),  # a logger changes no result
)


def is_users(owner: Any) -> bool:
    """Whether a function, a class or a module is the user's own, and not an installed one."""
    is_module = isinstance(owner, types.ModuleType)
    name = owner.__name__ if is_module else getattr(owner, "__module__", None) or ""
    if isinstance(owner, types.FunctionType):  # a wrapper takes the `__module__` of what it wraps
        name = owner.__globals__.get("__name__") or ""
    if name in (MODULE_NAME, "__main__"):
        return True
    package = name.partition(".")[0]
    if package == "paretolab" or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None)
    file = getattr(sys.modules.get(name), "__file__", None) or file
    return not is_installed(file or "")


def names_in(code: types.CodeType) -> set[str]:
    """The globals, attributes and modules that the code names, also in its inner functions."""
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(names_in, inner))


def globals_named(function: types.FunctionType) -> dict[str, object]:
    """The globals that a function names, and the user's modules that it imports when called."""
    found: dict[str, object] = {}
    for name in sorted(names_in(function.__code__)):
        if name in function.__globals__ and name not in ("__name__", "__builtins__"):
            found[name] = function.__globals__[name]
        elif (module := sys.modules.get(name)) and is_users(module):
            found[name] = module
    return found


def objects_reached(values: Iterable[object]) -> dict[int, object]:
    """The objects that these values hold or name, by their ids, except those that cannot change.

    It goes through the user's functions, classes and modules, and stops at installed ones.
    """
    found = reachable(_changeable(values), lambda value: _changeable(_held_by(value)))
    return {id(value): value for value in found}


def _changeable(values: Iterable[object]) -> list[object]:
    return [value for value in values if not isinstance(value, _UNCHANGING)]


def _held_by(value: Any) -> Iterable[object]:
    if isinstance(value, types.FunctionType):
        named = globals_named(value).values() if is_users(value) else ()
        return (*named, value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value))
    if isinstance(value, types.ModuleType | type):
        if not is_users(value):
            return ()
        members = vars(value).items()
        own = [each for name, each in members if not name.startswith("__") or callable(each)]
        return (*own, *getattr(value, "__bases__", ()))
    if isinstance(value, types.BuiltinFunctionType):  # such as a dictionary's `update`
        return () if isinstance(value.__self__, types.ModuleType) else (value.__self__,)
    if isinstance(value, np.ndarray):
        return (value.base, *(value.flat if value.dtype.hasobject else ()))
    return gc.get_referents(value)
