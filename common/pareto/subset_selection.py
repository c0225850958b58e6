"""Chooses a well-spread subset of a non-dominated set."""

import numpy as np

from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.pruning import extremes, prune, scaled, shortfalls, tilted
from paretolab.common.util.arrays import Floats, Indices

# Trade-offs steeper than about 1 to 1/OUTLIER_SLOPE mark a point as an outlier.
OUTLIER_SLOPE = 1e-4
# How much plain distance counts beside closeness to the front. Without it, the parts of a front
# that run along an axis would get hardly any points.
CURVE_EVENNESS = 0.05
EVENNESS = 0.01
# Beyond two objectives, the final choice compares this many candidates pair by pair.
CANDIDATES = 1500
SWEEPS = 20  # of `_along_curve`, each moving every other point
SWAP_ROUNDS = 4  # of `_medoids`, each trying to replace every point
NEIGHBOUR = 5  # a point's patch of the front reaches as far as this nearest neighbour


def thin(F: Floats, count: int) -> Indices:
    """Ascending rows of at most `count` points, extremes included. Quick on large sets."""
    if len(F) <= count:
        return np.arange(len(F))
    ends, rows, Z = _without_outliers(F, count)
    return _with_ends(ends, rows[prune(Z, count)], count)


def choose_front(F: Floats, count: int) -> Indices:
    """The rows that the user gets: at most `count`, extremes included.

    They are chosen to stand in for all the others, so that each design left out has a chosen one
    that is near it and almost as good.
    """
    if len(F) <= count:
        return np.arange(len(F))
    ends, rows, Z = _without_outliers(F, count)
    room = count - len(np.setdiff1d(ends, rows))
    if room <= len(ends) or (F.shape[1] > 2 and room > CANDIDATES // 3):
        chosen = prune(Z, count)
    elif F.shape[1] == 2:
        chosen = _along_curve(Z, room)
    else:
        fixed = np.flatnonzero(np.isin(rows, ends))
        candidates = _with_ends(fixed, prune(Z, CANDIDATES), CANDIDATES)
        chosen = candidates[_medoids(Z[candidates], np.searchsorted(candidates, fixed), room)]
    return _with_ends(ends, rows[chosen], count)


def _without_outliers(F: Floats, count: int) -> tuple[Indices, Indices, Floats]:
    """The extremes, at least `count` rows to choose among, and those rows' scaled objectives.

    An outlier is barely better than the rest in one objective and far worse in another. Left in,
    it would set the scale, and the real front would shrink to a dot.
    """
    Z = scaled(F)
    sound = non_dominated(tilted(scaled(F, 0.75), OUTLIER_SLOPE))
    if np.count_nonzero(~sound) > max(F.shape[1], len(F) // 100):
        # So many may be the sparse part of a lopsided front. Ask the full range's scale as well.
        sound |= non_dominated(tilted(Z, OUTLIER_SLOPE))
    if sound.sum() < count:
        return np.unique(extremes(Z)), np.arange(len(F)), Z
    return np.unique(extremes(Z)), np.flatnonzero(sound), scaled(F[sound])


def _with_ends(ends: Indices, ranked: Indices, count: int) -> Indices:
    return np.sort(np.concatenate([ends, ranked[~np.isin(ranked, ends)]])[:count])


def _along_curve(Z: Floats, count: int) -> Indices:
    """Prune, then move each point in turn to the best place between its two neighbours."""
    order = np.argsort(Z[:, 0], kind="stable")
    # Hypervolume in these sheared axes also rewards the length of a step along either objective.
    sheared = Z[order] - CURVE_EVENNESS * Z[order, ::-1]
    x, y = sheared.T
    chosen = np.sort(prune(sheared, count))
    still_sweeps = 0
    for sweep in range(SWEEPS):
        moving = np.arange(1 + sweep % 2, len(chosen) - 1, 2)
        left, right = chosen[moving - 1], chosen[moving + 1]
        sizes = right - left - 1
        starts = np.cumsum(sizes) - sizes
        gap = np.repeat(np.arange(len(moving)), sizes)
        between = np.arange(len(gap)) + (left + 1 - starts)[gap]
        area = (x[right[gap]] - x[between]) * (y[left[gap]] - y[between])
        best = between[np.lexsort((-area, gap))[starts]]
        still_sweeps = still_sweeps + 1 if np.array_equal(best, chosen[moving]) else 0
        if still_sweeps == 2:  # neither the odd nor the even points will move again
            break
        chosen[moving] = best
    return order[chosen]


def _medoids(Z: Floats, fixed: Indices, count: int) -> Indices:
    """Rows, `fixed` among them, with a small summed distance from each point to its stand-in."""
    Z = Z.astype(np.float32)
    behind = shortfalls(Z, Z)
    apart = behind + behind.T
    # Each point speaks for the patch of front around it, so crowded parts get no extra votes.
    patch = np.sort(apart, axis=1)[:, [min(NEIGHBOUR, len(Z) - 1)]]
    cost = patch * (np.sqrt(behind) + EVENNESS * np.sqrt(apart))
    chosen = _with_ends(fixed, prune(Z, count), count)
    to_chosen = cost[:, chosen]
    least = to_chosen.min(axis=1)
    gain = np.maximum(least[:, None] - cost, 0).sum(axis=0, dtype=np.float64)

    def put(place: int, column: Floats) -> None:
        """Update what choosing each row would gain. Only the points nearby have a part in it."""
        near = np.flatnonzero((to_chosen[:, place] == least) | (column < least))
        to_chosen[:, place] = column
        before, after = least[near, None], to_chosen[near].min(axis=1, keepdims=True)
        change = np.maximum(after, cost[near]) - np.maximum(before, cost[near])
        gain[:] += change.sum(axis=0)
        least[near] = after[:, 0]

    for place in np.tile(np.flatnonzero(~np.isin(chosen, fixed)), SWAP_ROUNDS):
        put(place, np.full(len(Z), np.inf))
        open_gain = gain.copy()
        open_gain[np.delete(chosen, place)] = -np.inf
        chosen[place] = open_gain.argmax()
        put(place, cost[:, chosen[place]])
    return chosen
