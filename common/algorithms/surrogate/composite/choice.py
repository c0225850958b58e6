"""Decides, by cross-validation, whether a result is predicted from its parts or as a whole."""

import numpy as np

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.composite.output import CompositeOutput, Parts
from paretolab.common.algorithms.surrogate.composite.results import ReturnedValues
from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.output import FEWEST_ROWS, HUGE, typical_error
from paretolab.common.algorithms.task import ElementTables
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Constraint, Objective, Spec
from paretolab.common.util.arrays import Floats, Indices

MOST_NUMBERS = 200  # with more numeric variables, a descent on a model of parts would take too long
# Each load case has a kernel, since it may depend on other variables. To bound the time, a result
# has at most the first number of them, and the constraints share out the second.
MOST_KERNELS, CONSTRAINTS_KERNELS = 6, 12
# The model of the whole must have this share of the other's error, or less. At like errors the
# parts still guide better, since they show where the kinks and the valleys lie.
CLEARLY_LESS = 0.5
# A design is left out if its value lies this many times further from the good ones' than is usual,
# as near a pole. What is usual is taken from half of the designs, or from so many for each column.
OUTLYING, USUAL_PER_COLUMN = 8, 4


class Composites:
    """Models the parts of results, on the designs that their wholes were modelled on."""

    def __init__(
        self,
        spec: Spec,
        designs: Population,
        elements: ElementTables | None,
        rows: Features,
        fitted: Indices,
        variable_of: Indices,
    ) -> None:
        """`rows` are the designs' features. Those that are `fitted` give the hyperparameters."""
        self._designs = designs
        self._returned = ReturnedValues(spec, designs, elements.of(designs.ids) if elements else {})
        self._spec = spec
        self._rows = rows
        self._fitted = fitted
        self._variable_of = variable_of

    def model_of(
        self, result: Objective | Constraint, y: Floats, left_out: Floats
    ) -> CompositeOutput | None:
        """That of its parts, unless it has none or is better predicted as a whole.

        `y` are its values, and `left_out` what the model of the whole makes of each from the rest.
        """
        has_few_numbers = self._rows.squares.shape[1] <= MOST_NUMBERS
        if not (found := has_few_numbers and self._returned.parts_of(result)):
            return None
        parts = Parts(*found, self._kernels_for(result))
        usable = np.flatnonzero((abs(parts.values) < HUGE).all(axis=1))
        if len(usable) < FEWEST_ROWS:
            return None
        usable = self._without_outliers(usable, y)
        fitted = np.flatnonzero(np.isin(usable, self._fitted))
        if len(fitted) < FEWEST_ROWS or not parts.groups(usable[fitted]):
            return None
        judged = self._better_half(usable)
        rows = self._rows[usable]
        model = CompositeOutput(parts, usable, rows, fitted, judged, self._variable_of)
        of_parts = typical_error(model.left_out[judged], y[usable[judged]])
        of_whole = typical_error(left_out[usable[judged]], y[usable[judged]])
        if of_whole <= CLEARLY_LESS * of_parts:
            return None
        for_all = left_out.copy()
        for_all[usable] = model.left_out
        model.left_out = for_all
        return model

    def _kernels_for(self, result: Objective | Constraint) -> int:
        kernels = min(self._spec.calls, MOST_KERNELS)
        if isinstance(result, Constraint):
            return max(1, min(kernels, CONSTRAINTS_KERNELS // len(self._spec.constraints)))
        return kernels

    def _better_half(self, rows: Indices) -> Indices:
        """Their places among these rows. Only there must a model be accurate."""
        return best_first(self._designs[rows], max(FEWEST_ROWS, len(rows) // 2))

    def _without_outliers(self, rows: Indices, y: Floats) -> Indices:
        distances = abs(y[rows] - np.median(y[rows[self._better_half(rows)]]))
        usual = max(len(rows) // 2, USUAL_PER_COLUMN * len(self._variable_of))
        reach = OUTLYING * np.sort(distances)[: usual + 1][-1]
        return rows[distances <= reach] if reach else rows
