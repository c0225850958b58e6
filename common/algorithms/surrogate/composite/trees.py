"""Arithmetic as nested lists, and its split into smooth parts and the steps that fold them.

A tree is as `Expression.as_lists` gives it. Its names stand for arrays, whose last axis holds the
elements. Two further operations, `largest` and `total`, reduce that axis.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from paretolab.common.problem.expressions import OF_ONE, OF_SEVERAL, OPERATORS, Nested
from paretolab.common.util.arrays import Floats


def _of_several(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(function, values)


def _size(*values: Floats) -> Floats:
    """That by which a comparison of these values is scaled."""
    size = functools.reduce(np.maximum, map(abs, values))
    return np.where(size > 0, size, 1.0)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{sign.__name__: function for sign, function in OPERATORS.items()},
    **OF_ONE,
    **{name: _of_several(function) for name, (function, _) in OF_SEVERAL.items()},
    "count": lambda *values: sum(np.not_equal(each, 0).astype(float) for each in values),
    "size": _size,
    "largest": functools.partial(np.max, axis=-1, keepdims=True),
    "total": functools.partial(np.sum, axis=-1, keepdims=True),
}
# What these give is harder to model than what they take. So is a square.
FOLDING = ("abs", "max", "min", "hypot", "largest", "total")


class Split(NamedTuple):
    """A tree in two. `outer` works it out from the names of its `parts`."""

    outer: Nested
    parts: dict[str, Nested]

    @property
    def is_whole(self) -> bool:
        """Whether nothing in the tree folds a result."""
        return not isinstance(self.outer, list)


def split(tree: Nested, is_result: Callable[[str], bool], prefix: str = "") -> Split:
    """Each part is as large as it can be without folding a result. They are numbered from 0."""
    parts: dict[str, Nested] = {}

    def outer(node: Nested) -> Nested:
        if isinstance(node, list) and _folds(node, is_result):
            return [node[0], *map(outer, node[1:])]
        if not any(names_in(node)):
            return float(value_of(node, {}))
        name = next((name for name, part in parts.items() if part == node), f"{prefix}{len(parts)}")
        parts[name] = node
        return name

    return Split(outer(tree), parts)


def is_square(node: list[Any]) -> bool:
    """Whether it raises something to the power of 2."""
    return bool(node[0] == "Pow" and node[2] == 2.0)


def _folds(node: Nested, is_result: Callable[[str], bool]) -> bool:
    if not isinstance(node, list):
        return False
    if node[0] in FOLDING or is_square(node):
        return any(map(is_result, names_in(node)))
    return any(_folds(each, is_result) for each in node[1:])


def names_in(node: Nested) -> Iterator[str]:
    """All its names, with repeats."""
    if isinstance(node, str):
        yield node
    elif isinstance(node, list):
        for each in node[1:]:
            yield from names_in(each)


def substituted(node: Nested, replacement: Callable[[str], Nested]) -> Nested:
    """The tree, with each name replaced."""
    if isinstance(node, list):
        return [node[0], *(substituted(each, replacement) for each in node[1:])]
    return replacement(node) if isinstance(node, str) else node


def value_of(node: Nested, values: Mapping[str, Any]) -> Any:
    """What the tree comes to. Where it is undefined, that is NaN."""
    if isinstance(node, list):
        arguments = [value_of(each, values) for each in node[1:]]
        with np.errstate(all="ignore"):
            return OPERATIONS[node[0]](*arguments)
    return values[node] if isinstance(node, str) else node
