"""Tells whether a function may return a key that is spelt like a comparison.

Version 1.0 had no limits, so "stress <= 250" could only be such a key, and it keeps that meaning.
The columns are fixed before the first call, so this cannot wait for a result.
"""

import ast
import contextlib
import functools
import inspect
import textwrap
import types
from collections.abc import Iterator, Mapping

MOST_VALUES = 10_000
_NOT_KNOWN = ast.Name("key")


def may_return_key(function: object, text: str, could_be_limit: bool) -> bool:
    """Whether the text is a key in the function's code, or is held by code that computes keys.

    A text that cannot be a limit is given the benefit of any doubt.
    """
    reached = _reached(function)
    is_held = any(isinstance(each, str) and each == text for each in reached)
    if could_be_limit and not is_held:
        return False
    functions = (each for each in reached if isinstance(each, types.FunctionType))
    keys = [key for each in functions for key in _keys_in(each)]
    return any(not isinstance(key, ast.Constant) or key.value == text for key in keys)


def _keys_in(function: types.FunctionType) -> Iterator[ast.AST]:
    """What the function's source uses as keys. Where that is not known, the node is no constant."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError, TypeError):  # typed at a prompt, or a lambda within a line
        yield _NOT_KNOWN
        return
    for node in ast.walk(tree):
        match node:
            case ast.Dict(keys=keys):
                yield from (key or _NOT_KNOWN for key in keys)
            case ast.DictComp(key=key) | ast.Subscript(ctx=ast.Store(), slice=key):
                yield key
            case ast.Call(func=ast.Name(id="dict") | ast.Attribute(attr=("Series" | "DataFrame"))):
                yield from node.args


def _reached(function: object) -> list[object]:
    """The function's constants and the values that it names, and theirs in turn."""
    found, queue = {id(function): function}, [function]
    while queue and len(found) < MOST_VALUES:
        for part in _parts(queue.pop()):
            if id(part) not in found:
                found[id(part)] = part
                queue.append(part)
    return list(found.values())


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
