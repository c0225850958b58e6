"""A digest of a function that changes when its code does, and not from run to run as a pickle's."""

import contextlib
import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from paretolab.common.bundle import digest_of

_SETTINGS = (str, int, float, tuple, np.generic, np.ndarray, types.FunctionType, functools.partial)


def fingerprint_of(function: object) -> str:
    return digest_of(repr(list(_parts(function, set()))).encode())


def _parts(value: Any, seen: set[int], module: str | None = None) -> Iterator[object]:
    """The code and the constants that a function depends on.

    Lists, dictionaries and names that the function assigns to are left out: those hold
    counters and caches, which differ from run to run.
    """
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield digest_of(value.tobytes())
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen, module)
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names
        yield from _parts(value.co_consts, seen, module)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _parts_of_callable(value, seen, module)


def _parts_of_callable(value: Any, seen: set[int], module: str | None) -> Iterator[object]:
    if isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, tuple(value.keywords.items())), seen, module)
    elif isinstance(value, types.MethodType):
        yield from _parts((value.__func__, value.__self__), seen, module)
    elif isinstance(value, types.FunctionType):
        if module in (None, value.__module__):
            for part in (value.__code__, value.__defaults__, *_values_read(value)):
                yield from _parts(part, seen, value.__module__)
    elif hasattr(value, "__wrapped__"):
        yield from _parts(value.__wrapped__, seen, module)
    elif isinstance(value, type):
        if module in (None, value.__module__):
            yield from _parts_of_class(value, seen)
    elif module in (None, value.__class__.__module__):
        yield from _parts_of_class(value.__class__, seen)
        yield from _parts(tuple(_settings_of(value)), seen, module)


def _parts_of_class(kind: type, seen: set[int]) -> Iterator[object]:
    yield kind.__name__
    changing = _changing_attributes(kind)
    for name, member in _members(kind):
        is_bookkeeping = name.startswith("__") and not callable(member)  # such as a line number
        if name not in changing and not is_bookkeeping:
            yield from _parts(member, seen, kind.__module__)


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """Those of the class and of its bases in the same module, with methods as plain functions."""
    for base in kind.__mro__:
        for name, member in vars(base).items() if base.__module__ == kind.__module__ else ():
            if isinstance(member, staticmethod | classmethod):
                yield name, member.__func__
            else:
                yield name, member.fget if isinstance(member, property) else member


def _changing_attributes(kind: type) -> set[str]:
    return {
        step.argval
        for name, member in _members(kind)
        if isinstance(member, types.FunctionType) and name not in ("__init__", "__post_init__")
        for step in _instructions(member.__code__)
        if step.opname == "STORE_ATTR"
    }


def _settings_of(instance: object) -> Iterator[object]:
    """The attributes that only its constructor sets, such as the load in `Truss(load=5)`."""
    changing = _changing_attributes(instance.__class__)
    for name, value in getattr(instance, "__dict__", {}).items():
        for item in value if isinstance(value, list) else ():
            if isinstance(item, types.FunctionType):
                yield item
        # Other objects are left out: a logger or a connection is not part of the problem.
        if name not in changing and isinstance(value, _SETTINGS):
            yield value


def _values_read(function: types.FunctionType) -> Iterator[object]:
    code = function.__code__
    instructions = list(_instructions(code))
    assigned = {
        step.argval for step in instructions if step.opname in ("STORE_GLOBAL", "STORE_DEREF")
    }
    for step in instructions:
        if step.opname == "LOAD_GLOBAL" and step.argval not in assigned:
            yield function.__globals__.get(step.argval)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # an empty cell
            if name not in assigned:
                yield cell.cell_contents


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
