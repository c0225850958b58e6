"""Small two-objective problems of fixed size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from paretolab.common.builtin_problems.base import Builtin, non_dominated_part
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True)
class Fixed:
    """The definition of such a problem."""

    function: Callable[[Floats], Floats | tuple[Floats, Floats]]
    bounds: tuple[ArrayLike, ArrayLike]
    front: Callable[[int], Floats] | None = None
    constraints: int = 0

    def build(self, name: str, variables: int | None, objectives: int) -> Builtin:
        """The problem under this name."""
        return Builtin(
            self.function,
            front=self.front,
            name=name,
            bounds=self.bounds,
            objectives=2,
            constraints=self.constraints,
        )


def _schaffer(X: Floats) -> Floats:
    return np.square(X - [0, 2])


def _schaffer_front(points: int) -> Floats:
    return _schaffer(np.linspace(0, 2, points)[:, None])


def _rippled_bowls(X: Floats) -> Floats:
    x, y = X.T
    f1 = x**2 + 2 * y**2 - 0.3 * np.cos(3 * np.pi * x) * np.cos(4 * np.pi * y) + 0.3
    f2 = x**2 + y**2 - 2.3 * np.cos(np.pi * x / 2) * np.cos(np.pi * y / 2) + 0.3
    return np.column_stack([f1, f2])


def _rippled_bowls_front(points: int) -> Floats:
    return _rippled_bowls(np.zeros((1, 2)))


def _two_wells(X: Floats) -> Floats:
    x, y = X.T
    squared_distances = [(x - 1) ** 2 + (y + 1) ** 2, (x + 1) ** 2 + (y - 1) ** 2]
    return np.asarray(1 - np.exp(-np.column_stack(squared_distances)))


def _two_wells_front(points: int) -> Floats:
    return _two_wells(np.linspace([1, -1], [-1, 1], points))


def _osy(X: Floats) -> tuple[Floats, Floats]:
    x1, x2, x3, x4, x5, x6 = X.T
    f1 = -(25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2)
    constraints = [
        1 - (x1 + x2) / 2,
        (x1 + x2) / 6 - 1,
        (x2 - x1) / 2 - 1,
        (x1 - 3 * x2) / 2 - 1,
        ((x3 - 3) ** 2 + x4) / 4 - 1,
        1 - ((x5 - 3) ** 2 + x6) / 4,
    ]
    return np.column_stack([f1, np.square(X).sum(axis=1)]), np.column_stack(constraints)


def _osy_front(points: int) -> Floats:
    """The optimal designs lie on five straight lines, two of which are optimal only in part."""
    lines: list[tuple[list[float], list[float]]] = [
        ([5, 1, 5, 0, 5, 0], [5, 1, 1, 0, 5, 0]),
        ([5, 1, 5, 0, 1, 0], [5, 1, 1, 0, 1, 0]),
        ([5, 1, 1, 0, 1, 0], [4, 2 / 3, 1, 0, 1, 0]),
        ([0, 2, 5, 0, 1, 0], [0, 2, 1, 0, 1, 0]),
        ([0, 2, 1, 0, 1, 0], [1, 1, 1, 0, 1, 0]),
    ]
    designs = np.vstack([np.linspace(*ends, max(20_000, points)) for ends in lines])
    return non_dominated_part(_osy(designs)[0], points)


def _oka2(X: Floats) -> Floats:
    x1, x2, x3 = X.T
    off_helix = np.cbrt(np.abs(x2 - 5 * np.cos(x1))) + np.cbrt(np.abs(x3 - 5 * np.sin(x1)))
    return np.column_stack([x1, 1 - (x1 + np.pi) ** 2 / (4 * np.pi**2) + off_helix])


def _oka2_front(points: int) -> Floats:
    share = np.linspace(0, 1, points)
    return np.column_stack([np.pi * (2 * share - 1), 1 - share**2])


def _sympart(X: Floats) -> Floats:
    odd, even = X[:, 0::2], X[:, 1::2]
    u, v = (_from_tile_centre(turned / np.sqrt(2)) for turned in (odd - even, odd + even))
    sums = [(np.square(u + shift) + np.square(v)).sum(axis=1) for shift in (1, -1)]
    return np.asarray(np.column_stack(sums) / X.shape[1])


def _from_tile_centre(coordinates: Floats) -> Floats:
    """The first pair of variables picks one of nine tiles, each with a copy of the optimal set."""
    first = coordinates[:, :1]
    return np.asarray(coordinates - 10 * np.sign(first) * (np.abs(first) > 5))


def _sympart_front(points: int) -> Floats:
    return _schaffer_front(points) / 2


SCHAFFER = Fixed(_schaffer, (-1000, 1000), _schaffer_front)
NARROW_SCHAFFER = Fixed(_schaffer, (-10, 10), _schaffer_front)
RIPPLED_BOWLS = Fixed(_rippled_bowls, ([-50, -50], [50, 50]), _rippled_bowls_front)
TWO_WELLS = Fixed(_two_wells, ([-10, -10], [10, 10]), _two_wells_front)
OSY = Fixed(_osy, ([0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]), _osy_front, constraints=6)
OKA2 = Fixed(_oka2, ([-np.pi, -5, -5], [np.pi, 5, 5]), _oka2_front)
SYMPART = Fixed(_sympart, ([-20] * 30, [20] * 30), _sympart_front)
