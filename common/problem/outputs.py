"""Checks what the user's function returned, and says exactly how it differs if it is wrong."""

import reprlib
from typing import Any

import numpy as np

from paretolab.common.errors import WrongReturn
from paretolab.common.problem.context import CURRENT
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats


def read_arrays(returned: Any, spec: Spec, rows: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The array form's result. `rows` is (n,) for a vectorised call, and () otherwise."""
    objectives, constraints = len(spec.objectives), len(spec.constraints)
    if _has_names(returned) and spec.objectives[0].name in returned:
        return read_mapping(returned, spec, rows)
    if not constraints:
        return _numbers(returned, (*rows, objectives), "the objectives"), np.empty((*rows, 0))
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise WrongReturn(
            f"The function must return a pair (f, g) of {objectives} objectives and "
            f"{constraints} constraints, but returned {reprlib.repr(returned)}."
        )
    return (
        _numbers(returned[0], (*rows, objectives), "the objectives"),
        _numbers(returned[1], (*rows, constraints), "the constraints"),
    )


def read_mapping(returned: Any, spec: Spec, rows: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The named form's result. Other names in it are ignored."""
    names = [each.name for each in spec.objectives] + [each.name for each in spec.constraints]
    if not _has_names(returned):
        raise WrongReturn(
            f"The function must return a mapping with {names}, "
            f"but returned {reprlib.repr(returned)}."
        )
    if missing := [name for name in names if name not in returned]:
        raise WrongReturn(
            f"The result lacks {', '.join(map(repr, missing))}: expected {names}, "
            f"but got {list(returned.keys())}."
        )
    if hasattr(returned, "columns") and _is_shuffled(list(getattr(returned, "index", ()))):
        raise WrongReturn(
            "The rows of the data frame are out of order. Return them in the order of the "
            "designs, with .sort_index() or else .reset_index(drop=True)."
        )
    values = np.empty((*rows, len(names)))
    for column, name in enumerate(names):
        value = returned[name]
        plain = type(value) is float and not rows
        values[..., column] = value if plain else _numbers(value, rows, repr(name))
        if not plain and (unit := getattr(value, "units", None) or getattr(value, "unit", None)):
            CURRENT.get()._note_unit(name, 1, str(unit))  # numpy drops that of pint and astropy
    return values[..., : len(spec.objectives)], values[..., len(spec.objectives) :]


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
