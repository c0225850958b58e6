"""Folds one evaluation's arrays and curves into the numbers by which its design is judged.

Those are the values of the terms, such as `rms(level - gauge)`, and of the limits that name an
array. From there on they are results like any other.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from paretolab.common import caps
from paretolab.common.errors import EvaluationFailed, InputError, WrongReturn
from paretolab.common.problem.array_arithmetic import ArrayArithmetic
from paretolab.common.problem.curves import Curve, is_array, points_of
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.spec import Spec, utilisation_of
from paretolab.common.record import DataPoints
from paretolab.common.util.arrays import Floats

_NUMBERS = (float, int)
_MAY_HOLD_CURVES = (Curve, DataPoints, list, tuple)


class Folded(NamedTuple):
    """What follows from the arrays of one design or, if the call is vectorised, of rows of them."""

    numbers: Mapping[str, Any] = {}  # an array's own name has NaN, since it is no one number
    arrays: tuple[dict[str, DataPoints], ...] = ()  # for each design


NO_ARRAYS = Folded()


def may_have_arrays(returned: Any, spec: Spec) -> bool:
    """A quick look, which spares a function of plain numbers the rest."""
    if type(returned) is not dict or spec.terms or spec.measured:
        return hasattr(returned, "keys") and hasattr(returned, "__contains__")
    for name, value in returned.items():
        if isinstance(value, _NUMBERS):
            continue
        if isinstance(value, _MAY_HOLD_CURVES) or _is_named(name, spec):
            return True
    return False


def fold_returned(returned: Any, spec: Spec, case: int, X: Floats) -> Folded:
    """Fold what one call has returned by name. A fault in an array fails only its own design."""
    values = dict(_items(returned))
    if X.ndim > 1:
        return _fold_rows(values, spec, case, X)
    try:
        return fold(values, spec, case, X)
    except InputError as error:
        raise WrongReturn(str(error)) from None


def _fold_rows(values: Mapping[str, Any], spec: Spec, case: int, X: Floats) -> Folded:
    columns = {name: value for name, value in values.items() if _length(value) == len(X)}
    firsts = {name: next(iter(column)) for name, column in columns.items()}
    if not spec.terms and not spec.measured and not _array_names(firsts, spec):
        return NO_ARRAYS
    columns = {name: list(column) for name, column in columns.items()}
    if wrong := spec.reduced_names & (values.keys() - columns.keys()):
        raise WrongReturn(f"{min(wrong)} needs a row or a Curve for each of the {len(X)} designs.")
    try:
        rows = [
            fold({name: column[row] for name, column in columns.items()}, spec, case, design)
            for row, design in enumerate(X)
        ]
    except InputError as error:  # as a wrong return, it would stop a vectorised run
        raise EvaluationFailed("nan", str(error)) from None
    names = dict.fromkeys(name for row in rows for name in row.numbers)
    numbers = {name: np.array([row.numbers.get(name, np.nan) for row in rows]) for name in names}
    return Folded(numbers, tuple(row.arrays[0] if row.arrays else {} for row in rows))


def _items(returned: Any) -> Iterator[tuple[str, Any]]:
    for name in returned.keys():  # noqa: SIM118  # a pandas Series would give its values
        if is_value_name(name):
            with contextlib.suppress(Exception):  # nothing that is unasked for may fail a design
                yield name, returned[name]


def is_value_name(name: object) -> bool:
    """Whether a value that the problem does not name can be recorded under this key."""
    return isinstance(name, str) and len(name) <= caps.NAME_CHARACTERS and name.isprintable()


def _length(value: Any) -> int:
    """How many designs a vectorised call may have given this for."""
    with contextlib.suppress(TypeError):  # a Curve has no length, nor has a sparse matrix
        return len(value) if is_array(value, may_be_single=True) else 0
    return 0


def _is_curve(value: object) -> bool:
    return isinstance(value, Curve | DataPoints)


def fold(values: Mapping[str, Any], spec: Spec, case: int, design: Floats) -> Folded:
    """Fold one evaluation's results. Raises `InputError` if they do not fit the problem."""
    arrays = _arrays_among(values, spec)
    if not arrays and not spec.terms and not spec.measured:
        return NO_ARRAYS
    call = spec.call_specs[case]
    measured = dict(call.measured)
    if clashes := measured.keys() & values.keys():
        raise InputError(f"{min(clashes)} is both measured and a result. Rename one of them.")
    in_limits = {name for each in spec.limits.values() for name in each.names}
    inputs = inputs_in_case(in_limits | spec.reduced_names, spec, case, design)
    known = _numbers_among(values, spec) | arrays | inputs
    arithmetic = ArrayArithmetic(known, measured, spec.terms)
    numbers = dict.fromkeys(filter(arithmetic.is_array, sorted(spec.plain_results)), np.nan)
    for name in sorted(spec.plain_results):
        is_open = name in spec.terms and name not in values and name not in numbers
        if is_open and arithmetic.has(name):
            try:
                numbers[name] = arithmetic.number(name)
            except InputError:
                if name in call.wanted_names:  # and not only in another load case
                    raise
    numbers |= _constraints(spec, case, arithmetic, values)
    _require_single_objectives(call, arithmetic, values)
    return Folded(numbers, (arrays,) if arrays else ())


def _numbers_among(values: Mapping[str, Any], spec: Spec) -> dict[str, Any]:
    """Those that the problem names. What is wrong with any other is said where it is read."""
    numbers = {}
    for name in values.keys() & (spec.plain_results | spec.reduced_names):
        if values[name] is not None and not is_array(values[name]):
            with contextlib.suppress(InputError):
                numbers[name] = float(points_of(name, values[name]).y[0])
    return numbers


def _array_names(values: Mapping[str, Any], spec: Spec) -> list[str]:
    """The results that are arrays, if one is a curve or is named. Otherwise none is wanted."""
    given = [name for name, each in values.items() if is_array(each, name in spec.reduced_names)]
    is_wanted = any(_is_named(name, spec) or _is_curve(values[name]) for name in given)
    return given if is_wanted else []


def _is_named(name: str, spec: Spec) -> bool:
    return name in spec.reduced_names or name in spec.plain_results


def _arrays_among(values: Mapping[str, Any], spec: Spec) -> dict[str, DataPoints]:
    """Those that the problem names, and others as far as they are sound and have room."""
    given = _array_names(values, spec)
    named = [name for name in given if _is_named(name, spec)]
    arrays = {name: points_of(name, values[name], spec.unit_of(name)) for name in named}
    count = sum(map(len, arrays.values()))
    if count > caps.POINTS or len(arrays) > caps.ARRAYS:
        raise InputError(
            f"The results have {count:,} points in {len(arrays):,} arrays, and at most "
            f"{caps.POINTS:,} points in {caps.ARRAYS} arrays are taken. Thin them out."
        )
    for name in given:
        if name not in arrays and name not in spec.inputs.arrays and len(arrays) < caps.ARRAYS:
            with contextlib.suppress(Exception):  # nothing that is unasked for may fail a design
                points = points_of(name, values[name])
                if count + len(points) <= caps.POINTS:
                    arrays[name] = points
                    count += len(points)
    return arrays


def inputs_in_case(names: set[str], spec: Spec, case: int, design: Floats) -> dict[str, Any]:
    """The values in one load case of those names that are inputs. An array of them is whole."""
    inputs = spec.inputs
    values = inputs.values(design, names)
    values = {name: each[case] if np.ndim(each) else each for name, each in values.items()}
    for name in names & inputs.arrays.keys():
        elements = inputs.values(design, inputs.arrays[name]).values()
        values[name] = points_of(name, [np.ma.filled(each, 0.0) for each in elements])
    return values


def _constraints(
    spec: Spec, case: int, arithmetic: ArrayArithmetic, values: Mapping[str, Any]
) -> dict[str, float]:
    """The values of the constraints that name an array. Each must hold for every element."""
    numbers = {}
    in_case = spec.cases[case].column if spec.cases else str
    own = {in_case(name): name for name in spec.plain_results - spec.vocabulary.measured}
    for constraint in spec.constraints:
        text = constraint.name
        names = [own.get(name, name) for name in spec.names_in(constraint)]
        arrays = [name for name in names if arithmetic.is_array(name)]
        if not arrays or (constraint.is_limit and text in values):
            continue
        if constraint.tolerance is not None:
            raise InputError(f"The equality {text} has several values. Write max(abs({text})).")
        limit = spec.limits[text] if constraint.is_limit else Limit(f"{text} <= 0", spec.vocabulary)
        elsewhere = [name for name in names if _is_beyond_case(name, spec)]
        if elsewhere and not {*arrays} <= spec.vocabulary.measured:
            raise InputError(
                f"The limit {text!r} compares the array {arrays[0]} with {elsewhere[0]}, which "
                f"needs another load case. Reduce it first, as in max({arrays[0]})."
            )
        if elsewhere or not all(map(arithmetic.has, names)):
            continue
        excess = arithmetic.excess(limit, own)
        if not constraint.is_limit:
            numbers[names[0]] = excess
            continue
        # Its sign survives the addition, however little the limit is broken.
        utilisation = max(1 + excess, np.nextafter(1, 2)) if excess > 0 else 1 + excess
        numbers[utilisation_of(text)] = float(utilisation)
        if text in spec.call_specs[case].result_set:
            numbers[text] = excess
    return numbers


def _is_beyond_case(name: str, spec: Spec) -> bool:
    """Whether it is a result in a named load case, or a combination of all cases."""
    if name in spec.vocabulary.measured or not spec.cases:
        return False
    return name in spec.wanted_names or name in dict(spec.combine)


def _require_single_objectives(
    call: Spec, arithmetic: ArrayArithmetic, values: Mapping[str, Any]
) -> None:
    for objective in call.objectives:
        if objective.is_formula and objective.name in values:
            continue
        for name in filter(arithmetic.is_array, call.names_in(objective)):
            raise InputError(
                f"Expected one number for {name!r}, which is in an objective, but got several. "
                f"Reduce them with min, max, sum, mean, rms, std or integral, as in max({name})."
            )


def fold_design(values: Mapping[str, Any], spec: Spec, design: Floats) -> Folded:
    """Like `fold` for a whole design, whose results in load cases have names such as `a_idle`."""
    if not spec.cases:
        return fold(values, spec, 0, design)
    numbers: dict[str, float] = {}
    arrays: dict[str, DataPoints] = {}
    for place, case in enumerate(spec.cases):
        folded = fold(spec.in_case(place, values), spec, place, design)
        computed = spec.call_specs[place].computed_names
        numbers |= {case.column(n): x for n, x in folded.numbers.items() if n not in computed}
        arrays |= {case.column(n): x for each in folded.arrays for n, x in each.items()}
    return Folded(numbers, (arrays,) if arrays else ())
