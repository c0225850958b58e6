"""Predicts an objective or a constraint by folding what is predicted of its parts."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from paretolab.common.algorithms.surrogate.composite.curvature import Expansion, expansion_of
from paretolab.common.algorithms.surrogate.composite.process import SharedProcess
from paretolab.common.algorithms.surrogate.composite.trees import substituted, value_of
from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.output import HUGE, TINY, usual_size
from paretolab.common.problem.expressions import Nested
from paretolab.common.util.arrays import Floats, Indices

# The deviation, over the median error in cross-validation. A normal distribution's would be 1.5,
# but with that the search keeps further from its limits than it need.
DEVIATION = 0.67


class Parts:
    """Some designs' parts side by side, with the tree that folds them."""

    def __init__(self, tree: Nested, parts: Mapping[str, Floats], kernels: int) -> None:
        """They are to be modelled with at most so many `kernels`."""
        # A number that is the same for all designs, such as a weight, needs no column.
        numbers = {
            name: each[~np.isnan(each)] for name, each in parts.items() if each.shape[1] == 1
        }
        same = {name: float(y[0]) for name, y in numbers.items() if len(y) and not np.ptp(y)}
        if len(same) < len(parts):
            tree = substituted(tree, lambda name: same.get(name, name))
            parts = {name: each for name, each in parts.items() if name not in same}
        self.tree = tree
        ends = np.cumsum([each.shape[1] for each in parts.values()]).tolist()
        self.columns = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
        self.values = np.hstack([*parts.values()])
        self._kernels = kernels

    def groups(self, rows: Indices) -> list[Indices]:
        """For each kernel, its columns. Those that do not vary among these rows have none."""
        Y = self.values[rows]
        rounding = np.maximum(1e-12 * abs(Y).max(axis=0), TINY)
        varying = np.flatnonzero(np.ptp(Y, axis=0) > rounding)
        if not len(varying):
            return []
        return np.array_split(varying, min(self._kernels, len(varying)))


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
        self._groups = parts.groups(usable[fitted])
        self.width = Y.shape[1]
        self.processes = [
            SharedProcess(rows, Y[:, each], fitted, variable_of) for each in self._groups
        ]
        y = self._folded([Y[:, each] for each in self._groups])
        self._size = usual_size(y)
        self.left_out = self._folded([each.left_out for each in self.processes])
        spreads = _joint([each.left_out_spreads for each in self.processes])
        errors = abs(self.left_out - y) / spreads
        self._scale = max(DEVIATION * float(np.median(errors[judged])), TINY)

    def _by_part(self, by_group: Sequence[Floats], others: Floats | float) -> dict[str, Floats]:
        """From the values of each group's columns, and of the others."""
        values = by_group[0]
        if values.shape[-1] < self.width:
            values = np.empty((*values.shape[:-1], self.width))
            values[...] = others
            for columns, each in zip(self._groups, by_group, strict=True):
                values[..., columns] = each
        return {name: values[..., columns] for name, columns in self._columns.items()}

    def _folded(self, by_group: Sequence[Floats]) -> Floats:
        folded = value_of(self._tree, self._by_part(by_group, self._first))[:, 0]
        return np.asarray(np.clip(np.nan_to_num(folded, nan=HUGE), -HUGE, HUGE))

    def _predict(self, rows: Features) -> tuple[Floats, Floats]:
        values, spreads = zip(*(each.predict(rows) for each in self.processes), strict=True)
        return self._folded(values), self._scale * _joint(spreads)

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
        linear = (each.linearised(rows, log_slopes, units) for each in self.processes)
        values, slopes = zip(*linear, strict=True)
        slopes_by_part = self._by_part(slopes, 0.0)
        parts = {
            name: Expansion(each, slopes_by_part[name])
            for name, each in self._by_part(values, self._first).items()
        }
        return expansion_of(self._tree, parts, steps)


def _joint(spreads: Sequence[Floats]) -> Floats:
    """The geometric mean, in which no kernel's units outweigh another's."""
    return np.asarray(np.exp(np.log(spreads).mean(axis=0)))
