"""A problem without its code: all that the server, the run folder and the reports need."""

from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Floats, Indices

Label: TypeAlias = str | int | float | bool | None


class Variable(Struct, frozen=True):
    """In a design array a choice is its position in `labels`; any other variable is its value."""

    name: str
    kind: Literal["real", "log", "integer", "choice"]
    lower: float
    upper: float
    labels: tuple[Label, ...] = ()

    def to_external(self, stored: float) -> Label:
        if self.kind == "choice":
            return self.labels[int(stored)]
        return int(stored) if self.kind == "integer" else float(stored)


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

    def population(self, ids: Indices, X: Floats, F: Floats, G: Floats) -> Population:
        """Evaluated designs with their violations. `F` is minimised, and infinite if failed."""
        violation = np.zeros(len(ids))
        for column, constraint in zip(G.T, self.constraints, strict=True):
            excess = column if constraint.tolerance is None else abs(column) - constraint.tolerance
            violation += excess.clip(0.0, 1e300)  # so that huge penalties cannot overflow
        violation[F[:, 0] == np.inf] = np.inf
        return Population(ids, X, F, G, violation)

    def empty_population(self) -> Population:
        widths = (len(self.variables), len(self.objectives), len(self.constraints))
        X, F, G = (np.empty((0, width)) for width in widths)
        return self.population(np.empty(0, dtype=np.int64), X, F, G)

    def to_external(self, designs: Population) -> list[list[Any]]:
        """One row per design under `names`, as the user knows the values."""
        values = np.hstack([designs.F * self.signs, designs.G]).tolist()
        return [
            [variable.to_external(x) for variable, x in zip(self.variables, design, strict=True)]
            + rest
            for design, rest in zip(designs.X.tolist(), values, strict=True)
        ]
