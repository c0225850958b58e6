"""Checks what the user's function returned, and says exactly how it differs if it is wrong."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from paretolab.common.errors import InputError, WrongReturn
from paretolab.common.problem.context import CURRENT
from paretolab.common.problem.expressions import Limit
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats


def read_arrays(returned: Any, spec: Spec, X: Floats) -> tuple[Floats, Floats]:
    """The array form's result for a design or, from a vectorised call, for rows of them."""
    if spec.outputs or (_has_names(returned) and any(n in returned for n in spec.result_names)):
        return read_mapping(returned, spec, X)
    rows = X.shape[:-1]
    try:
        return _pair(returned, (*rows, len(spec.objectives)), len(spec.constraints))
    except WrongReturn:
        if not any(each.is_limit for each in spec.constraints):
            raise
    # It need not return the limits, which follow from the rest.
    names = _expected(spec)
    F, G = _pair(returned, (*rows, len(spec.objectives)), len(names) - len(spec.objectives))
    return arranged(dict(zip(names, np.concatenate([F, G], axis=-1).T, strict=True)), spec, X)


def _pair(returned: Any, shape: tuple[int, ...], constraints: int) -> tuple[Floats, Floats]:
    if not constraints:
        return _numbers(returned, shape, "the objectives"), np.empty((*shape[:-1], 0))
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise WrongReturn(
            f"The function must return a pair (f, g) of {shape[-1]} objectives and "
            f"{constraints} constraints, but returned {reprlib.repr(returned)}."
        )
    return (
        _numbers(returned[0], shape, "the objectives"),
        _numbers(returned[1], (*shape[:-1], constraints), "the constraints"),
    )


def read_mapping(returned: Any, spec: Spec, X: Floats) -> tuple[Floats, Floats]:
    """The named form's result. Other names in it are ignored."""
    if not _has_names(returned):
        raise WrongReturn(
            f"The function must return a mapping with {_expected(spec)}, "
            f"but returned {reprlib.repr(returned)}."
        )
    if hasattr(returned, "columns") and _is_shuffled(list(getattr(returned, "index", ()))):
        raise WrongReturn(
            "The rows of the data frame are out of order. Return them in the order of the "
            "designs, with .sort_index() or else .reset_index(drop=True)."
        )
    names, rows = spec.result_names, X.shape[:-1]
    found = {}
    for name in spec.wanted_names:
        if name not in returned or (value := returned[name]) is None:
            continue
        plain = type(value) is float and not rows
        found[name] = value if plain else _numbers(value, rows, repr(name))
        if not plain and (unit := getattr(value, "units", None) or getattr(value, "unit", None)):
            CURRENT.get()._note_unit(name, 1, str(unit))  # numpy drops that of pint and astropy
    F, G = arranged(found, spec, X)
    # A function that returns a key spelt like a limit need not return what the limit names.
    spared = [name for text in spec.limits if text in returned for name in spec.limits[text].names]
    missing = [name for name in names if name not in found]
    if missing := [name for name in missing if not (name in spared and name in spec.outputs)]:
        if not (spec.excess(G) > 0).any(axis=-1).all():
            raise _lacking(missing, returned, spec)
        if not {*spec.outputs} >= {*missing}:
            F[...] = np.inf
    return F, G


def arranged(found: dict[str, Any], spec: Spec, X: Floats) -> tuple[Floats, Floats]:
    """Results by name as F and G, with NaN for what is missing. It adds the limits to `found`."""
    for text, limit in spec.limits.items():
        values = found | spec.variable_values(X, limit.names)
        if text not in found and values.keys() >= {*limit.names}:
            found[text] = limit(values)
    results = np.empty((*X.shape[:-1], len(spec.result_names)))
    for column, name in enumerate(spec.result_names):
        results[..., column] = found.get(name, np.nan)
    return results[..., : len(spec.objectives)], results[..., len(spec.objectives) :]


def _expected(spec: Spec) -> list[str]:
    limits = {each.name for each in spec.constraints if each.is_limit}
    return [name for name in spec.result_names if name not in limits]


def _lacking(missing: list[str], returned: Mapping[str, Any], spec: Spec) -> WrongReturn:
    missing = [name for name in missing if name in _expected(spec)] or missing
    if missing[0] in returned:
        return WrongReturn(f"Expected real numbers for {missing[0]!r}, but got None.")
    hint = ""
    try:
        if Limit.is_meant(missing[0]):
            Limit(missing[0], spec.names)
    except InputError as error:
        hint = f" If it is meant as a limit: {error}"
    return WrongReturn(
        f"The result lacks {', '.join(map(repr, missing))}: expected {_expected(spec)}, "
        f"but got {list(returned.keys())}.{hint}"
    )


def _has_names(returned: Any) -> bool:
    """True of a mapping, and of pandas' Series and DataFrame."""
    return hasattr(returned, "keys") and hasattr(returned, "__contains__")


def _is_shuffled(index: list[Any]) -> bool:
    return index != (plain := list(range(len(index)))) and set(index) == set(plain)


def _numbers(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    try:
        # What lies under a mask is no result.
        is_masked = hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray)
        array = np.asarray(value.astype(float).filled(np.nan) if is_masked else value)
        # Without this, numpy would read None as NaN, parse text and drop imaginary parts.
        if array.dtype.kind == "O":
            array = np.array([each + 0 for each in array.flat], float).reshape(array.shape)
        numbers = array.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError, OverflowError):
        raise WrongReturn(
            f"Expected real numbers for {what}, but got {reprlib.repr(value)}."
        ) from None
    if numbers.shape == shape:
        return numbers
    if [n for n in numbers.shape if n != 1] == [n for n in shape if n != 1]:
        return numbers.reshape(shape)
    raise WrongReturn(
        f"Expected {_describe(shape)} for {what}, but got {_describe(numbers.shape)}."
    )


def _describe(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"an array of shape {shape}"
    return f"{shape[0]} values, shape {shape}" if shape else "one number"
