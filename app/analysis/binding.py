"""What holds the front back: the bounds that it presses on, and the constraints that are active."""

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec

# Of a real variable's range, and of a constraint's size.
ON_BOUND, ACTIVE = 0.005, 0.01


class PressedBound(Struct, frozen=True):
    """A variable's bound, and how many of the front's designs lie on it."""

    column: int
    upper: bool
    designs: int


class ConstraintUse(Struct, frozen=True):
    """How much one constraint has restricted the search and the front."""

    name: str
    active: int | None  # designs on the front; None for an equality, which always is
    broken: float | None  # the share of the evaluated designs; None if it is checked before
    names: list[str]  # of the values that it limits


def pressed_bounds(spec: Spec, front: Population) -> list[PressedBound]:
    """The most pressed first. A variable of two values is always on one, and so is left out."""
    space, found = Space(spec.variables), []
    points, (lower, upper) = (
        space.to_search(front.X),
        space.to_search(np.array([space.lower, space.upper])),
    )
    points = np.where(spec.inputs.inactive(front.X), np.nan, points)
    for column in np.setdiff1d(space.free, space.choices).tolist():
        width = upper[column] - lower[column]
        if column in space.discrete and width < 2:
            continue
        for is_upper, bound in enumerate((lower[column], upper[column])):
            if count := int((abs(points[:, column] - bound) <= ON_BOUND * width).sum()):
                found.append(PressedBound(column, bool(is_upper), count))
    return sorted(found, key=lambda each: -each.designs)


def constraint_uses(spec: Spec, front: Population, sample: Population) -> list[ConstraintUse]:
    """The use of each constraint. `sample` stands for all the evaluated designs."""
    uses, evaluated = [], spec.excess(sample.G[~sample.failed]).T
    for each, on_front, excess in zip(
        spec.constraints, spec.excess(front.G).T, evaluated, strict=True
    ):
        excess = excess[np.isfinite(excess)]
        # A plain constraint does not tell its size, so its usual value stands in.
        size = 1.0 if each.is_limit or not len(excess) else np.quantile(abs(excess), 0.75)
        comparisons = spec.limits[each.name].comparisons if each.is_limit else []
        is_equality = each.tolerance is not None or any(c.sign == "==" for c in comparisons)
        active = None if is_equality else int((on_front >= -ACTIVE * size).sum())
        is_counted = len(excess) and each.name not in spec.variable_limits
        names = spec.limits[each.name].names if each.is_limit else [each.name]
        uses.append(
            ConstraintUse(
                each.name, active, float((excess > 0).mean()) if is_counted else None, names
            )
        )
    return uses
