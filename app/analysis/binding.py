"""What holds the front back: pressed bounds, active constraints, and the governing load cases."""

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.problem.cases import CaseValues
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec

ON_BOUND = 0.005  # a design within this share of a variable's range from a bound lies on it
ACTIVE = 0.01  # a constraint is active within this share of its size from 0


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
    """The bounds on which the front's designs lie, the most pressed first.

    A variable of two values is always on one, and so is left out.
    """
    space = Space(spec.variables)
    found = []
    points = space.to_search(front.X)
    lower, upper = space.to_search(np.array([space.lower, space.upper]))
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
    uses = []
    evaluated = spec.excess(sample.G[~sample.failed]).T
    for each, on_front, excess in zip(
        spec.constraints, spec.excess(front.G).T, evaluated, strict=True
    ):
        excess = excess[np.isfinite(excess)]
        # A plain constraint does not tell its size, so its usual value stands in.
        size = 1.0 if each.is_limit or not len(excess) else np.quantile(abs(excess), 0.75)
        comparisons = spec.limits[each.name].comparisons if each.is_limit else []
        is_equality = each.tolerance is not None or any(c.sign == "==" for c in comparisons)
        active = None if is_equality else int((on_front >= -ACTIVE * size).sum())
        broken = None
        if len(excess) and each.name not in spec.variable_limits:
            broken = float((excess > 0).mean())
        uses.append(ConstraintUse(each.name, active, broken, spec.names_in(each)))
    return uses


class Governing(Struct, frozen=True):
    """For an objective or a constraint, the case that gives each design its value."""

    name: str
    cases: list[int]  # by their places, or -1 where all are equal. It is empty if no one case does
    how: str = ""  # then "mean" or "sum", unless it is an expression of several


def governing_cases(spec: Spec, designs: Population) -> list[Governing]:
    """The governing cases of each objective and constraint that depends on the cases."""
    if not spec.cases or not len(designs):
        return []
    values = CaseValues.of(spec, designs)
    found = []
    same_in_all_cases = {*spec.inputs.vocabulary.inputs} - spec.inputs.by_case
    for each in spec.judged:
        if same_in_all_cases.issuperset(spec.names_in(each)):
            continue
        if (by_case := values.by_case(each)) and np.isnan(by_case.values).all():
            continue  # a limit on arrays, whose cases these designs do not tell apart
        if (cases := values.governing(each)) is None:
            found.append(Governing(each.name, [], values.combination(each)))
        else:
            found.append(Governing(each.name, cases.tolist()))
    return found
