"""Arrays and curves as users give them, and the checks that make `DataPoints` of them."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.units import convert
from paretolab.common.problem.variables import check_unit
from paretolab.common.record import DataPoints
from paretolab.common.util.arrays import Floats


class Curve:
    """Values along an axis, such as a level over time: a result, or a series of measurements.

    Args:
        x: The points on the axis. They must only rise or only fall, though one may be repeated.
        y: The value at each point. In a measured curve, None or NaN is a blank reading.

    Example:
        >>> import paretolab as pl
        >>> pl.Curve([0, 12, 24], [1.5, 2.25, 1.75])
        <Curve of 3 points>
    """

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        # They are checked when they are used, so that a message can name the result.
        self.x: Any = x
        self.y: Any = y

    def __repr__(self) -> str:
        return f"<Curve of {np.size(self.y):,} points>"


def unit_of(value: object) -> object:
    """The unit of a quantity of pint or astropy, which numpy would drop."""
    return getattr(value, "units", None) or getattr(value, "unit", None)


def is_array(value: object, may_be_single: bool = False) -> bool:
    """Whether it is a curve or an array. Unless it `may_be_single`, an array of one is a number."""
    if isinstance(value, Curve | DataPoints):
        return True
    if isinstance(value, list | tuple):
        return may_be_single or len(value) != 1 or is_array(value[0])
    shape = getattr(value, "shape", ())
    if not isinstance(shape, tuple):
        return False
    return bool(shape) and (may_be_single or any(length != 1 for length in shape))


def points_of(name: str, value: Any, unit: str = "") -> DataPoints:
    """An array or a curve, checked, and converted to any declared `unit`. It may have NaN."""
    if isinstance(value, Curve):
        y = _numbers(name, value.y)
        x = _numbers(f"The axis of {name}", value.x)
        points = DataPoints.of(y, x, _unit(value.y), _unit(value.x))
    elif isinstance(value, DataPoints):
        points = value
    else:
        points = DataPoints.of(_numbers(name, value), unit=_unit(value))
    if not len(points):
        raise InputError(f"{name} has no values. Give it at least one.")
    if isinstance(value, Curve) or points.axis:
        _check_axis(name, np.frombuffer(points.axis), len(points))
    if not unit or unit == points.unit:
        return points
    factor = convert(1.0, points.unit, unit)
    if factor is None:
        raise InputError(f"{name} is in {points.unit}, and not in {unit}. Give it in {unit}.")
    return replace(points, values=(points.y * factor).tobytes(), unit=unit)


def as_given(points: DataPoints) -> Curve | Floats:
    """A curve or an array for the user, who may change it."""
    x = points.x
    return points.y.copy() if x is None else Curve(x.copy(), points.y.copy())


def read_measured(declared: Any, units: Any) -> tuple[tuple[str, DataPoints], ...]:
    """A problem's measured curves and arrays, by their names."""
    if not isinstance(declared, Mapping):
        raise InputError("measured must map names to curves: {'gauge': Curve(times, readings)}.")
    caps.require_between("The number of measured curves", len(declared), 0, caps.ARRAYS)
    measured = {}
    for name, value in declared.items():
        if not is_array(value, may_be_single=True):
            raise InputError(
                f"The measured {name} is {reprlib.repr(value)}. Give a Curve or a list of "
                "numbers. One number belongs under `constants`."
            )
        unit = units.get(name, "") if isinstance(units, Mapping) else ""
        check_unit(unit)
        points = points_of(f"The measured {name}", value, unit)
        if np.isnan(points.y).all() or np.isinf(points.y).any():
            raise InputError(f"The measured {name} needs finite readings, and at least one.")
        measured[name] = points
    count = sum(map(len, measured.values()))
    caps.require_between("The number of measured points", count, 0, caps.POINTS)
    return tuple(measured.items())


def _unit(value: object) -> str:
    return str(unit_of(value) or "")[: caps.UNIT_CHARACTERS]


def _numbers(what: str, given: Any) -> Floats:
    """The values in a row, with NaN for None and for what is masked."""
    plain = getattr(given, "magnitude", given) if unit_of(given) else given
    try:
        if isinstance(plain, np.ma.MaskedArray):
            plain = np.ma.filled(plain.astype(float), np.nan)
        array = np.asarray(plain)
        if array.size > caps.POINTS:
            raise InputError(
                f"{what} has {array.size:,} values, and at most {caps.POINTS:,} are taken. "
                "Thin it out."
            )
        if array.dtype.kind == "O":  # adding 0 refuses a text, which numpy would parse
            filled = [np.nan if each is None else each + 0 for each in array.flat]
            array = np.array(filled, float).reshape(array.shape)
        numbers = array.astype(np.float64, casting="same_kind")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what} must be real numbers, but is {reprlib.repr(given)}. Convert it, and give "
            "dates and times as numbers such as hours."
        ) from None
    if sum(length != 1 for length in numbers.shape) > 1:
        raise InputError(
            f"{what} has the shape {numbers.shape}. Give it as one row, as .ravel() does."
        )
    return numbers.ravel()


def _check_axis(name: str, x: Floats, count: int) -> None:
    if len(x) != count:
        raise InputError(
            f"{name} has {count:,} values, but {len(x):,} points on its axis. Give it one value "
            "for each point."
        )
    if not np.isfinite(x).all():
        place = int(np.isfinite(x).argmin()) + 1
        raise InputError(f"{name} has a gap in its axis, at point {place:,}. Give every point.")
    directions = np.sign(np.diff(x))
    moves = np.flatnonzero(directions)
    turns = moves[directions[moves] != directions[moves[:1]]]
    if len(turns):
        turn = int(turns[0])
        raise InputError(
            f"{name} has an axis that turns back, from {x[turn]:.10g} to {x[turn + 1]:.10g} at "
            f"point {turn + 2:,}. Sort its points, or give each pass as a curve of its own."
        )
