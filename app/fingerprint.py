"""A digest of a function that changes when its code does, and not from run to run as a pickle's."""

import contextlib
import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from paretolab.common.bundle import digest_of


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
        yield from _parts(value.__func__, seen, module)
    elif isinstance(value, types.FunctionType):
        if module in (None, value.__module__):
            for part in (value.__code__, value.__defaults__, *_values_read(value)):
                yield from _parts(part, seen, value.__module__)
    elif hasattr(value, "__wrapped__"):
        yield from _parts(value.__wrapped__, seen, module)
    elif module is None:
        methods = [each for each in vars(type(value)).values() if callable(each)]
        yield type(value).__name__
        yield from _parts(tuple(methods), seen, type(value).__module__)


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
