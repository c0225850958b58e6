"""Keeps count of a small discrete space, so that a run can finish it off and stop."""

import numpy as np

from paretolab.common.problem.admissibility import Admissibility
from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Mask

LARGEST_SPACE, LARGEST_REPAIRED_SPACE = 1_000_000, 50_000
LOT = 50_000


class Enumeration:
    def __init__(self, space: Space, seen: Mask) -> None:
        self._space, self._seen = space, seen
        self.unseen = len(seen) - int(seen.sum())

    @classmethod
    def of(cls, space: Space, admissibility: Admissibility | None) -> "Enumeration | None":
        """Designs that are not admissible count as seen."""
        size = space.size
        most = (
            LARGEST_REPAIRED_SPACE if admissibility and admissibility.is_costly else LARGEST_SPACE
        )
        if size is None or size > most:
            return None
        seen = np.full(size, bool(admissibility))
        for start in range(0, size, LOT) if admissibility else ():
            assert admissibility
            X, violation = admissibility.check(
                space.designs_numbered(np.arange(size)[start:][:LOT])
            )
            seen[space.numbers_of(X[violation == 0])] = False
        # Where none passes, the search for first designs says why.
        return None if seen.all() else cls(space, seen)

    def restored(self, packed: bytes) -> "Enumeration":
        seen = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(self._seen)).astype(bool)
        return Enumeration(self._space, seen if packed else self._seen.copy())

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
