"""Tells whether a function has a text in its code, or in the data that it names."""

import contextlib
import functools
import types
from collections.abc import Iterator, Mapping

MOST_VALUES = 10_000


def quotes(function: object, text: str) -> bool:
    """Whether this very text is a constant of the function, or of anything that it names."""
    queue, seen = [function], {id(function): function}
    while queue and len(seen) < MOST_VALUES:
        if isinstance(value := queue.pop(), str):
            if value == text:
                return True
            continue
        for part in _parts(value):
            if id(part) not in seen:
                seen[id(part)] = part
                queue.append(part)
    return False


def _parts(value: object) -> Iterator[object]:
    if isinstance(value, types.FunctionType):
        yield from (value.__code__, value.__defaults__, getattr(value, "__wrapped__", None))
        yield from map(value.__globals__.get, value.__code__.co_names)
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                yield cell.cell_contents
    elif isinstance(value, types.CodeType):
        yield from value.co_consts
    elif isinstance(value, functools.partial):
        yield value.func
    elif isinstance(value, types.MethodType):
        yield value.__func__
    elif isinstance(value, tuple | list | Mapping):
        yield from value if len(value) < MOST_VALUES / 10 else ()
    elif callable(value) and isinstance(method := type(value).__call__, types.FunctionType):
        yield method
