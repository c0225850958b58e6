"""Evaluated designs, held as a few arrays."""

from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from paretolab.common.util.arrays import Floats, Indices, Mask

EvaluationsT = TypeVar("EvaluationsT", bound="Evaluations")


class Evaluations(Struct, frozen=True, eq=False):
    """A row for each design. Treat the arrays as read-only: tasks, archive and store share them.

    Every objective is minimised. `G` has the constraints, and then the recorded outputs. A failed
    evaluation has infinite `F` and `G`. One that stopped at a violated constraint has infinite `F`,
    and NaN for what it left out of `G`.
    """

    ids: Indices
    X: Floats
    F: Floats
    G: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return type(self)(*[array[rows] for array in astuple(self)])

    @property
    def arrays(self) -> tuple[Indices, Floats, Floats, Floats]:
        """Without what a subclass adds."""
        return self.ids, self.X, self.F, self.G

    @property
    def lacks_objectives(self) -> Mask:
        return np.isinf(self.F[:, 0])

    @property
    def failed(self) -> Mask:
        lacking = self.lacks_objectives
        return lacking & np.isposinf(self.G).all(axis=1) if lacking.any() else lacking


class Population(Evaluations, frozen=True, eq=False):
    violation: Floats  # infinite if failed, so that a failure ranks last without a special case

    @property
    def feasible(self) -> Mask:
        return np.equal(self.violation, 0)

    def replaced(self, rows: Indices, newcomers: "Population") -> "Population":
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(newcomers))
        return join([self, newcomers])[order]


def join(parts: Sequence[EvaluationsT]) -> EvaluationsT:
    if len(parts) == 1:
        return parts[0]
    return type(parts[0])(*map(_concatenate, zip(*map(astuple, parts), strict=True)))


def _concatenate(pieces: tuple[Any, ...]) -> Any:
    is_tuple = isinstance(pieces[0], tuple)
    return tuple(item for piece in pieces for item in piece) if is_tuple else np.concatenate(pieces)
