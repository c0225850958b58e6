"""Chooses a diverse batch among candidates whose results are only predicted."""

import numpy as np

from paretolab.common.algorithms.surrogate.predictor import Outlook, Predictions, Surrogate
from paretolab.common.pareto.dominance import non_dominated, ranks
from paretolab.common.pareto.population import Population
from paretolab.common.pareto.pruning import FAR, shortfalls
from paretolab.common.util.arrays import Floats, Indices

REFERENCE_POINTS = 300
MOST_CANDIDATES = 600
# Where too few promise a gain, half of the rest come from this many of the first candidates. Those
# lie near evaluated designs, in case the surrogate has misled the later generations.
EARLY_CANDIDATES = 200
# Distances, in the variables' ranges.
LEAST_DISTANCE = 1e-4  # between a chosen design and any other
SPREAD = 0.02  # between one that promises no gain and the other chosen ones


class Infill:
    """Each choice allows for the designs that are known, pending or chosen before it."""

    def __init__(
        self,
        surrogate: Surrogate,
        outlook: Outlook,
        known: Population,
        pending: Floats,
        front: Floats,
        candidates: Predictions,
    ) -> None:
        """`front` are the objectives of feasible designs besides those that are `known`."""
        self._encode = surrogate.encode
        self._candidates = candidates
        self._points = surrogate.encode(candidates.X).points
        self._is_new = self._squares_from(np.vstack([known.X, pending])) > LEAST_DISTANCE**2
        self._reached = np.vstack([front, known.F[known.feasible & surrogate.usable]])
        if len(pending):
            coming = surrogate.predict(pending, outlook)
            self._reached = np.vstack([self._reached, coming.F[coming.feasible]])
        self._reached = self._reached[non_dominated(self._reached)]
        self._chosen: list[int] = []

    def distances_from(self, X: Floats) -> Floats:
        """Each candidate's distance from the nearest of these designs, as a root mean square."""
        return np.asarray(np.sqrt(self._squares_from(X) / self._points.shape[1]))

    def _squares_from(self, X: Floats) -> Floats:
        points = self._encode(X).points
        squares = (np.square(points).sum(axis=1) - 2 * self._points @ points.T).min(axis=1)
        return np.asarray(np.maximum(squares + np.square(self._points).sum(axis=1), 0))

    def choose(self, rows: Indices, count: int, radius: float, rng: np.random.Generator) -> Floats:
        """At most `count` more designs, from these rows, which fill a region of this radius."""
        spread = min(SPREAD, radius / 4)
        candidates = self._candidates
        before = len(self._chosen)
        rows = rows[self._is_new[rows]]
        total = before + count
        likely = rows[candidates.feasible[rows]]
        gaining = greatest_gains(
            candidates.F[likely], candidates.chance[likely], self._reached, count, rng
        )
        self._add(likely[gaining], total, LEAST_DISTANCE)
        if len(self._chosen) < total and len(rows):
            ranked = rows[_ranked(candidates.population[rows], rng)]
            self._add(ranked, (total + len(self._chosen)) // 2, spread)
            early = rows[_ranked(candidates.population[rows[:EARLY_CANDIDATES]], rng)]
            self._add(early[: EARLY_CANDIDATES // 4], total, spread)
            self._add(ranked, total, spread)
            self._add(ranked, total, LEAST_DISTANCE)
        chosen = candidates[np.array(self._chosen[before:], np.int64)]
        self._reached = np.vstack([self._reached, chosen.F[chosen.feasible]])
        return chosen.X

    def _add(self, rows: Indices, total: int, distance: float) -> None:
        for row in rows.tolist():
            if len(self._chosen) >= total:
                break
            squares = np.square(self._points[self._chosen] - self._points[row]).sum(axis=1)
            if squares.min(initial=np.inf) > distance**2:
                self._chosen.append(row)


def _ranked(candidates: Population, rng: np.random.Generator) -> Indices:
    shuffled = rng.permutation(len(candidates))
    return shuffled[np.argsort(ranks(candidates[shuffled]), kind="stable")]


def greatest_gains(
    F: Floats, chance: Floats, reached: Floats, count: int, rng: np.random.Generator
) -> list[int]:
    """Up to `count` rows of `F`, each the one that most reduces IGD+ given those before it.

    The reference is the predicted front. `reached` are the objectives of the feasible designs that
    have been evaluated or soon will be, and `chance` is that of a candidate being feasible.
    """
    both = np.vstack([reached, F])
    leading = np.flatnonzero(non_dominated(both))
    if not len(new := leading[leading >= len(reached)]):
        return []
    lowest = both[leading].min(axis=0)
    span = np.ptp(both[leading], axis=0)
    Z = np.minimum((both - lowest) / np.where(span > 0, span, 1), FAR)
    candidates = rng.permutation(new)[:MOST_CANDIDATES]
    reference = Z[candidates[:REFERENCE_POINTS]]
    distances = np.sqrt(shortfalls(reference, Z[candidates]))
    remaining = np.sqrt(shortfalls(reference, Z[: len(reached)]).min(axis=1, initial=FAR))
    rows = candidates - len(reached)
    chosen = list[int]()
    while len(chosen) < count:
        gains = np.maximum(remaining[:, None] - distances, 0).sum(axis=0) * chance[rows]
        best = gains.argmax()
        if gains[best] <= 0:
            break
        chosen.append(int(rows[best]))
        remaining = np.minimum(remaining, distances[:, best])
    return chosen
