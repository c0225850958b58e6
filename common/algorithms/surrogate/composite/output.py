"""Predicts an objective or a constraint by folding what is predicted of its parts."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from paretolab.common.algorithms.surrogate.composite.curvature import Expansion, expansion_of
from paretolab.common.algorithms.surrogate.composite.process import SharedProcess
from paretolab.common.algorithms.surrogate.composite.trees import value_of
from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.output import HUGE, usual_size
from paretolab.common.problem.expressions import Nested
from paretolab.common.util.arrays import Floats, Indices, Mask

MEDIAN_ERROR = 0.6745  # of a normal distribution, in deviations


class Parts:
    """Some designs' parts side by side, with the tree that folds them."""

    def __init__(self, tree: Nested, parts: Mapping[str, Floats]) -> None:
        self.tree = tree
        ends = np.cumsum([each.shape[1] for each in parts.values()]).tolist()
        self.columns = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
        self.values = np.hstack([*parts.values()])


class CompositeOutput:
    """It can stand in for an `Output`. A constraint's model is of its excess.

    A prediction's deviation is the process's spread there. It is scaled to the errors that the
    folded value has shown in cross-validation, which allows for whatever the folding does to them.
    """

    def __init__(
        self,
        parts: Parts,
        usable: Indices,
        rows: Features,
        fitted: Indices,
        judged: Indices,
        variable_of: Indices,
    ) -> None:
        """It learns from the `usable` designs. `rows`, `fitted` and `judged` go by those alone."""
        self._tree = parts.tree
        self._columns = parts.columns
        Y = parts.values[usable]
        self._first = Y[0]
        self._varies = varying_columns(Y[fitted])
        self.width = Y.shape[1]
        self.process = SharedProcess(rows, Y[:, self._varies], fitted, variable_of)
        y = self._folded(Y[:, self._varies])
        self._size = usual_size(y)
        self.left_out = self._folded(self.process.left_out)
        errors = abs(self.left_out - y) / self.process.left_out_spreads
        self._scale = max(float(np.median(errors[judged])) / MEDIAN_ERROR, 1 / HUGE)

    def _by_part(self, varying: Floats, others: Floats | float) -> dict[str, Floats]:
        """From the values of the columns that vary, and of the others."""
        values = varying
        if not self._varies.all():
            values = np.empty((*varying.shape[:-1], self.width))
            values[...] = others
            values[..., self._varies] = varying
        return {name: values[..., columns] for name, columns in self._columns.items()}

    def _folded(self, varying: Floats) -> Floats:
        folded = value_of(self._tree, self._by_part(varying, self._first))[:, 0]
        return np.asarray(np.clip(np.nan_to_num(folded, nan=HUGE), -HUGE, HUGE))

    def _predict(self, rows: Features) -> tuple[Floats, Floats]:
        values, spreads = self.process.predict(rows)
        return self._folded(values), self._scale * spreads

    def lower_bounds(self, rows: Features, deviations: list[float]) -> Floats:
        """As `Output.lower_bounds`."""
        mean, deviation = self._predict(rows)
        return mean - np.outer(deviations, deviation)

    def excess(
        self, rows: Features, tolerance: float | None, caution: float = 0.0
    ) -> tuple[Floats, Floats]:
        """As `Output.excess`. An equality's tolerance is in its tree already."""
        mean, deviation = self._predict(rows)
        expected = np.maximum(mean + caution * deviation, 0)
        return np.arcsinh(expected / self._size), ndtr(-mean / deviation)

    def expansion(
        self, rows: Features, log_slopes: Floats, units: Floats, steps: Floats
    ) -> Expansion:
        """The expected value near each row, for steps of these lengths in these units."""
        values, slopes = self.process.linearised(rows, log_slopes)
        slopes *= units[:, None, None]
        slopes_by_part = self._by_part(slopes, 0.0)
        parts = {
            name: Expansion(each, slopes_by_part[name])
            for name, each in self._by_part(values, self._first).items()
        }
        return expansion_of(self._tree, parts, steps)


def varying_columns(Y: Floats) -> Mask:
    """Those that differ by more than rounding."""
    return np.asarray(np.ptp(Y, axis=0) > np.maximum(1e-12 * abs(Y).max(axis=0), 1 / HUGE))
