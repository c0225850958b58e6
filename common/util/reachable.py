"""The one walk by which users' objects, code, imports and files are followed."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_Node = TypeVar("_Node")


def reachable(
    starts: Iterable[_Node],
    parts_of: Callable[[_Node], Iterable[_Node]],
    key: Callable[[_Node], Hashable] = id,
    most: float = math.inf,
) -> list[_Node]:
    """The starts, their parts, and theirs in turn, each once. The caller says what a part is.

    Two nodes are the same if they have the same `key`. The walk ends once it has found `most`.
    """
    # Holding every node keeps its id from passing to another object.
    found = {key(node): node for node in starts}
    queue = list(found.values())
    while queue and len(found) < most:
        for part in parts_of(queue.pop()):
            if key(part) not in found:
                found[key(part)] = part
                queue.append(part)
    return list(found.values())


def closure_values(function: object) -> dict[int, object]:
    """The values that a function has captured, by their places in its closure."""
    values = {}
    for place, cell in enumerate(getattr(function, "__closure__", None) or ()):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            values[place] = cell.cell_contents
    return values
