"""Chooses a diverse batch among candidates whose results are only predicted."""

import numpy as np

from paretolab.common.algorithms.surrogate.predictor import Predictions, Surrogate
from paretolab.common.pareto.dominance import non_dominated, ranks
from paretolab.common.pareto.population import Population
from paretolab.common.pareto.pruning import FAR, shortfalls
from paretolab.common.util.arrays import Floats, Indices

REFERENCE_POINTS, MOST_CANDIDATES = 300, 600
# Where too few promise a gain, half of the rest come from this many of the first candidates. Those
# lie near evaluated designs, in case the surrogate has misled the later generations.
EARLY_CANDIDATES = 200
# Distances, in the variables' ranges. No choice is nearer than the first to another design, and one
# that promises no gain keeps the second from the other choices.
LEAST_DISTANCE, SPREAD = 1e-4, 0.02


class Infill:
    def __init__(
        self, surrogate: Surrogate, known: Population, pending: Floats, candidates: Predictions
    ) -> None:
        self._candidates, self._points = candidates, surrogate.encode(candidates.X).points
        taken = surrogate.encode(np.vstack([known.X, pending])).points
        squares = (np.square(taken).sum(axis=1) - 2 * self._points @ taken.T).min(axis=1)
        self._is_new = squares + np.square(self._points).sum(axis=1) > LEAST_DISTANCE**2
        self._reached = known.F[known.feasible & surrogate.usable]
        if len(pending):
            coming = surrogate.predict(pending)
            self._reached = np.vstack([self._reached, coming.F[coming.feasible]])
        self._chosen: list[int] = []

    def choose(self, count: int, rng: np.random.Generator) -> Floats:
        """At most `count` designs."""
        candidates = self._candidates
        likely = np.flatnonzero(self._is_new & candidates.feasible)
        gaining = greatest_gains(
            candidates.F[likely], candidates.chance[likely], self._reached, count, rng
        )
        self._add(likely[gaining], count, LEAST_DISTANCE)
        ranked = _ranked(candidates.population, rng)
        self._add(ranked, (count + len(self._chosen)) // 2, SPREAD)
        early = _ranked(candidates.population[:EARLY_CANDIDATES], rng)
        self._add(early[: EARLY_CANDIDATES // 4], count, SPREAD)
        self._add(ranked, count, SPREAD)
        self._add(ranked, count, LEAST_DISTANCE)
        return candidates.X[self._chosen]

    def _add(self, rows: Indices, total: int, distance: float) -> None:
        for row in rows[self._is_new[rows]].tolist():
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
    lowest, span = both[leading].min(axis=0), np.ptp(both[leading], axis=0)
    Z = np.minimum((both - lowest) / np.where(span > 0, span, 1), FAR)
    candidates = rng.permutation(new)[:MOST_CANDIDATES]
    reference = Z[candidates[:REFERENCE_POINTS]]
    distances = np.sqrt(shortfalls(reference, Z[candidates]))
    remaining = np.sqrt(shortfalls(reference, Z[: len(reached)]).min(axis=1, initial=FAR))
    rows, chosen = candidates - len(reached), list[int]()
    while len(chosen) < count:
        gains = np.maximum(remaining[:, None] - distances, 0).sum(axis=0) * chance[rows]
        if gains[best := gains.argmax()] <= 0:
            break
        chosen.append(int(rows[best]))
        remaining = np.minimum(remaining, distances[:, best])
    return chosen
