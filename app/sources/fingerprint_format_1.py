"""The digest of a function that run folders of format 1 hold. It must never change."""

import contextlib
import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from paretolab.common.protocol.bundle import digest_of

# The attributes that count. Other objects, such as a logger, are not part of the problem.
_SETTINGS = (str, int, float, tuple, np.generic, np.ndarray, types.FunctionType, functools.partial)
_CONSTRUCTORS = ("__init__", "__post_init__")
KEY = "the function"


def fingerprint_of(function: object) -> str:
    return digest_of(repr(list(_Format1Walk().parts(function, None))).encode())


class _Format1Walk:
    """Visits the code and the constants that a function depends on within its own module.

    Lists, dictionaries, and names and attributes that the code assigns to are left out: those
    hold counters and caches, which differ from run to run.
    """

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._assigned_attributes: set[str] = set()

    def parts(self, value: Any, module: str | None) -> Iterator[object]:
        if isinstance(value, str | bytes | int | float | complex | np.generic | None):
            yield value
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield digest_of(value.tobytes())
        elif isinstance(value, frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, tuple):
            for item in value:
                yield from self.parts(item, module)
        elif isinstance(value, types.CodeType):
            yield value.co_code, value.co_names
            yield from self.parts(value.co_consts, module)
        elif id(value) not in self._seen:
            self._seen.add(id(value))
            yield from self._object(value, module)

    def _object(self, value: Any, module: str | None) -> Iterator[object]:
        if isinstance(value, functools.partial):
            yield from self.parts((value.func, value.args, tuple(value.keywords.items())), module)
        elif isinstance(value, types.MethodType):
            yield from self.parts((value.__func__, value.__self__), module)
        elif isinstance(value, types.FunctionType):
            if module in (None, value.__module__):
                self._note_assignments(value)
                reads = (value.__code__, value.__defaults__, *_values_read(value))
                yield from self.parts(reads, value.__module__)
        elif hasattr(value, "__wrapped__"):
            yield from self.parts(value.__wrapped__, module)
        elif isinstance(value, type):
            if module in (None, value.__module__):
                yield from self._class(value)
        elif module in (None, type(value).__module__):
            yield from self._class(type(value))
            yield from self.parts(tuple(self._settings(value)), module)

    def _note_assignments(self, function: types.FunctionType) -> None:
        if function.__name__ not in _CONSTRUCTORS:
            steps = _instructions(function.__code__)
            self._assigned_attributes |= {s.argval for s in steps if s.opname == "STORE_ATTR"}

    def _class(self, kind: type) -> Iterator[object]:
        yield kind.__name__
        members = list(_members(kind))
        for _, _, member in members:
            if isinstance(member, types.FunctionType):
                self._note_assignments(member)
        for module, name, member in members:
            is_bookkeeping = name.startswith("__") and not callable(member)  # such as line numbers
            if name not in self._assigned_attributes and not is_bookkeeping:
                yield from self.parts(member, module)

    def _settings(self, instance: object) -> Iterator[object]:
        """What only the constructor sets, such as the load in `Truss(load=5)`."""
        for name, value in getattr(instance, "__dict__", {}).items():
            if isinstance(value, list):
                yield from (item for item in value if isinstance(item, types.FunctionType))
            elif name not in self._assigned_attributes and isinstance(value, _SETTINGS):
                yield value


def _members(kind: type) -> Iterator[tuple[str, str, Any]]:
    """Module, name and value, for the class and its bases from its own module or the script."""
    for base in kind.__mro__:
        if base.__module__ in (kind.__module__, "__main__"):
            for name, member in vars(base).items():
                if isinstance(member, staticmethod | classmethod):
                    member = member.__func__
                yield base.__module__, name, member.fget if isinstance(member, property) else member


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
