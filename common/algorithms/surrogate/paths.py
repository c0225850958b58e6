"""Functions drawn from a Gaussian process's posterior, with their gradients.

Each is a draw from the prior, corrected to pass through the known values (Matheron's rule). The
Matérn part of the prior is a sum of random waves. So a path is about as cheap as the mean.
"""

import numpy as np

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess, matern_distances
from paretolab.common.util.arrays import Floats, row_dots

WAVES = 64


class Paths:
    """A path for each of the `spreads`, which is evaluated at a point of its own.

    With a spread of 1 it varies as the posterior does, and with 0 it is the mean.
    """

    def __init__(self, process: GaussianProcess, spreads: Floats, rng: np.random.Generator) -> None:
        self._process = process
        known = process.known
        size = known.points.shape[1]
        parts = (known.linear, known.squares, known.logs)
        matern, *trends, products, noise = np.sqrt(process.weights * process.variance)

        def draw(deviation: float, columns: int) -> Floats:
            return deviation * spreads[:, None] * rng.standard_normal((len(spreads), columns))

        # A Matérn 5/2 kernel's frequencies follow Student's t with 5 degrees of freedom.
        tails = np.sqrt(5 / rng.chisquare(5, (WAVES, 1)))
        self._frequencies = rng.standard_normal((WAVES, size)) * tails / process.lengths
        self._phases = rng.uniform(0, 2 * np.pi, WAVES)
        self._amplitudes = draw(matern * np.sqrt(2 / WAVES), WAVES)
        factors = [draw(each, part.shape[1]) for each, part in zip(trends, parts, strict=True)]
        # The product of two random linear functions has the covariance of all products.
        self._left, self._right = draw(products, size), rng.standard_normal((len(spreads), size))

        prior = self._amplitudes @ np.cos(known.points @ self._frequencies.T + self._phases).T
        prior += np.hstack(factors) @ np.hstack(parts).T
        prior += (self._left @ known.points.T) * (self._right @ known.points.T)
        prior += draw(noise, len(known.points))
        self._alpha = process.alpha - (prior @ process.inverse_factor.T) @ process.inverse_factor
        self._trend_factors = [
            each + weight * self._alpha @ part
            for each, weight, part in zip(factors, process.weights[1:4], parts, strict=True)
        ]

    def __call__(self, rows: Features, log_slopes: Floats) -> tuple[Floats, Floats]:
        """Each path's warped value at its row, and its slopes along the numeric variables."""
        process = self._process
        points = rows.points
        parts = [
            self._waves(points),
            self._products(points),
            self._matern(points, process.weights[0], process.lengths),
        ]
        if process.detail_weight:
            parts.append(self._matern(points, process.detail_weight, process.detail_lengths))
        values = process.centre + np.sum([values for values, _ in parts], axis=0)
        numbers = slice(log_slopes.shape[1])
        slopes = np.sum([slopes for _, slopes in parts], axis=0)[:, numbers]
        linear, squares, logs = self._trend_factors
        values += (
            row_dots(linear, rows.linear)
            + row_dots(squares, rows.squares)
            + row_dots(logs, rows.logs)
        )
        slopes += linear[:, numbers] + 2 * squares * points[:, numbers]
        return values, slopes + logs[:, numbers] * log_slopes

    def _waves(self, points: Floats) -> tuple[Floats, Floats]:
        angles = points @ self._frequencies.T + self._phases
        slopes = -(self._amplitudes * np.sin(angles)) @ self._frequencies
        return row_dots(self._amplitudes, np.cos(angles)), slopes

    def _products(self, points: Floats) -> tuple[Floats, Floats]:
        known = self._process.known.points
        products = points @ known.T
        weighted = self._process.weights[4] * self._alpha * products
        left, right = row_dots(self._left, points), row_dots(self._right, points)
        slopes = 2 * weighted @ known + self._left * right[:, None] + self._right * left[:, None]
        return row_dots(weighted, products) + left * right, slopes

    def _matern(self, points: Floats, weight: float, lengths: Floats) -> tuple[Floats, Floats]:
        known = self._process.known.points
        distances = matern_distances(points / lengths, known / lengths)
        decay = self._alpha * np.exp(-distances)
        pull = (1 + distances) * decay
        total = pull.sum(axis=1)
        values = total + row_dots(np.square(distances), decay) / 3
        slopes = 5 / 3 * (pull @ known - total[:, None] * points) / np.square(lengths)
        return weight * values, weight * slopes
