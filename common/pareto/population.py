"""Evaluated designs as the search compares them, held as a few arrays."""

from collections.abc import Sequence
from typing import Self, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from paretolab.common.record import Status
from paretolab.common.util.arrays import Floats, Indices, Mask

PopulationT = TypeVar("PopulationT", bound="Population")


class Population(Struct, frozen=True, eq=False):
    """A row for each design. Treat the arrays as read-only: tasks, archive and store share them.

    `Spec.population` works it out from the evaluations. `status` says which values a design has.
    One without objectives is given the worst, infinity, and a failure has that violation too, so
    that they rank last without a special case.
    """

    ids: Indices
    X: Floats
    F: Floats  # every objective is minimised
    G: Floats  # the constraints, with NaN for no value
    outputs: Floats  # likewise
    status: Indices
    violation: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(*[array[rows] for array in astuple(self)])
        # `take` is several times as quick as indexing, but does not know masks.
        places = np.flatnonzero(rows) if rows.dtype.kind == "b" else rows
        return type(self)(*[array.take(places, axis=0) for array in astuple(self)])

    @property
    def lacks_objectives(self) -> Mask:
        """The rows that failed, or stopped at a constraint."""
        return np.not_equal(self.status, Status.OK.value)

    @property
    def failed(self) -> Mask:
        """The rows that failed."""
        return np.equal(self.status, Status.FAILED.value)

    @property
    def feasible(self) -> Mask:
        """The rows that meet every constraint."""
        return np.equal(self.violation, 0)

    def replaced(self, rows: Indices, newcomers: "Population") -> "Population":
        """A copy with the newcomers in these rows."""
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(newcomers))
        return join([self, newcomers])[order]


def join(parts: Sequence[PopulationT]) -> PopulationT:
    """All the parts' rows, in their order."""
    if len(parts) == 1:
        return parts[0]
    return type(parts[0])(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))
