"""Drops the points that add least to a front, in about N log N time for any objective count."""

import moocore
import numpy as np

from paretolab.common.util.arrays import Floats, Indices

BLOCK = 256  # the most points that are ever compared pair by pair
FAR = 1e9  # scaled objectives are capped here, so that their products stay finite


def scaled(F: Floats, share: float = 1.0) -> Floats:
    """Objectives from 0 at their best to 1 at the value that `share` of the points reach."""
    # Halved, because a range may exceed the largest float. Rows are quicker to reduce than columns.
    halves = np.ascontiguousarray(F.T) / 2
    above = halves - halves.min(axis=1, keepdims=True)
    span = np.maximum(above.max(axis=1), np.finfo(float).tiny)
    if share == 1:
        return np.asarray(above.T / span)
    usual = np.sort(above, axis=1)[:, round(share * (len(F) - 1))]
    span = np.where(usual > 0, usual, span)
    with np.errstate(over="ignore"):
        return np.asarray(np.minimum(above.T / span, FAR))


def tilted(Z: Floats, slope: float) -> Floats:
    """Objectives in which a gain of under `slope` per unit lost no longer saves a point."""
    return np.asarray(Z + slope * Z.sum(axis=1, keepdims=True))


def extremes(Z: Floats) -> Indices:
    """The best row in each objective; of several, the one that is best in the others."""
    totals = np.where(Z.min(axis=0) == Z, Z.sum(axis=1, keepdims=True), np.inf)
    return np.asarray(totals.argmin(axis=0))


def shortfalls(points: Floats, rivals: Floats) -> Floats:
    """[i, j]: the squared distance by which rival j falls short of dominating point i."""
    squares = np.zeros((len(points), len(rivals)), dtype=points.dtype)
    for own, theirs in zip(points.T, np.ascontiguousarray(rivals.T), strict=True):
        behind = theirs - own[:, None]
        np.maximum(behind, 0.0, out=behind)
        squares += np.square(behind, out=behind)
    return squares


def prune(Z: Floats, count: int) -> Indices:
    """At most `count` rows of a scaled front, the most valuable first, starting at its extremes.

    With two or three objectives, a point's value is what it adds to the hypervolume. With more, it
    is the distance by which its nearest rival falls short of dominating it.
    """
    if Z.shape[1] == 2:
        return _prune_curve(Z, count)
    if Z.shape[1] == 3:
        return _prune_surface(Z, count)
    return _prune_pairwise(Z, count)


def _prune_curve(Z: Floats, count: int) -> Indices:
    kept = np.argsort(Z[:, 0], kind="stable")
    x, y = Z[kept].T
    while True:
        worth = np.empty(len(kept))
        worth[0] = worth[-1] = np.inf
        worth[1:-1] = inner = (x[2:] - x[1:-1]) * (y[:-2] - y[1:-1])
        excess = len(kept) - max(count, 2)
        if excess <= 0:
            return kept[(-worth).argsort(kind="stable")[:count]]
        weak = np.zeros(len(kept), dtype=bool)
        weak[1 + inner.argsort(kind="stable")[:excess]] = True
        # Two neighbours never go at once, which would leave a hole. Those worth less than both of
        # theirs go first, and then every other one of the rest.
        dips = np.zeros(len(kept), dtype=bool)
        dips[1:-1] = (inner < worth[:-2]) & (inner <= worth[2:])
        going = weak & dips
        going[1:-1:2] |= weak[1:-1:2] & ~(going[:-2:2] | going[2::2])
        stays = ~going
        kept, x, y = kept[stays], x[stays], y[stays]


def _prune_surface(Z: Floats, count: int) -> Indices:
    kept = np.arange(len(Z))
    ends = np.zeros(len(Z), dtype=bool)
    ends[extremes(Z)] = True
    reference = Z.max(axis=0) + 0.1
    while True:
        worth = np.where(ends[kept], np.inf, moocore.hv_contributions(Z[kept], ref=reference))
        order = np.argsort(-worth, kind="stable")
        if len(kept) <= count + 1:
            return kept[order[:count]]
        # Dropping few at a time keeps neighbours from all going at once.
        kept = kept[order[: -min((len(kept) - count) // 3 + 1, len(kept) // 16 + 1)]]


def _prune_pairwise(Z: Floats, count: int) -> Indices:
    worth = np.empty(len(Z))
    for rows in blocks(Z, BLOCK):
        share = count / len(Z)
        # A crowded block may have to give up more than its share.
        keep = count if len(rows) == len(Z) else int(len(rows) * share * share)
        worth[rows] = _worth_when_dropped(Z[rows], keep)
    worth[extremes(Z)] = np.inf
    return np.argsort(-worth, kind="stable")[:count]


def _worth_when_dropped(Z: Floats, keep: int) -> Floats:
    """Drop the best-covered point until `keep` are left: each one's shortfall at its end."""
    gaps = shortfalls(Z, Z)
    np.fill_diagonal(gaps, np.inf)
    gaps[extremes(Z)] = np.inf
    worth: Floats = gaps.min(axis=1)
    waiting = worth.copy()
    left = np.ones(len(Z), dtype=bool)
    excess = len(Z) - keep
    while excess > 0 and waiting[row := waiting.argmin()] < np.inf:
        # Shortfalls only grow as points go, so a stale one need not be renewed until it is least.
        worth[row] = gaps[row, gaps[row].argmin()]
        if worth[row] > waiting[row]:
            waiting[row] = worth[row]
        else:
            gaps[:, row] = waiting[row] = np.inf
            left[row] = False
            excess -= 1
    worth[left] = gaps[left].min(axis=1)
    return worth


def blocks(Z: Floats, size: int) -> list[Indices]:
    """The rows in compact groups of at most `size`, found by halving along the widest objective."""
    waiting = [np.arange(len(Z))]
    found = []
    while waiting:
        rows = waiting.pop()
        if len(rows) <= size:
            found.append(rows)
        else:
            widest = Z[rows].std(axis=0).argmax()
            waiting += np.array_split(rows[np.argsort(Z[rows, widest], kind="stable")], 2)
    return found
