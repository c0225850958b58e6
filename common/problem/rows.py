"""Evaluated designs as rows of the user's own values, under `Spec.headings`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats


def variable_table(spec: Spec, X: Floats, domains: Sequence[Domain] = ()) -> NDArray[Any]:
    """The variables as objects, with None where inactive. `domains` have the very choices."""
    table = np.empty(X.shape, object)
    for column, domain in enumerate(domains or [each.domain for each in spec.variables]):
        table[:, column] = domain.to_external_column(X[:, column])
    table[spec.inputs.inactive(X)] = None
    return table


def rows_of_designs(
    spec: Spec, designs: Population, domains: Sequence[Domain] = (), no_result: float | None = None
) -> list[list[Any]]:
    """A row for each design. `no_result` stands where a result has no value."""
    results, variables = spec.results_of(designs), spec.inputs.variables
    results = results[:, [name not in variables for name in spec.result_names]]
    values = np.where(np.isfinite(results), results, np.array(no_result, object))
    constants = list(spec.inputs.constants.values())
    table = np.hstack([variable_table(spec, designs.X, domains), values])
    return [row + constants for row in table.tolist()]


def named_values(spec: Spec, design: Population) -> dict[str, Any]:
    """The first design's row, by its headings."""
    return dict(zip(spec.headings, rows_of_designs(spec, design[:1])[0], strict=True))
