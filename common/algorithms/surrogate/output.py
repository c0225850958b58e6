"""Predicts one objective or constraint, in its own units."""

import numpy as np
from scipy.special import ndtr

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.algorithms.surrogate.warping import Warp, warps_for
from paretolab.common.util.arrays import Floats, Indices

# A constraint is rough if its noise is more than the first share of its variance. An objective is
# from the second, since the front spans little of that.
ROUGH, SLIGHTLY_ROUGH = 0.01, 1e-4
# A rough constraint is fitted again if this share of the designs, each left out, is misjudged.
MISJUDGED = 0.1
HUGE = 1e100  # values are capped here, so that their squares stay finite
TINY = 1 / HUGE  # keeps a divisor above 0
FEWEST_ROWS = 3  # that a model is fitted to


class Output:
    """The model of one result, fitted to its known values."""

    def __init__(
        self, rows: Features, y: Floats, fitted: Indices, variable_of: Indices, is_constraint: bool
    ) -> None:
        y = np.clip(y, -HUGE, HUGE)
        self._size = usual_size(y)
        # A best value that several designs share is a limit. A prediction beyond it is an error,
        # which would seem to put a poor design on the front.
        is_limit = np.sum(y <= y.min() + 1e-9 * np.ptp(y)) > 1
        self._floor = y.min() if is_limit else -np.inf
        self._constant = y[0]
        self.process = None
        self.left_out = y  # what each value is predicted to be from all the others
        if _varies(y, fitted):
            process = GaussianProcess(rows, y, fitted, variable_of, warps_for(y, is_constraint))
            if is_constraint and process.noise_share > ROUGH:
                process = self._refined(process, rows, y, fitted, variable_of)
            self.process = process
            self.left_out = process.warp.inverse(process.left_out)

    @property
    def processes(self) -> list[GaussianProcess]:
        """Its process, unless it never varies."""
        return [self.process] if self.process else []

    def _refined(
        self,
        first: GaussianProcess,
        rows: Features,
        y: Floats,
        fitted: Indices,
        variable_of: Indices,
    ) -> GaussianProcess:
        """For a rough constraint: with fine detail, and on bounded values if those judge better.

        A ratio's poles drown the values near 0, which alone decide whether it holds.
        """
        first.resolve_detail()
        bounded = self._size * np.tanh(y / self._size)
        wrong = _misjudged(first, y)
        if wrong <= MISJUDGED or abs(y).max() <= self._size or not _varies(bounded, fitted):
            return first
        second = GaussianProcess(rows, bounded, fitted, variable_of, [Warp()])
        if second.noise_share > ROUGH:
            second.resolve_detail()
        return second if _misjudged(second, y) < wrong else first

    def resolve_detail(self) -> None:
        """For an objective that repeats exactly: take what seems noise for fine detail."""
        if self.process and self.process.noise_share > SLIGHTLY_ROUGH:
            self.process.resolve_detail()

    def lower_bound(self, rows: Features, deviations: float) -> Floats:
        """The value that lies this many deviations below the mean."""
        return np.asarray(self.lower_bounds(rows, [deviations])[0])

    def lower_bounds(self, rows: Features, deviations: list[float]) -> Floats:
        """A row of such values for each of these deviations."""
        if not self.process:
            return np.full((len(deviations), len(rows.points)), self._constant)
        mean, deviation = self.process.predict(rows)
        bounds = self.process.warp.inverse(mean - np.outer(deviations, deviation))
        return np.asarray(np.clip(bounds, max(self._floor, -HUGE), HUGE))

    def excess(
        self, rows: Features, tolerance: float | None, caution: float = 0.0
    ) -> tuple[Floats, Floats]:
        """By how much it is expected to be violated, for its size, and the chance that it holds.

        It is expected `caution` deviations worse than its mean.
        """
        if not self.process:  # nothing tells one design from another
            return np.zeros(len(rows.points)), np.ones(len(rows.points))
        warp = self.process.warp
        mean, deviation = self.process.predict(rows)
        if tolerance is None:
            expected = warp.inverse(mean + caution * deviation)
            chance = ndtr((warp(np.zeros(1)) - mean) / deviation)
        else:
            expected = abs(warp.inverse(mean)) - tolerance / 2
            chance = np.ones(len(mean))
        return np.arcsinh(np.clip(expected, 0, HUGE) / self._size), chance


def usual_size(y: Floats) -> float:
    """That by which a constraint's values are scaled. It is never 0."""
    return max(float(np.median(abs(y))), float(abs(y).max()) * 1e-12, TINY)


def typical_error(predicted: Floats, y: Floats) -> float:
    """The roots are averaged, so that one large error, far from the front, does not decide it."""
    return float(np.sqrt(abs(predicted - y)).mean() ** 2)


def _varies(y: Floats, fitted: Indices) -> bool:
    return bool(np.ptp(y[fitted]) > max(1e-12 * abs(y).max(), TINY))


def _misjudged(process: GaussianProcess, y: Floats) -> float:
    """The share of a constraint's values that, when left out, are put on the wrong side of 0."""
    return float(np.mean((process.warp.inverse(process.left_out) > 0) != (y > 0)))
