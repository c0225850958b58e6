"""Reads a table's cells as a variable's values, or as results."""

import contextlib
import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from numbers import Real as Number
from typing import Any

import numpy as np

from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Domain, Variable
from paretolab.common.util import encoding, numerals
from paretolab.common.util.arrays import Floats
from paretolab.io import csv_reader, csv_writer

# A spreadsheet keeps only some ten digits, which can round a value on a bound to beyond it.
ROUNDING = 1e-9
NO_VALUE = {"", "-", "–", "—", "nan", "na", "n/a", "none", "null", "failed", "error", "inf", "-inf"}


class NotAllowed(InputError):
    """A value is plain to read, but is not one that its variable takes."""


def decimal_mark(delimiter: str, cells: Iterable[str]) -> str | None:
    """That of a file's numbers, if it is certain."""
    cells = list(cells)
    if delimiter == "," and not any("," in cell for cell in cells):
        return "."
    return numerals.decimal_mark(cells)


def stored_numbers(variable: Variable, numbers: Floats) -> Floats:
    """NaN for each that the variable does not take."""
    domain, (lower, upper) = variable.domain, variable.ends
    slack = 0 if variable.kind == "integer" else ROUNDING
    fits = (lower - slack * abs(lower) <= numbers) & (numbers <= upper + slack * abs(upper))
    numbers = np.where(fits, np.clip(numbers, lower, upper), np.nan)
    if domain.grid:
        return domain.grid.positions(numbers)
    return np.where(numbers % 1, np.nan, numbers) if domain.discrete else numbers


def read_result(name: str, value: Any, mark: str | None) -> float:
    """NaN where the cell says that there is none, as a spreadsheet's #DIV/0! does."""
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    if isinstance(value, str) and (csv_reader.plain(value) in NO_VALUE or value.startswith("#")):
        return math.nan
    return _number(name, value, mark, lambda _: True)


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
    """In any letter case, except that 1M is not 1m."""
    return csv_reader.plain(re.sub(r"(?<=\d) ?M(?!(?i:eg|m))", "meg", label))


class VariableReader:
    """Turns one variable's values into stored ones."""

    def __init__(
        self, variable: Variable, declared: Domain, mark: str | None, spell: Callable[[object], str]
    ) -> None:
        """`spell` writes a choice's label as the source of the designs would."""
        self._variable, self._declared, self._mark = variable, declared, mark
        self._name, labels = variable.name, variable.labels
        self._exact = {str(label): place for place, label in enumerate(labels)}
        self._exact |= {spell(label): place for place, label in enumerate(labels)}
        # A spreadsheet changes case, and makes 7 of "007".
        self._loose: dict[str | float, set[int]] = {}
        for place, label in enumerate(map(str, labels)):
            for key in (_loosely(label), numerals.readings(label).get(".")):
                if key is not None:
                    self._loose.setdefault(key, set()).add(place)

    def read(self, values: Mapping[str, Any]) -> float:
        variable = self._variable
        if self._name not in values:
            if variable.lower == variable.upper:
                return variable.lower
            raise InputError(f"{self._name} is missing from {reprlib.repr(list(values))}. Add it.")
        value = values[self._name]
        if not self._declared.numeric:
            return self._choice(value)
        if isinstance(value, str) and not value.strip():
            raise self._blank()
        number = _number(self._name, value, self._mark, lambda each: not self._fault(each))
        if fault := self._fault(number):
            is_ambiguous = len(set(numerals.readings(str(value)).values())) > 1
            shown = f"{value}, read as {number:.15g}," if is_ambiguous else value
            raise NotAllowed(f"{self._name} = {shown} {fault}. Mend or remove that design.")
        return self._stored(number)

    def _stored(self, number: float) -> float:
        lower, upper = self._variable.lower, self._variable.upper
        if not self._declared.discrete and lower <= number <= upper:
            return number
        return float(stored_numbers(self._variable, np.asarray(number)))

    def _fault(self, number: float) -> str | None:
        if not math.isnan(self._stored(number)):
            return None
        (lower, upper), grid = self._variable.ends, self._declared.grid
        if not lower <= number <= upper:
            return f"is outside its bounds, {lower:.15g} to {upper:.15g}"
        return (
            f"is not on a step of {grid.step:g} from {lower:g}" if grid else "is not a whole number"
        )

    def _blank(self) -> InputError:
        return InputError(f"{self._name} has no value. Fill it in, or remove that design.")

    def _choice(self, value: Any) -> int:
        if not isinstance(value, str):
            with contextlib.suppress(InputError):
                return int(self._declared.to_stored(self._name, value))
            value = str(value)
        for spelling in (value, value.strip()):
            if spelling in self._exact:
                return self._exact[spelling]
        if not value.strip():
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
            raise InputError(f"{self._name} = {value!r}. {csv_reader.ENCODING_ADVICE}")
        raise NotAllowed(str(unknown(f"choice for {self._name}", value[:100], labels)))


def variable_readers(problem: Problem, mark: str | None, is_file: bool) -> list[VariableReader]:
    spell = csv_writer.cell if is_file else str
    variables = problem.spec.variables
    return [VariableReader(each, problem.variables[each.name], mark, spell) for each in variables]
