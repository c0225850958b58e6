"""Predicts one objective or constraint, in its own units."""

import numpy as np
from scipy.special import ndtr

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.util.arrays import Floats, Indices

# A constraint is predicted this many deviations worse than its mean.
CAUTION = 0.5
HUGE = 1e100  # values are capped here, so that their squares stay finite


class Output:
    def __init__(
        self, rows: Features, y: Floats, fitted: Indices, variable_of: Indices, is_constraint: bool
    ) -> None:
        y = np.clip(y, -HUGE, HUGE)
        self._size = max(float(np.median(abs(y))), float(abs(y).max()) * 1e-12, 1 / HUGE)
        # A best value that several designs share is a limit. A prediction beyond it is an error,
        # which would seem to put a poor design on the front.
        is_limit = np.sum(y <= y.min() + 1e-9 * np.ptp(y)) > 1
        self._floor = y.min() if is_limit else -np.inf
        self._constant, self._process = y[0], None
        self.left_out = y  # what each value is predicted to be from all the others
        if np.ptp(y[fitted]) > max(1e-12 * abs(y).max(), 1 / HUGE):
            self._process = GaussianProcess(rows, y, fitted, variable_of, is_constraint)
            self.left_out = self._process.warp.inverse(self._process.left_out)

    def lower_bound(self, rows: Features, deviations: float) -> Floats:
        if not self._process:
            return np.full(len(rows.points), self._constant)
        mean, deviation = self._process.predict(rows)
        bound = self._process.warp.inverse(mean - deviations * deviation)
        return np.asarray(np.clip(bound, max(self._floor, -HUGE), HUGE))

    def excess(self, rows: Features, tolerance: float | None) -> tuple[Floats, Floats]:
        """By how much it is expected to be violated, for its size, and the chance that it holds."""
        if not self._process:  # nothing tells one design from another
            return np.zeros(len(rows.points)), np.ones(len(rows.points))
        warp, (mean, deviation) = self._process.warp, self._process.predict(rows)
        if tolerance is None:
            expected = warp.inverse(mean + CAUTION * deviation)
            chance = ndtr((warp(np.zeros(1)) - mean) / deviation)
        else:
            expected, chance = abs(warp.inverse(mean)) - tolerance / 2, np.ones(len(mean))
        return np.arcsinh(np.clip(expected, 0, HUGE) / self._size), chance
