"""What the built-in problems share: their class, their table entry and ways to sample a front."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretolab.common import caps
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.reference_directions import lattice
from paretolab.common.problem.definition import Problem
from paretolab.common.util.arrays import Floats

# Where a front has gaps, its pieces are found on a grid this fine.
FINE_GRID = 200_001


class Builtin(Problem):
    """A problem that any installation can rebuild from its name and sizes.

    The scheduler cuts batches by timing, so a row's values must not depend on its batch, down to
    the last bit. That rules out matrix products, whose order of summation varies with the shape.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        front: Callable[[int], Floats] | None,
        **declared: Any,
    ) -> None:
        super().__init__(function, vectorized=True, **declared)
        self._front = front

    def true_front(self, points: int = 1000) -> Floats | None:
        caps.require_between("The number of points", points, 1, 10**6)
        return self._front(points) if self._front else None


@dataclass(frozen=True)
class Entry:
    """`build(name, variables, objectives)` makes the problem; `variables` None is its default."""

    summary: str
    build: Callable[[str, int | None, int], Builtin]
    objectives: Sequence[int] = (2,)
    default_objectives: int = 2


def unit_box(variables: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds of 0 and 1 for so many variables."""
    return np.zeros(variables), np.ones(variables)


def evenly(rows: Floats, count: int) -> Floats:
    """At most `count` rows at equal steps, from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(np.int64)]


def non_dominated_part(curve: Floats, count: int) -> Floats:
    """At most `count` points from those stretches of a finely sampled curve that are optimal."""
    return evenly(curve[non_dominated(curve)], count)


def nested_products(inner: Floats, last: Floats) -> Floats:
    """The pattern behind the DTLZ and WFG shapes, which turns M − 1 columns into M.

    For M = 3 they are inner₁·inner₂, inner₁·last₂ and last₁.
    """
    shape = np.ones((len(inner), inner.shape[1] + 1))
    np.multiply.accumulate(inner, axis=1, out=shape[:, 1:])
    shape[:, :-1] *= last
    return np.ascontiguousarray(shape[:, ::-1])


def lattice_within(objectives: int, points: int) -> Floats:
    """The finest simplex lattice of at most `points` vectors, but at least its corners."""
    divisions = 1
    while math.comb(divisions + objectives, objectives - 1) <= points:
        divisions += 1
    return lattice(objectives, divisions)
