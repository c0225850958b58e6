"""Writes an objective or a constraint out in the values that evaluations have returned."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from paretolab.common.algorithms.surrogate.composite.reductions import reductions_of
from paretolab.common.algorithms.surrogate.composite.trees import (
    names_in,
    split,
    substituted,
    value_of,
)
from paretolab.common.pareto.population import Population
from paretolab.common.problem.expressions import Nested
from paretolab.common.problem.spec import Constraint, Objective, Spec
from paretolab.common.util.arrays import Floats


class ReturnedValues:
    """What some designs have returned: their numbers in each load case, and their elements."""

    def __init__(self, spec: Spec, designs: Population, elements: Mapping[str, Floats]) -> None:
        """Each of the `elements` has a row for each design."""
        self._spec = spec
        self._X = designs.X
        self._elements = elements
        self._reductions = reductions_of(spec) if elements else {}
        self._numbers = dict(zip(spec.result_names, spec.results_of(designs).T, strict=True))
        self._combine = dict(spec.combine)

    def parts_of(self, result: Objective | Constraint) -> tuple[Nested, dict[str, Floats]] | None:
        """The tree that folds its parts, and their values. None if it has no parts but itself.

        The tree gives an objective as it is minimised, and a constraint's excess.
        """
        found = split(self._tree_of(result), lambda name: name not in self._spec.inputs.names)
        if found.is_whole:
            return None
        names = {name for part in found.parts.values() for name in names_in(part)}
        values = {name: self._values_of(name) for name in names}
        return found.outer, {name: value_of(part, values) for name, part in found.parts.items()}

    def _tree_of(self, result: Objective | Constraint) -> Nested:
        spec = self._spec
        text = result.name
        if text in self._combine:
            trees = [self._combined(self._own(result), self._combine[text])]
        elif of_elements := self._on_elements(result):
            trees = of_elements
        else:
            trees = self._in_each_case(self._own(result))
        if isinstance(result, Objective) and result.maximised:
            trees = [["USub", each] for each in trees]
        elif isinstance(result, Constraint) and result.tolerance is not None:
            if len(trees) == 1:  # its own model has its sign already
                return text
            trees = [["Sub", ["abs", each], result.tolerance] for each in trees]
        return ["max", *trees] if spec.cases and len(trees) > 1 else trees[0]

    def _own(self, result: Objective | Constraint) -> Nested:
        if isinstance(result, Objective) and result.is_formula:
            return self._spec.formulas[result.name].as_lists()
        if isinstance(result, Constraint) and result.is_limit:
            return self._spec.limits[result.name].as_lists()
        return result.name

    def _on_elements(self, result: Objective | Constraint) -> list[Nested]:
        """For a constraint on an array, its worst element in each case that it concerns."""
        if isinstance(result, Objective):
            return []
        names = [case.column(result.name) for case in self._spec.cases] or [result.name]
        return [tree for name in names if (tree := self._reduced(name))]

    def _in_each_case(self, tree: Nested) -> list[Nested]:
        """The tree for each load case, or one if it is the same in all."""
        by_case = {*self._spec.returned, *self._spec.inputs.by_case}

        def in_case(case: int, name: str) -> Nested:
            if name in self._combine and name in by_case and tree != name:
                return self._combined(name, self._combine[name])
            column = self._spec.cases[case].column(name) if name in by_case else name
            return self._reduced(column) or column

        trees = [substituted(tree, partial(in_case, case)) for case in range(self._spec.calls)]
        return trees[:1] if trees[0] == trees[-1] else trees

    def _combined(self, tree: Nested, how: str) -> Nested:
        trees = self._in_each_case(tree)
        if len(trees) == 1:
            return trees[0]
        return ["Div", ["sum", *trees], float(len(trees))] if how == "mean" else [how, *trees]

    def _reduced(self, name: str) -> Nested | None:
        return self._reductions[name].tree(self._elements) if name in self._reductions else None

    def _values_of(self, name: str) -> Floats:
        """With a row for each design, and NaN for no value."""
        if name in self._elements:
            return self._elements[name]
        values: Any = self._numbers.get(name, np.nan)
        if name in self._spec.inputs.names:
            values = np.ma.filled(self._spec.inputs.values(self._X, [name])[name], 0.0)
        return np.broadcast_to(values, len(self._X))[:, None]
