"""Predicts how a tolerance trial's samples would meet the limits around another design."""

from dataclasses import dataclass

import numpy as np

from paretolab.common.algorithms.surrogate.features import Encoder
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.algorithms.surrogate.output import HUGE
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.algorithms.surrogate.warping import warps_for
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices

# These bound the time of a fit.
MOST_LIMITS, MOST_SAMPLES, MOST_OTHERS = 12, 200, 400
# Hyperparameters are fitted on so many rows from throughout, and on so many of the latest.
SPACED_ROWS, LATEST_ROWS = 110, 8
LEAST_RANGE = 1e-12  # a limit that varies less does so by rounding
# Beyond the worst sample, since the next trial has other ones: a share of the samples' range.
MARGIN = 0.02


class LimitModel:
    """A Gaussian process of one limit. It gives only changes, from each sample's measured value."""

    def __init__(self, encode: Encoder, X: Floats, excess: Floats, samples: int) -> None:
        """The first rows, so many as `samples`, are the samples. The last are the latest."""
        self._encode = encode
        fitted, warps = _rows_to_fit(excess), warps_for(excess, is_constraint=True)
        process = GaussianProcess(encode(X), excess, fitted, encode.variable_of, warps)
        self._means = Paths(process, np.zeros(samples), np.random.default_rng(0))
        warped = process.warp(excess)
        self._size = np.ptp(warped)
        wanted = process.warp(np.zeros(1)) - MARGIN * np.ptp(warped[:samples])
        self._shifts = warped[:samples] - wanted - self._warped(X[:samples])[0]

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """For the samples, moved to these places: each one's excess, and its slopes by column.

        An excess includes the margin, and is a share of the range of the limit's known values.
        """
        values, slopes = self._warped(X)
        by_column = np.zeros(X.shape)
        by_column[:, self._encode.numbers] = slopes / self._encode.value_slopes(X)
        return (values + self._shifts) / self._size, by_column / self._size

    def _warped(self, X: Floats) -> tuple[Floats, Floats]:
        rows = self._encode(X)
        return self._means(rows, self._encode.log_slopes(rows.points))


@dataclass(frozen=True)
class LimitModels:
    """The models of the limits that are broken most, and the samples that they follow."""

    samples: Floats
    models: list[LimitModel]

    @classmethod
    def fit(cls, spec: Spec, samples: Population, others: Population) -> "LimitModels":
        """From a trial's samples and the evaluations since, which all have results."""
        samples = samples[_worst_and_first(spec.excess(samples.G))]
        known = join([samples, others[-MOST_OTHERS:]])
        excess = spec.excess(known.G).clip(-HUGE, HUGE)
        encode = Encoder(Space(spec.variables), known.X)
        varying = [y for y in excess.T[most_broken_first(excess)] if np.ptp(y) > LEAST_RANGE]
        models = [LimitModel(encode, known.X, y, len(samples)) for y in varying[:MOST_LIMITS]]
        return cls(samples.X, models)


def most_broken_first(excess: Floats) -> Indices:
    """The limits, by their worst excess over how much they vary."""
    ranges = np.ptp(excess, axis=0)
    return np.argsort(-excess.max(axis=0) / np.where(ranges > 0, ranges, np.inf), kind="stable")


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
