"""Reads a table's cells as a variable's values, or as results."""

import contextlib
import math
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from numbers import Real as Number
from typing import Any

import numpy as np

from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.labels import Label
from paretolab.common.problem.tables.csv_reader import ENCODING_ADVICE
from paretolab.common.problem.tables.headings import plain
from paretolab.common.problem.variables import Domain, Variable
from paretolab.common.util import encoding, numerals
from paretolab.common.util.arrays import Floats

# A spreadsheet keeps only some ten digits, which can round a value on a bound to beyond it.
ROUNDING = 1e-9
# How people, spreadsheets and the C libraries write that there is no number.
_NO_VALUE = re.compile(
    r"|[-–—]|n/?a|none|null|failed|error|pending|#.*"
    r"|[-+]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)"
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.ASCII)


class NotAllowed(InputError):
    """A value is plain to read, but is not one that its variable takes."""


def stored_numbers(variable: Variable, numbers: Floats) -> Floats:
    """A numeric variable's stored values, with NaN for each number that it does not take."""
    domain = variable.domain
    lower, upper = variable.ends
    slack = 0 if domain.whole else ROUNDING
    fits = (lower - slack * abs(lower) <= numbers) & (numbers <= upper + slack * abs(upper))
    numbers = np.where(fits, np.clip(numbers, lower, upper), np.nan)
    if domain.grid:
        return domain.grid.positions(numbers)
    return np.where(numbers % 1, np.nan, numbers) if domain.discrete else numbers


def read_result(name: str, value: Any, mark: str | None, factor: float) -> float:
    """The number times `factor`, or NaN where the cell says that there is none, as #DIV/0! does."""
    value = _unwrapped(value)
    if has_no_value(value):
        return math.nan
    return _scaled(_number(name, value, mark, lambda _: True), factor)


def has_no_value(value: Any) -> bool:
    """Whether a cell is blank, or says that there is no number."""
    return _is_missing(value) or bool(isinstance(value, str) and _NO_VALUE.fullmatch(plain(value)))


def is_blank(value: Any) -> bool:
    """Whether a cell is empty, in a file or in a data frame. None is written on purpose."""
    return not value.strip() if isinstance(value, str) else value is not None and _is_missing(value)


def may_be(constant: Label, value: Any, mark: str | None, factor: float) -> bool:
    """Whether a cell is blank, or has this constant but for rounding and capitals."""
    if _is_missing(value) or plain(str(value)) in ("", plain(str(constant))):
        return True
    try:
        return math.isclose(
            read_result("", value, mark, factor), float(constant or 0), rel_tol=1e-6
        )
    except ValueError:
        return False


def _unwrapped(value: Any) -> Any:
    """The number in an array of one, unless that would lose a quantity's unit."""
    shape = getattr(value, "shape", None)
    has_unit = hasattr(value, "units") or hasattr(value, "unit")
    if shape is None or math.prod(shape) != 1 or has_unit or not hasattr(value, "item"):
        return value
    return None if np.ma.is_masked(value) else value.item()


def _is_missing(value: Any) -> bool:
    """Whether it is None, or what pandas makes of None."""
    is_nan = isinstance(value, float) and math.isnan(value)
    return value is None or is_nan or type(value).__name__ == "NAType"


def _scaled(number: float, factor: float) -> float:
    """Multiplied as decimals, so that 0.07 m is 70 mm and not a hair more."""
    return number if factor == 1 else float(Decimal(repr(number)) * Decimal(repr(factor)))


def _number(name: str, value: Any, mark: str | None, fits: Callable[[float], bool]) -> float:
    if isinstance(value, Number | Decimal):
        return float(value)
    found = numerals.readings(value) if isinstance(value, str) else {}
    if not found:
        raise InputError(
            f"{name} = {reprlib.repr(value)} is not a number. Write one such as 12.5, "
            "without a unit."
        )
    if mark in found:
        return found[mark]
    possible = set(filter(fits, found.values()))
    if len(possible) > 1:
        small, large = sorted(possible, key=abs)
        raise InputError(
            f"{name} = {value} could be {small} or {large:.0f}. "
            f"Write {value.strip()}0 for the first, or {large:.0f} for the second."
        )
    return (possible or set(found.values())).pop()


def _loosely(label: str) -> str:
    """The label without its letter case, except that 1M is not 1m."""
    return plain(re.sub(r"(?<=\d) ?M(?!(?i:eg|m))", "meg", label))


class VariableReader:
    """Turns one variable's values into stored ones."""

    def __init__(
        self, variable: Variable, declared: Domain, mark: str | None, spell: Callable[[object], str]
    ) -> None:
        """`mark` is the table's decimal mark, if that is certain.

        `spell` writes a choice's label as the source of the designs would.
        """
        self._variable = variable
        self._declared = declared
        self._mark = mark
        self._is_real = not declared.discrete
        self._stores_positions = declared.stores_positions
        self._name = variable.order or variable.name
        labels = variable.labels
        self._exact = {str(label): place for place, label in enumerate(labels)}
        self._exact |= {spell(label): place for place, label in enumerate(labels)}
        # A spreadsheet changes case, and makes 7 of "007".
        self._loose: dict[str | float, set[int]] = {}
        for place, label in enumerate(map(str, labels)):
            for key in (_loosely(label), numerals.readings(label).get(".")):
                if key is not None:
                    self._loose.setdefault(key, set()).add(place)

    def read(self, value: Any, factor: float) -> float:
        """The stored value of a cell. `factor` converts its number to the variable's unit."""
        if not self._declared.numeric:
            if factor != 1:
                value = _scaled(_number(self._name, value, self._mark, lambda _: True), factor)
            return self._choice(value)
        if factor == 1 and (number := self._plain_number(value)) is not None:
            return number
        value = _unwrapped(value)
        is_empty = isinstance(value, str) and not value.strip()
        if is_empty or (self._variable.when and _is_missing(value)):
            raise self._blank()

        def fits(number: float) -> bool:
            return not self._fault(_scaled(number, factor))

        written = _number(self._name, value, self._mark, fits)
        number = _scaled(written, factor)
        if self._fault(number):
            number = self._before_single_precision(number)
        if fault := self._fault(number):
            is_ambiguous = len(set(numerals.readings(str(value)).values())) > 1
            shown = f"{value}, read as {number:.15g}," if is_ambiguous or factor != 1 else value
            raise NotAllowed(f"{self._name} = {shown} {fault}. Mend or remove that design.")
        return self._stored(number)

    def takes(self, number: float) -> bool:
        """Whether this number is among the variable's values."""
        try:
            self.read(number, 1.0)
        except InputError:
            return False
        return True

    def _plain_number(self, value: Any) -> float | None:
        """The usual cell, read quickly, since a table of candidates has a million."""
        is_plain_text = type(value) is str and self._mark == "." and _PLAIN.fullmatch(value)
        if not (is_plain_text or type(value) in (float, int)) or self._stores_positions:
            return None
        number = float(value)
        is_inside = self._variable.lower <= number <= self._variable.upper
        return number if is_inside and (self._is_real or number.is_integer()) else None

    def _before_single_precision(self, number: float) -> float:
        """The bound or the step of which this is the float32, or else the number itself."""
        candidates = [*self._variable.ends]
        if (grid := self._declared.grid) and math.isfinite(number):
            candidates.append(grid.value(round((number - grid.lower) / grid.step)))
        with np.errstate(over="ignore"):
            alike = (float(each) for each in candidates if float(np.float32(each)) == number)
            return next(alike, number)

    def _stored(self, number: float) -> float:
        lower, upper = self._variable.lower, self._variable.upper
        if not self._declared.discrete and lower <= number <= upper:
            return number
        return float(stored_numbers(self._variable, np.asarray(number)))

    def _fault(self, number: float) -> str | None:
        if not math.isnan(self._stored(number)):
            return None
        lower, upper = self._variable.ends
        if not lower <= number <= upper:
            return f"is outside its bounds, {lower:.15g} to {upper:.15g}"
        if grid := self._declared.grid:
            return f"is not on a step of {grid.step:g} from {lower:g}"
        return "is not a whole number"

    def _blank(self) -> InputError:
        return InputError(f"{self._name} has no value. Fill it in, or remove that design.")

    def _choice(self, value: Any) -> int:
        if not isinstance(value, str):
            with contextlib.suppress(InputError):
                return int(self._declared.to_stored(self._name, value))
            # A data frame has NaN for None, and a workbook has 7.0 for 7.
            value = "" if _is_missing(value) else str(value)
        for spelling in (value, value.strip()):
            if spelling in self._exact:
                return self._exact[spelling]
        if not value.strip():
            if "None" in self._exact:
                return self._exact["None"]
            raise self._blank()
        numbers = numerals.readings(value)
        keys = [numbers[self._mark]] if self._mark in numbers else numbers.values()
        matches = self._loose.get(_loosely(value)) or {
            place for key in keys for place in self._loose.get(key, ())
        }
        if len(matches) == 1:
            return min(matches)
        labels = [str(label) for label in self._variable.labels]
        if matches:
            rivals = " or ".join(repr(labels[place]) for place in sorted(matches))
            raise InputError(f"{self._name} = {value!r} could be {rivals}. Write it exactly.")
        if encoding.UNREADABLE in value:
            raise InputError(f"{self._name} = {value!r}. {ENCODING_ADVICE}")
        raise NotAllowed(str(unknown(f"choice for {self._name}", value[:100], labels)))


def readers_of(
    variables: Sequence[Variable],
    declared: Mapping[str, Domain],
    mark: str | None,
    spell: Callable[[object], str],
) -> list[VariableReader]:
    """A reader for each variable. The places of a permutation share one."""
    shared: dict[str, VariableReader] = {}
    for each in variables:
        if (name := each.order or each.name) not in shared:
            shared[name] = VariableReader(each, declared[each.name], mark, spell)
    return [shared[each.order or each.name] for each in variables]
