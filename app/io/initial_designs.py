"""The designs with which a user seeds the first population."""

import contextlib
import itertools
import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real as Number
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common import limits
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Domain, Variable
from paretolab.common.util import encoding, numerals
from paretolab.common.util.arrays import Floats
from paretolab.io import csv_reader, csv_writer
from paretolab.result import Designs

# A spreadsheet keeps only some ten digits, which can round a value on a bound to beyond it.
ROUNDING = 1e-9

Row = tuple[str, Mapping[str, Any]]  # where it stands, and its values by name


def read_initial(given: Any, problem: Problem) -> Floats:
    """`given` is a CSV file, a run folder, a `Result`, a data frame, or rows: lists or mappings."""
    spec = problem.spec
    if given is None:
        return spec.blank(0).X
    most = min(limits.POPULATION, limits.POPULATION_BYTES // spec.row_bytes)
    if is_file := isinstance(given, str | os.PathLike):
        rows, mark = _rows_of_file(Path(given).expanduser(), spec.variables, most)
    else:
        rows, mark = _rows_of_object(given, [each.name for each in spec.variables], most), "."
    X = np.empty((len(rows), len(spec.variables)))
    spell = csv_writer.cell if is_file else str
    readers = [_Column(each, problem.variables[each.name], mark, spell) for each in spec.variables]
    for design, (place, values) in zip(X, rows, strict=True):
        try:
            design[:] = [reader.read(values) for reader in readers]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return X + 0.0  # without -0.0, so that equal designs have equal bytes


def _at_most(rows: Iterable[Any], most: int) -> list[Any]:
    if len(taken := list(itertools.islice(rows, most + 1))) > most:
        raise InputError(f"There can be at most {most:,} initial designs. Keep the best ones.")
    return taken


def _rows_of_file(
    path: Path, variables: Sequence[Variable], most: int
) -> tuple[list[Row], str | None]:
    """The rows, and the file's decimal mark if that is certain."""
    path = path / "front.csv" if path.is_dir() else path
    fixed = {each.name for each in variables if each.lower == each.upper}
    sheet = csv_reader.read_sheet(path, [each.name for each in variables], optional=fixed)
    rows: list[Row] = [
        (f"{path.name}, line {line}", cells) for line, cells in _at_most(sheet.rows, most)
    ]
    if not rows:
        raise InputError(f"{path.name} has no designs below its header. Add some, or leave it out.")
    numeric = [each.name for each in variables if each.domain.numeric]
    numbers = [cells[name] for _, cells in rows for name in numeric if name in cells]
    if sheet.delimiter == "," and not any("," in cell for cell in numbers):
        return rows, "."
    return rows, numerals.decimal_mark(numbers)


def _rows_of_object(given: Any, names: list[str], most: int) -> list[Row]:
    if isinstance(given, Designs):
        if not given.rows:
            raise InputError("That result has no designs. Start from its .population instead.")
        given = given.rows
    elif hasattr(given, "columns") and hasattr(given, "to_dict"):
        given = given.to_dict("records")
    elif isinstance(given, Mapping):
        given = [given]
    if not _is_row(given):
        raise InputError(
            f"initial cannot be {reprlib.repr(given)}. Give a CSV file, a Result, or a list of "
            "designs: each a list of values or a dictionary by name."
        )
    designs = _at_most(given, most)
    if designs and not any(map(_is_row, designs)):
        designs = [[value] for value in designs] if len(names) == 1 else [designs]
    rows = []
    for number, design in enumerate(designs, 1):
        place = f"Initial design {number}"
        if not isinstance(design, Mapping):
            if len(values := list(design) if _is_row(design) else [design]) != len(names):
                raise InputError(
                    f"{place} has {len(values)} values. Give one for each of the {len(names)} "
                    f"variables, in order: {', '.join(names[:10])}"
                )
            design = dict(zip(names, values, strict=True))
        rows.append((place, design))
    return rows


def _is_row(value: object) -> bool:
    is_text = isinstance(value, str | bytes)
    return isinstance(value, Iterable) and not is_text and getattr(value, "ndim", 1) > 0


class _Column:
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
            for key in (csv_reader.plain(label), numerals.readings(label).get(".")):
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
        number = self._number(value)
        if fault := self._fault(number):
            is_ambiguous = len(set(numerals.readings(str(value)).values())) > 1
            shown = f"{value}, read as {number:.15g}," if is_ambiguous else value
            raise InputError(f"{self._name} = {shown} {fault}. Mend or remove that design.")
        return min(max(number, variable.lower), variable.upper)

    def _fault(self, number: float) -> str | None:
        lower, upper = self._variable.lower, self._variable.upper
        is_integer = self._declared.discrete
        slack = 0 if is_integer else ROUNDING
        if not lower - slack * abs(lower) <= number <= upper + slack * abs(upper):
            return f"is outside its bounds, {lower:.15g} to {upper:.15g}"
        return "is not a whole number" if is_integer and number != math.floor(number) else None

    def _blank(self) -> InputError:
        return InputError(f"{self._name} has no value. Fill it in, or remove that design.")

    def _number(self, value: Any) -> float:
        if isinstance(value, Number | Decimal):
            return float(value)
        if isinstance(value, str) and not value.strip():
            raise self._blank()
        found = numerals.readings(value) if isinstance(value, str) else {}
        if not found:
            raise InputError(
                f"{self._name} = {reprlib.repr(value)} is not a number. Write one such as 12.5, "
                "without a unit."
            )
        if self._mark in found:
            return found[self._mark]
        possible = {number for number in found.values() if not self._fault(number)}
        if len(possible) > 1:
            small, large = sorted(possible, key=abs)
            raise InputError(
                f"{self._name} = {value} could be {small} or {large:.0f}. "
                f"Write {value.strip()}0 for the first, or {large:.0f} for the second."
            )
        return (possible or set(found.values())).pop()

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
        matches = self._loose.get(csv_reader.plain(value)) or {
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
        raise unknown(f"choice for {self._name}", value[:100], labels)
