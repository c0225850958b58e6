"""A problem without its code: all that the server, the run folder and the reports need."""

from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Evaluations, Population
from paretolab.common.problem.variables import Variable
from paretolab.common.util.arrays import Floats


class Objective(Struct, frozen=True):
    name: str
    maximised: bool = False


class Constraint(Struct, frozen=True):
    """Holds when its value is at most 0, or, given a tolerance, within that of 0."""

    name: str
    tolerance: float | None = None


class Spec(Struct, frozen=True, dict=True):
    name: str
    variables: tuple[Variable, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    vectorized: bool

    @cached_property
    def signs(self) -> Floats:
        """Multiplying by these turns the user's objectives into minimised ones, and back."""
        return np.array([-1.0 if objective.maximised else 1.0 for objective in self.objectives])

    @property
    def names(self) -> list[str]:
        columns: tuple[Variable | Objective | Constraint, ...]
        columns = (*self.variables, *self.objectives, *self.constraints)
        return [column.name for column in columns]

    @property
    def row_bytes(self) -> int:
        """The size of one evaluated design, with its id and its violation or duration."""
        return 8 * (len(self.variables) + len(self.objectives) + len(self.constraints) + 2)

    def blank(self, count: int) -> Evaluations:
        """Rows that are yet to be filled in."""
        parts = (self.variables, self.objectives, self.constraints)
        return Evaluations(np.empty(count, np.int64), *[np.empty((count, len(p))) for p in parts])

    def population(self, designs: Evaluations) -> Population:
        """Evaluated designs with their violations."""
        violation = np.zeros(len(designs))
        for column, constraint in zip(designs.G.T, self.constraints, strict=True):
            excess = column if constraint.tolerance is None else abs(column) - constraint.tolerance
            violation += excess.clip(0.0, 1e300)  # so that huge penalties cannot overflow
        violation[designs.failed] = np.inf
        return Population(*designs.arrays, violation)

    def empty_population(self) -> Population:
        return self.population(self.blank(0))

    def by_objectives(self, designs: Population) -> Population:
        return designs[np.lexsort((designs.F * self.signs).T[::-1])]

    def to_external(self, designs: Evaluations) -> list[list[Any]]:
        """One row per design under `names`, as the user knows the values."""
        values = np.hstack([designs.F * self.signs, designs.G]).tolist()
        return [
            [each.domain.to_external(x) for each, x in zip(self.variables, row, strict=True)] + rest
            for row, rest in zip(designs.X.tolist(), values, strict=True)
        ]
