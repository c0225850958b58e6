"""Arithmetic on what a run has recorded of one design, in one of its load cases."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretolab.common.problem.array_arithmetic import ArrayArithmetic
from paretolab.common.problem.expressions import Term
from paretolab.common.problem.folding import inputs_in_case
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints
from paretolab.common.util.arrays import Floats


class CaseArithmetic(ArrayArithmetic):
    """It knows each value under its plain name, and under that with the case."""

    def __init__(self, spec: Spec, case: int, X: Floats, recorded: Mapping[str, Any]) -> None:
        """`recorded` has the design's numbers and arrays in all cases, with NaN for no value."""
        terms = dict(spec.all_terms)
        values = {
            name: each
            for name, each in recorded.items()
            if isinstance(each, DataPoints) or not np.isnan(each)
        }
        if spec.cases:
            values = spec.in_case(case, values)
        values = {name: each for name, each in values.items() if name not in terms}
        in_limits = {name for each in spec.element_limits.values() for name in each.names}
        values |= inputs_in_case(in_limits | spec.reduced_names, spec, case, X)
        # Such a value belongs to no single case.
        combined = dict(spec.combine).keys()
        values = {name: each for name, each in values.items() if name not in combined}
        # The plain name of each array, by both its names.
        self.arrays = {name: name for name, each in values.items() if isinstance(each, DataPoints)}
        if spec.cases:
            column = spec.cases[case].column
            values |= {column(name): each for name, each in values.items()}
            self.arrays |= {column(name): name for name in self.arrays}
            terms |= {column(name): each for name, each in terms.items()}
        self.terms: Mapping[str, Term] = terms
        super().__init__(values, dict(spec.call_specs[case].measured), terms)
