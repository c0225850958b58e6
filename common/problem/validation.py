"""Checks what a user declared for a problem and turns it into the parts of a `Spec`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from paretolab.common import limits
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.spec import Constraint, Objective
from paretolab.common.problem.variables import Domain, Real, Variable
from paretolab.common.util.arrays import Floats


def from_bounds(bounds: Any) -> dict[str, Real]:
    try:
        lower, upper = np.broadcast_arrays(*(np.array(side, float, ndmin=1) for side in bounds))
        pairs = [(float(low), float(high)) for low, high in zip(lower, upper, strict=True)]
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be (lower, upper): two lists of numbers with one entry per variable."
        ) from None
    limits.require_between("The number of variables", len(pairs), 1, limits.VARIABLES)
    reals = {}
    for number, pair in enumerate(pairs, 1):
        try:
            reals[f"x{number}"] = Real(*pair)
        except InputError as error:
            raise InputError(f"Variable x{number}: {error}") from None
    return reals


def variables(declared: Any) -> tuple[Variable, ...]:
    if not isinstance(declared, Mapping):
        raise InputError("variables must map names to Real, Integer or Choice: {'d': Real(1, 5)}.")
    limits.require_between("The number of variables", len(declared), 1, limits.VARIABLES)
    for name, domain in declared.items():
        if not isinstance(domain, Domain):
            raise InputError(f"Variable {name!r} must be a Real, Integer or Choice: {domain!r}.")
    return tuple(domain.variable(name) for name, domain in declared.items())


def objectives(declared: Any) -> tuple[Objective, ...]:
    names = _names("objectives", declared, "f", 1, limits.OBJECTIVES)
    senses = declared if isinstance(declared, Mapping) else dict.fromkeys(names, "min")
    for name, sense in senses.items():
        if sense not in ("min", "max"):
            raise InputError(f"Objective {name!r} must be 'min' or 'max', not {sense!r}.")
    return tuple(Objective(name, senses[name] == "max") for name in names)


def constraints(inequalities: Any, equalities: Any, tolerance: Any) -> tuple[Constraint, ...]:
    if isinstance(inequalities, Mapping) or isinstance(equalities, Mapping):
        raise InputError(
            "Constraints are a list of names. Return each so that it holds at 0 or below "
            "(an equality: at 0), such as stress - 300."
        )
    below_zero = _names("constraints", inequalities, "g", 0, limits.CONSTRAINTS)
    at_zero = _names("equalities", equalities, "h", 0, limits.CONSTRAINTS)
    tolerances = tolerance if isinstance(tolerance, Mapping) else dict.fromkeys(at_zero, tolerance)
    for name in tolerances:
        if name not in at_zero:
            raise unknown("equality", name, at_zero)
    for name in at_zero:
        value = tolerances.get(name)
        if not isinstance(value, int | float) or not 0 <= value < math.inf:
            raise InputError(f"The tolerance of {name!r} must be 0 or more, not {value!r}.")
    return (
        *(Constraint(name) for name in below_zero),
        *(Constraint(name, float(tolerances[name])) for name in at_zero),
    )


def _names(what: str, declared: Any, prefix: str, fewest: int, most: int) -> list[str]:
    if isinstance(declared, Integral):
        limits.require_between(f"The number of {what}", int(declared), fewest, most)
        return [f"{prefix}{number + 1}" for number in range(int(declared))]
    if isinstance(declared, str) or not isinstance(declared, Sequence | Mapping):
        raise InputError(f"{what} must be a count or a list of names, not {declared!r}.")
    limits.require_between(f"The number of {what}", len(declared), fewest, most)
    return list(declared)


def require_distinct(names: Sequence[object]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A name must be text that is not empty, not {name!r}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"The name {name!r} is used twice. Give every variable, objective and constraint "
            "its own."
        )


def stored_designs(declared: Mapping[str, Domain], designs: Any) -> Floats:
    """Rows of the user's values as a design array, in which a choice is its position."""
    try:
        if not all(domain.numeric for domain in declared.values()):
            rows = (zip(declared.items(), row, strict=True) for row in designs)
            designs = [[each.to_stored(name, value) for (name, each), value in row] for row in rows]
        X = np.array(designs, dtype=float, ndmin=2, order="C")
        return X.reshape(len(X), len(declared))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"Designs must be rows of {len(declared)} values, one for each variable in order."
        ) from None
