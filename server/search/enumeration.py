"""Keeps count of a small discrete space, so that a run can finish it off and stop."""

import numpy as np

from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Mask

LARGEST_SPACE = 1_000_000


class Enumeration:
    def __init__(self, space: Space, size: int, packed: bytes) -> None:
        self._space = space
        self._seen: Mask = np.zeros(size, dtype=bool)
        if packed:
            self._seen = np.unpackbits(np.frombuffer(packed, np.uint8), count=size).astype(bool)
        self.unseen = size - int(self._seen.sum())

    @classmethod
    def of(cls, space: Space, packed: bytes) -> "Enumeration | None":
        size = space.size
        return cls(space, size, packed) if size is not None and size <= LARGEST_SPACE else None

    def mark(self, X: Floats) -> int:
        """Note evaluated designs and return how many were new."""
        numbers = np.unique(self._space.numbers_of(X))
        new = len(numbers) - int(self._seen[numbers].sum())
        self._seen[numbers] = True
        self.unseen -= new
        return new

    def unseen_designs(self, count: int, besides: Floats | None = None) -> Floats:
        numbers = np.flatnonzero(~self._seen)
        if besides is not None:
            numbers = np.setdiff1d(numbers, self._space.numbers_of(besides))
        return self._space.designs_numbered(numbers[:count])

    def packed(self) -> bytes:
        return np.packbits(self._seen).tobytes()
