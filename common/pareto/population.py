"""Evaluated designs, held as a few arrays."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from paretolab.common.util.arrays import Floats, Indices, Mask


class Population(Struct, frozen=True, eq=False):
    """Treat the arrays as read-only: tasks, the archive and the store share them.

    Every objective is minimised. A failed evaluation has infinite `F`, `G` and `violation`,
    so it ranks last without a special case.
    """

    ids: Indices
    X: Floats
    F: Floats
    G: Floats
    violation: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Population":
        return Population(
            self.ids[rows], self.X[rows], self.F[rows], self.G[rows], self.violation[rows]
        )

    @property
    def feasible(self) -> Mask:
        return np.equal(self.violation, 0)

    @property
    def failed(self) -> Mask:
        return np.isinf(self.F[:, 0])

    def replaced(self, rows: Indices, newcomers: "Population") -> "Population":
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(newcomers))
        return join([self, newcomers])[order]


def join(parts: Sequence[Population]) -> Population:
    if len(parts) == 1:
        return parts[0]
    return Population(
        np.concatenate([part.ids for part in parts]),
        np.concatenate([part.X for part in parts]),
        np.concatenate([part.F for part in parts]),
        np.concatenate([part.G for part in parts]),
        np.concatenate([part.violation for part in parts]),
    )
