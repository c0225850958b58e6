"""Predicts how a tolerance trial's samples would meet the limits around another design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.algorithms.surrogate.output import HUGE
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.algorithms.surrogate.warping import Warp, penalties
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.storage.study import Movable

# These bound the time of a fit.
MOST_LIMITS, MOST_SAMPLES, MOST_OTHERS = 12, 200, 400
# Hyperparameters are fitted on so many rows from throughout, and on so many of the latest.
SPACED_ROWS, LATEST_ROWS = 110, 8
LEAST_RANGE = 1e-12  # a limit that varies less does so by rounding
# Beyond the worst sample, since the next trial has other ones: a share of the samples' range.
MARGIN = 0.02


class LimitModel:
    """A Gaussian process of one limit. It gives only changes, from each sample's measured value."""

    def __init__(self, X: Floats, widths: Floats, excess: Floats, samples: int) -> None:
        """The first rows, so many as `samples`, are the samples. The last are the latest."""
        self._columns = np.flatnonzero(np.ptp(X, axis=0))
        self._centre = (X.min(axis=0) + X.max(axis=0)) / 2
        self._widths = widths[self._columns]
        is_penalty = penalties(excess)
        excess = excess / np.ptp(excess[~is_penalty])
        rows = self._features(X[~is_penalty])
        y = excess[~is_penalty]
        process = GaussianProcess(rows, y, _rows_to_fit(y), np.arange(len(self._columns)), [Warp()])
        self._means = Paths(process, np.zeros(samples), np.random.default_rng(0))
        predicted = self._predicted(X[:samples])[0]
        # A penalty such as 1e20 tells only that the limit is broken.
        measured = np.where(is_penalty[:samples], predicted.clip(0), excess[:samples])
        self._shifts = measured - predicted + MARGIN * np.ptp(measured)

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """For the samples, moved to these places: each one's excess, and its slopes by column.

        An excess includes the margin, and is a share of the range of the limit's known values.
        """
        values, slopes = self._predicted(X)
        by_column = np.zeros(X.shape)
        by_column[:, self._columns] = slopes / self._widths
        return values + self._shifts, by_column

    def _predicted(self, X: Floats) -> tuple[Floats, Floats]:
        rows = self._features(X)
        return self._means(rows, log_slopes=np.zeros(rows.points.shape))

    def _features(self, X: Floats) -> Features:
        """There is no logarithmic trend, since a design may lie far outside the known ones."""
        points = (X - self._centre)[:, self._columns] / self._widths
        linear = np.hstack([points, np.ones((len(X), 1))])
        return Features(points, linear, np.square(points), np.zeros(points.shape))


@dataclass(frozen=True)
class LimitModels:
    """The models of the limits that are broken most, and the samples that they follow."""

    samples: Floats
    models: list[LimitModel]

    @classmethod
    def fit(
        cls, spec: Spec, movable: Sequence[Movable], samples: Population, others: Population
    ) -> "LimitModels":
        """From a trial's samples and the evaluations since, which all have results."""
        samples = samples[_worst_and_first(spec.excess(samples.G))]
        known = join([samples, others[-MOST_OTHERS:]])
        excess = spec.excess(known.G).clip(-HUGE, HUGE)
        by_limit = excess.T[most_broken_first(excess)]
        varying = [y for y in by_limit if np.ptp(y[~penalties(y)]) > LEAST_RANGE]
        widths = _widths(known.X, movable)
        models = [LimitModel(known.X, widths, y, len(samples)) for y in varying[:MOST_LIMITS]]
        return cls(samples.X, models)


def most_broken_first(excess: Floats) -> Indices:
    """The limits, by their worst excess over how much they vary."""
    ranges = np.ptp(excess, axis=0)
    return np.argsort(-excess.max(axis=0) / np.where(ranges > 0, ranges, np.inf), kind="stable")


def _widths(X: Floats, movable: Sequence[Movable]) -> Floats:
    """Of a box around these designs, which has the same share of each movable variable's range.

    The whole ranges would dwarf the tolerances, and a fit could not resolve those.
    """
    widths = np.ptp(X, axis=0)
    columns = [each.column for each in movable]
    scales = np.array([each.scale for each in movable])
    widths[columns] = scales * (widths[columns] / scales).max()
    return np.asarray(widths)


def _rows_to_fit(excess: Floats) -> Indices:
    """They include the extremes, so that their values vary if any do."""
    spaced = np.linspace(0, len(excess) - 1, SPACED_ROWS).astype(np.int64)
    latest = np.arange(len(excess))[-LATEST_ROWS:]
    return np.unique([*spaced, *latest, excess.argmin(), excess.argmax()])


def _worst_and_first(excess: Floats) -> Indices:
    """The samples to follow: the worst in each limit, and then the first of the others."""
    ranks = np.argsort(np.argsort(-excess, axis=0, kind="stable"), axis=0).min(axis=1)
    worst = np.argsort(ranks, kind="stable")[: MOST_SAMPLES // 2]
    rest = np.setdiff1d(np.arange(len(excess)), worst)[: MOST_SAMPLES - len(worst)]
    return np.union1d(worst, rest)
