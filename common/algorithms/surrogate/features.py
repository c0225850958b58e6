"""Designs as the surrogate sees them."""

from dataclasses import dataclass

import numpy as np

from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Indices

# For a variable that reaches 0, the logarithm is taken this share of its range further on.
LOG_MARGIN = 0.01


@dataclass(frozen=True)
class Features:
    points: Floats  # numbers from −0.5 to 0.5, then a column for each choice that has been seen
    linear: Floats  # the same and a constant
    squares: Floats
    logs: Floats

    def __getitem__(self, rows: Indices) -> "Features":
        return Features(self.points[rows], self.linear[rows], self.squares[rows], self.logs[rows])


class Encoder:
    def __init__(self, space: Space, known: Floats) -> None:
        self._space, self.numbers = space, np.setdiff1d(space.free, space.choices)
        choices = np.intersect1d(space.free, space.choices)
        levels = [np.unique(known[:, column]) for column in choices]
        self._levels = np.concatenate([[], *levels])
        self._choices = np.repeat(choices, [*map(len, levels)] or 0)
        # For each column of `points`, the number of its variable among the free ones.
        self.variable_of = np.searchsorted(space.free, np.append(self.numbers, self._choices))
        lower = (space.search_lower - space.origin)[self.numbers]
        width = space.width[self.numbers]
        self._origins = np.maximum(lower / width, LOG_MARGIN)
        self._is_positive = lower >= 0

    def __call__(self, X: Floats) -> Features:
        space, numbers = self._space, self.numbers
        offsets = space.to_search(X) - space.search_lower
        shares = offsets[:, numbers] / space.width[numbers]
        choices = X[:, self._choices] == self._levels
        return self.of_points(np.hstack([shares - 0.5, 0.5 * choices]))

    def of_points(self, points: Floats) -> Features:
        """The features of `Features.points`, which may lie between a variable's steps."""
        numbers, choices = np.split(points, [len(self.numbers)], axis=1)
        shares, ones = numbers + 0.5, np.ones((len(points), 1))
        logs = np.log1p(shares / self._origins) / np.log1p(1 / self._origins)
        logs = np.where(self._is_positive, logs, shares) - 0.5
        return Features(
            points, np.hstack([points, ones]), np.square(numbers), np.hstack([logs, choices, ones])
        )

    def log_slopes(self, points: Floats) -> Floats:
        """How each number's column of `Features.logs` changes with it."""
        shares = points[:, : len(self.numbers)] + 0.5
        slopes = 1 / ((shares + self._origins) * np.log1p(1 / self._origins))
        return np.where(self._is_positive, slopes, 1.0)

    def moved(self, X: Floats, points: Floats) -> Floats:
        """The designs, with their numbers as near to these points as their steps allow."""
        space, numbers = self._space, self.numbers
        search, shares = space.to_search(X).copy(), points[:, : len(numbers)] + 0.5
        search[:, numbers] = space.search_lower[numbers] + shares * space.width[numbers]
        return space.to_designs(search)
