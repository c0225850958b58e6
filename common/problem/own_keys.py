"""Tells whether a function may return a key that is spelt like a comparison or an expression.

In earlier versions "stress <= 250" or "lift/drag" could only be such a key, and keeps that meaning.
The columns are fixed before the first call, so this cannot wait for a result.
"""

import ast
import functools
import inspect
import textwrap
import types
from collections.abc import Iterator, Mapping

from paretolab.common.problem.spec import Spec
from paretolab.common.util.reachable import closure_values, reachable

MOST_VALUES = 10_000
_NOT_KNOWN = ast.Name("key")


class FunctionKeys:
    """The keys that a function may return. Its code is looked at only once something is asked."""

    def __init__(self, function: object) -> None:
        self._function = function

    def mentions(self, name: str) -> bool:
        """Whether the function, or anything that it names, holds this text."""
        return name in self._texts

    def may_be(self, text: str, could_be_other: bool) -> bool:
        """Whether the text is a key in the function's code, or is held by code that computes keys.

        If the text could also be an expression or a limit, the function must mention it.
        """
        if could_be_other and not self.mentions(text):
            return False
        return any(not isinstance(key, ast.Constant) or key.value == text for key in self._keys)

    @functools.cached_property
    def _values(self) -> list[object]:
        """The function's constants and the values that it names, and theirs in turn."""
        return list(reachable([self._function], _parts, most=MOST_VALUES))

    @functools.cached_property
    def _texts(self) -> set[str]:
        return {each for each in self._values if isinstance(each, str)}

    @functools.cached_property
    def _keys(self) -> list[ast.AST]:
        functions = (each for each in self._values if isinstance(each, types.FunctionType))
        return [key for each in functions for key in _keys_in(each)]


class PositionalKeys(FunctionKeys):
    """The array form returns nothing by name, so most texts can only be its results' labels."""

    def __init__(self, spec: Spec, function: object) -> None:
        super().__init__(function)
        names = {*spec.names, *spec.inputs.names}
        names |= {case.column(name) for case in spec.cases for name in spec.result_names}
        self._usable = {text for text, each in spec.limits.items() if names >= {*each.names}}
        self._labels = {*spec.result_names} - self._usable

    def may_be(self, text: str, could_be_other: bool) -> bool:
        """Whether it is a label, or is a limit on the labelled values that may also be a key."""
        return text in self._labels or super().may_be(text, could_be_other)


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


def _parts(value: object) -> Iterator[object]:
    if isinstance(value, types.FunctionType):
        yield from (value.__code__, value.__defaults__, getattr(value, "__wrapped__", None))
        yield from map(value.__globals__.get, value.__code__.co_names)
        yield from closure_values(value).values()
    elif isinstance(value, types.CodeType):
        yield from value.co_consts
    elif isinstance(value, functools.partial):
        yield value.func
    elif isinstance(value, types.MethodType):
        yield value.__func__
    elif isinstance(value, tuple | list | Mapping):
        if len(value) < MOST_VALUES / 10:
            yield from value
    elif callable(value) and isinstance(method := type(value).__call__, types.FunctionType):
        yield method
