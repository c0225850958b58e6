"""Chooses a well-spread subset of a non-dominated set."""

import numpy as np

from paretolab.common.arrays import Floats, Indices
from paretolab.common.dominance import crowding


def thin(F: Floats, count: int) -> Indices:
    """Ascending rows of at most `count` points, extremes included. Quick on large sets."""
    kept = np.arange(len(F))
    while len(kept) > count:
        # Dropping few at a time keeps neighbours from all going at once and leaving a hole.
        size = max(count, len(kept) - max(1, len(kept) // 10))
        kept = np.sort(kept[np.argsort(-crowding(F[kept]), kind="stable")[:size]])
    return kept


def choose_front(F: Floats, count: int) -> Indices:
    """The rows that the user gets: at most `count`, extremes included."""
    return thin(F, count)
