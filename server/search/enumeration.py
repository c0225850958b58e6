"""Keeps count of a small discrete space, so that a run can finish it off and stop."""

import numpy as np

from paretolab.common.problem.admissible.candidate_table import CandidateTable
from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Mask
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.inputs import SearchInputs

LARGEST_SPACE, LARGEST_REPAIRED_SPACE = 1_000_000, 50_000
LOT = 50_000


class Enumeration:
    """Knows which designs of the space have been evaluated, and whether to list the others."""

    def __init__(self, space: Space | CandidateTable, seen: Mask, is_listing: bool = False) -> None:
        self._space = space
        self._seen = seen
        self.unseen = len(seen) - int(seen.sum())
        self.is_listing = is_listing  # whether the unseen designs take the place of bred ones

    @classmethod
    def at_start(cls, inputs: SearchInputs) -> "Enumeration | None":
        """None if the space is too large. Reused and inadmissible designs count as seen."""
        if inputs.suggester:  # which is to be judged by its own designs
            return None
        space = Space(inputs.spec.variables)
        admissibility = inputs.admissibility
        if isinstance(admissibility, CandidateTable) and not inputs.settings.noisy:
            seen = np.zeros(admissibility.size, bool)
            seen[admissibility.numbers_of(inputs.reused.X[~inputs.reused.failed])] = True
            return cls(admissibility, seen)
        is_costly = admissibility and admissibility.is_costly
        size = space.size
        most = LARGEST_REPAIRED_SPACE if is_costly else LARGEST_SPACE
        if inputs.settings.noisy or size is None or size > most:
            return None
        seen = np.full(size, bool(admissibility))
        if admissibility:
            for start in range(0, size, LOT):
                numbers = np.arange(start, min(size, start + LOT))
                reachable = admissibility.reachable(space.designs_numbered(numbers))
                seen[space.numbers_of(reachable)] = False
        if seen.all():  # the search for first designs says why none passes
            return None
        seen[space.numbers_of(inputs.reused.X[~inputs.reused.failed])] = True
        return cls(space, seen)

    def restored(self, saved: Checkpoint) -> "Enumeration":
        """A copy that has come as far as the checkpoint."""
        if not saved.enumeration:
            return Enumeration(self._space, self._seen.copy(), saved.enumerating)
        bits = np.unpackbits(np.frombuffer(saved.enumeration, np.uint8), count=len(self._seen))
        return Enumeration(self._space, bits.astype(bool), saved.enumerating)

    def mark(self, X: Floats, left: int, round_size: int) -> None:
        """Note evaluated designs, after which the budget has `left` evaluations.

        It turns to listing when breeding mostly repeats, or at the last chance to see them all.
        """
        numbers = np.unique(self._space.numbers_of(X))
        new = len(numbers) - int(self._seen[numbers].sum())
        self._seen[numbers] = True
        self.unseen -= new
        slack = left - self.unseen
        mostly_repeats = new < len(X) / 2
        is_last_chance = slack < round_size
        self.is_listing = slack >= 0 and (self.is_listing or mostly_repeats or is_last_chance)

    def unseen_designs(self, count: int, besides: Floats | None = None) -> Floats:
        """The first `count` that have not been evaluated, and are not among `besides`."""
        numbers = np.flatnonzero(~self._seen)
        if besides is not None:
            numbers = np.setdiff1d(numbers, self._space.numbers_of(besides))
        return self._space.designs_numbered(numbers[:count])

    def packed(self) -> bytes:
        """Which designs have been seen, for a checkpoint."""
        return np.packbits(self._seen).tobytes()
