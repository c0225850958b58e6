"""Checks what a user declared for a problem and turns it into the parts of a `Spec`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.constants import read_cases, read_constants, read_derived
from paretolab.common.problem.spec import Constraint, Objective, Spec
from paretolab.common.problem.variables import Domain, Real, check_unit, element_names

KINDS = "Real, Integer, Choice or Permutation"


def from_bounds(bounds: Any) -> dict[str, Real]:
    """The variables of a problem in the array form."""
    try:
        lower, upper = np.broadcast_arrays(*(np.array(side, float, ndmin=1) for side in bounds))
        pairs = [(float(low), float(high)) for low, high in zip(lower, upper, strict=True)]
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be (lower, upper): two lists of numbers with one entry per variable."
        ) from None
    caps.require_between("The number of variables", len(pairs), 1, caps.VARIABLES)
    reals = {}
    for number, pair in enumerate(pairs, 1):
        try:
            reals[f"x{number}"] = Real(*pair)
        except InputError as error:
            raise InputError(f"Variable x{number}: {error}") from None
    return reals


def domains(declared: Any) -> dict[str, Domain]:
    """The declared variables by name, with an array's elements in its place."""
    if not isinstance(declared, Mapping):
        raise InputError(f"variables must map names to {KINDS}: {{'d': Real(1, 5)}}.")
    for name, domain in declared.items():
        if not isinstance(domain, Domain):
            raise InputError(f"Variable {name!r} must be a {KINDS}: {domain!r}.")
    count = sum(domain.size or 1 for domain in declared.values())
    caps.require_between("The number of variables", count, 1, caps.VARIABLES)
    named = [
        pair
        for name, domain in declared.items()
        for pair in zip(
            element_names(name, domain.size) if domain.size else [name],
            domain.elements(),
            strict=True,
        )
    ]
    require_distinct([name for name, _ in named])
    return dict(named)


def spec_of_inputs(declared: Any, constants: Any, derived: Any, cases: Any) -> Spec:
    """A problem that has only its inputs so far. All but the `declared` variables may be None."""
    spec = Spec(
        name="",
        variables=tuple(domain.variable(name) for name, domain in domains(declared).items()),
        objectives=(),
        constraints=(),
        vectorized=False,
        arrays=tuple((name, int(each.size)) for name, each in declared.items() if each.size),
        constants=read_constants({} if constants is None else constants),
        derived=read_derived({} if derived is None else derived),
        cases=read_cases({} if cases is None else cases),
    )
    require_distinct_names(spec, [], may_optimise_inputs=True)
    return spec


def objectives(declared: Any) -> tuple[Objective, ...]:
    """The objectives, from a count, a list of names, or names with their senses."""
    names = _names("objectives", declared, "f", 1, caps.OBJECTIVES)
    senses = declared if isinstance(declared, Mapping) else dict.fromkeys(names, "min")
    for name, sense in senses.items():
        if sense not in ("min", "max"):
            raise InputError(f"Objective {name!r} must be 'min' or 'max', not {sense!r}.")
    return tuple(Objective(name, senses[name] == "max") for name in names)


def constraints(inequalities: Any, equalities: Any, tolerance: Any) -> tuple[Constraint, ...]:
    """The inequalities and the equalities, each from a count or a list."""
    if isinstance(inequalities, Mapping) or isinstance(equalities, Mapping):
        raise InputError(
            "Constraints are a list: of limits such as 'stress <= 300', or of names whose values "
            "hold at 0 or below (an equality: at 0)."
        )
    below_zero = _names("constraints", inequalities, "g", 0, caps.CONSTRAINTS)
    at_zero = _names("equalities", equalities, "h", 0, caps.CONSTRAINTS)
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


def output_names(declared: Any) -> list[str]:
    """The names of the further results that are recorded."""
    if isinstance(declared, Integral):
        raise InputError(f"outputs must be a list of names, not {declared!r}.")
    return _names("outputs", declared, "", 0, caps.OUTPUTS)


def require_distinct_names(spec: Spec, outputs: list[str], may_optimise_inputs: bool) -> None:
    """Refuse a name that is used twice.

    But an output may also be an objective or a constraint, and an input may be an objective.
    """
    constants = dict(spec.constants) | {n: x for case in spec.cases for n, x in case.constants}
    declared = [*(each.name for each in spec.variables), *dict(spec.arrays), *constants]
    inputs = [*declared, *dict(spec.derived)]
    objectives = [each.name for each in spec.objectives]
    constraints = [each.name for each in spec.constraints]
    require_distinct([*objectives, *constraints])
    require_distinct([*inputs, *constraints, *([] if may_optimise_inputs else objectives)])
    require_distinct([*declared, *outputs])
    require_distinct([*inputs, *(name for name, _ in spec.measured)])
    for name in objectives:
        if name in constants:
            raise InputError(
                f"{name} is a constant, so it cannot be an objective. Make it a variable."
            )


def with_units(spec: Spec, units: Any) -> Spec:
    """The spec with these units, whose names must all be the problem's."""
    if not isinstance(units, Mapping):
        raise InputError(f"units must map names to units, as in {{'mass': 'kg'}}, not {units!r}.")
    names = [*spec.headings, *spec.wanted_names, *spec.returned, *sorted(spec.inputs.by_case)]
    names += [*sorted(spec.reduced_names), *dict(spec.measured)]
    for name, unit in units.items():
        check_unit(unit)
        if name not in names:
            raise unknown("name in units", name, names)
    return replace(spec, units=tuple((name, unit) for name, unit in units.items() if unit))


def count(what: str, value: Any, most: int) -> int:
    """A whole number from 1 to `most`. `what` names it in the error."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InputError(f"{what} must be a whole number, not {value!r}.")
    caps.require_between(what, int(value), 1, most)
    return int(value)


def kept_patterns(keep: Any, vectorized: bool) -> tuple[str, ...]:
    """The patterns of `keep`, which must stay inside an evaluation's folder."""
    patterns = [keep] if isinstance(keep, str) else keep
    if not isinstance(patterns, Sequence) or not all(isinstance(each, str) for each in patterns):
        raise InputError(f"keep must be a list of file names or patterns, not {keep!r}.")
    for pattern in patterns:
        path = PureWindowsPath(pattern)
        if path.anchor or ".." in path.parts or not path.parts or not pattern.isprintable():
            raise InputError(f"keep names files in an evaluation's folder, so not {pattern!r}.")
    if patterns and vectorized:
        raise InputError("keep needs a call for each design. Leave out vectorized=True.")
    return tuple(PureWindowsPath(pattern).as_posix() for pattern in patterns)


def _names(what: str, declared: Any, prefix: str, fewest: int, most: int) -> list[str]:
    if isinstance(declared, Integral):
        caps.require_between(f"The number of {what}", int(declared), fewest, most)
        return [f"{prefix}{number + 1}" for number in range(int(declared))]
    if isinstance(declared, str) or not isinstance(declared, Sequence | Mapping):
        raise InputError(f"{what} must be a count or a list of names, not {declared!r}.")
    caps.require_between(f"The number of {what}", len(declared), fewest, most)
    return list(declared)


def require_distinct(names: Sequence[object]) -> None:
    """Refuse a name that is empty, is not text, or is used twice."""
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A name must be text that is not empty, not {name!r}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"The name {repeated[0]!r} is used twice. Give every variable, constant, derived "
            "value, objective, constraint and output its own."
        )
