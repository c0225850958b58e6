"""The one reader of users' tables: for candidates, initial designs, and reused or told results."""

import functools
import itertools
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.arguments import with_elements
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables import cells
from paretolab.common.problem.tables.headings import (
    NamedColumn,
    find_headings,
    nearest_heading,
    unit_in,
)
from paretolab.common.problem.tables.percentages import MaybePercentage, Percentage
from paretolab.common.problem.tables.table_file import find_table
from paretolab.common.problem.units import convert, is_unit
from paretolab.common.problem.variables import Domain, Variable
from paretolab.common.util import numerals
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import csv_cell


@dataclass(frozen=True)
class Columns:
    """A header, and what it says about the names that the problem wants."""

    headings: Sequence[Any]  # all of them, as they are written
    places: Mapping[str, int]  # by name
    units: Mapping[str, str]  # by name, where the table gives one
    factors: Mapping[str, float]  # by name, where that is not the problem's unit


@dataclass(frozen=True)
class TableRow:
    """One design's cells, as yet unread."""

    place: str  # where it stands, in words
    columns: Columns
    cells: Sequence[Any]

    def __contains__(self, name: object) -> bool:
        return name in self.columns.places

    def __getitem__(self, name: str) -> Any:
        return self.cells[self.columns.places[name]]

    def others(self) -> dict[Any, Any]:
        """The cells that the problem does not name, by their headings."""
        taken = set(self.columns.places.values())
        pairs = enumerate(zip(self.columns.headings, self.cells, strict=True))
        return dict(pair for column, pair in pairs if column not in taken)

    def advice_on(self, name: str) -> str:
        """A sentence about the heading that may be meant for a missing name, if there is one."""
        near = nearest_heading(name, [str(heading) for heading in self.others()])
        return f" If {near[:100]!r} is meant, rename it." if near else ""


class UsersTable:
    """The rows of a file, a run folder's front, a `Result`, a data frame or dictionaries."""

    def __init__(
        self,
        given: Any,
        spec: Spec,
        domains: Mapping[str, Domain],
        results: Sequence[str],
        noun: str,
        most: int,
    ) -> None:
        """`results` are the names wanted besides the variables, and `noun` is what a row is.

        It stops after `most` rows and one more, so that the caller can refuse those.
        """
        constants = spec.inputs.constants if results else {}
        self._spec = spec
        self._results = results
        self._names = [*domains, *spec.inputs.orders, *results, *constants]
        self._choices = {name for name, domain in domains.items() if not domain.numeric}
        self._choices |= {*spec.inputs.orders}
        self._choices |= {name for name, each in constants.items() if isinstance(each, str | bool)}
        self.is_file = isinstance(given, str | os.PathLike)
        self._delimiter = ""
        rows = self._rows_of_file(given) if self.is_file else self._rows_of_object(given, noun)
        self.rows = list(itertools.islice(rows, most + 1))
        self._mark = self._decimal_mark()
        spell: Callable[[object], str] = csv_cell if self.is_file else str
        self._readers = cells.readers_of(spec.variables, domains, self._mark, spell)
        if self.is_file and self.rows and not self._delimiter:  # a workbook
            for name in self.rows[0].columns.places:
                self._settle_percentages(name)

    def _settle_percentages(self, name: str) -> None:
        """A cell that shows 25% holds 0.25. Give it the number that is meant, or refuse it."""
        declared = self._spec.unit_of(name)
        columns = self.rows[0].columns
        unit = columns.units.get(name, declared)
        if declared and ("%" in unit or unit == "percent"):
            for row in self.rows:
                cast("list[Any]", row.cells)[columns.places[name]] = _in_percent(row, name)
            return
        rows = [row for row in self.rows if isinstance(row[name], Percentage) and row[name]]
        variable = self._spec.inputs.variables.get(name)
        may_be_shown = name in self._results
        if variable:
            may_be_shown = all(self._readers[variable[0]].takes(row[name].shown) for row in rows)
        if rows and may_be_shown:
            cell = rows[0][name]
            raise InputError(
                f"{rows[0].place}: {name} = {cell.shown:g}% could be {cell.shown:g} or {cell:g}. "
                "Declare its unit as '%' for the first, or format the cells as plain numbers."
            )

    def design(self, row: TableRow) -> list[float]:
        """A row's variables, as they are stored. What it has for an inactive one does not count."""
        design, faults = self._read_variables(row)
        inputs = self._spec.inputs
        if not inputs.conditional:
            return design
        is_inactive = inputs.inactive(np.array(design))
        for column, fault in faults.items():
            if not is_inactive[column]:
                raise fault
        return [float(value) for value in inputs.canonical(np.array(design))]

    def designs(self) -> Floats:
        """The designs of all rows. An error names its row."""
        X = np.empty((len(self.rows), len(self._readers)))
        has_fault = []
        try:
            for number, row in enumerate(self.rows):
                X[number], faults = self._read_variables(row)
                has_fault += [(number, column) for column in faults]
            is_inactive = self._spec.inputs.inactive(X)
            for number, column in has_fault:
                if not is_inactive[number, column]:
                    row = self.rows[number]
                    self.design(row)  # which raises its fault
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
        return self._spec.inputs.canonical(X)

    def _read_variables(self, row: TableRow) -> tuple[list[float], dict[int, InputError]]:
        """A row's design, and the faults of its conditional variables. Any other is raised."""
        design = []
        faults = {}
        for variable, reader in zip(self._spec.variables, self._readers, strict=True):
            try:
                design.append(self._read_variable(variable, reader, row))
            except InputError as error:
                if not variable.when:
                    raise
                faults[len(design)] = error
                design.append(variable.lower)
        if self._spec.inputs.orders and not self._has_active(faults, design):
            self._spec.inputs.require_orders(np.array(design))
        return design, faults

    def _has_active(self, columns: Iterable[int], design: list[float]) -> bool:
        return bool(self._spec.inputs.inactive(np.array(design))[list(columns)].any())

    def _read_variable(
        self, variable: Variable, reader: cells.VariableReader, row: TableRow
    ) -> float:
        name = variable.name
        if name in row:
            # Adding 0.0 turns -0.0 into 0.0, so that equal designs have equal bytes.
            return reader.read(row[name], row.columns.factors.get(name, 1.0)) + 0.0
        if variable.lower == variable.upper:
            return variable.lower
        name = variable.order if variable.order and name.endswith("_1") else name
        headings = reprlib.repr(list(row.columns.headings))
        raise InputError(f"{name} is missing from {headings}.{row.advice_on(name) or ' Add it.'}")

    def require_same_constants(self, row: TableRow) -> None:
        """Raise `NotAllowed` if the row says that its results came with other constants."""
        for name, constant in self._spec.inputs.constants.items():
            factor = row.columns.factors.get(name, 1.0)
            if name in row and not cells.may_be(constant, row[name], self._mark, factor):
                raise cells.NotAllowed(
                    f"{name} = {row[name]}, where the problem has {constant}. Results with other "
                    "constants cannot stand on one front."
                )

    def results(self, row: TableRow) -> dict[str, float]:
        """The results that a row has a cell for, in the problem's units. A blank one is NaN."""
        factors = row.columns.factors
        return {
            name: cells.read_result(name, row[name], self._mark, factors.get(name, 1.0))
            for name in self._results
            if name in row
        }

    def _decimal_mark(self) -> str | None:
        """The decimal mark of the numbers that are written as text, if it is certain."""
        numeric = [name for name in self._names if name not in self._choices]
        values = (row[name] for row in self.rows for name in numeric if name in row)
        texts = [value for value in values if isinstance(value, str)]
        has_english_layout = self._delimiter in ("", ",", " ")
        if has_english_layout and not any("," in text for text in texts):
            return "."
        return numerals.decimal_mark(texts)

    def _rows_of_file(self, given: str | os.PathLike[str]) -> Iterator[TableRow]:
        path = Path(given).expanduser()
        if path.is_dir():
            path /= "front.csv"
        # A permutation has one column, or one for each place, so neither is needed.
        needed = (each for each in self._spec.variables if not (each.when or each.order))
        varied = {each.name for each in needed if each.lower < each.upper}
        found = find_table(path, self._names, optional={*self._names} - varied)
        self._delimiter = found.layout.delimiter
        header_place = f"{path.name}, {found.layout.place(found.number)}"
        return self._under_header(header_place, found.cells, found.headings, found.body())

    def _rows_of_object(self, given: Any, noun: str) -> Iterator[TableRow]:
        is_frame = hasattr(given, "columns") and hasattr(given, "itertuples")
        if is_frame and any(name in given.columns for name in self._spec.inputs.arrays):
            return self._rows_of_mappings(given.to_dict("records"), noun)
        if is_frame:
            has_wanted_index = any(name in self._names for name in given.index.names)
            is_column_too = any(name in given.columns for name in given.index.names)
            frame = given.reset_index() if has_wanted_index and not is_column_too else given
            headings = list(frame.columns)
            rows = enumerate(frame.itertuples(index=False, name=None), 1)
            body = ((f"{noun} {number}", values) for number, values in rows)
            found = find_headings([*map(str, headings)], self._names)
            return self._under_header("The data frame", headings, found, body)
        if isinstance(getattr(given, "rows", None), list):  # a `Result`
            given = given.rows
        elif hasattr(given, "to_dicts"):  # a frame of polars
            given = given.to_dicts()
        elif hasattr(given, "keys") or not isinstance(given, Iterable):
            given = [given]
        return self._rows_of_mappings(given, noun)

    def _rows_of_mappings(self, mappings: Iterable[Any], noun: str) -> Iterator[TableRow]:
        @functools.lru_cache(maxsize=16)
        def columns_of(keys: tuple[Any, ...]) -> Columns:
            return self._columns(keys, find_headings([*map(str, keys)], self._names), {})

        for number, mapping in enumerate(mappings, 1):
            place = f"{noun} {number}"
            if not hasattr(mapping, "keys"):
                raise InputError(
                    f"{place}: It is {reprlib.repr(mapping)}. Give a dictionary for each design, "
                    "a data frame, or the path of a CSV file or a workbook."
                )
            try:
                values = with_elements(mapping, self._spec.inputs)
                keys = tuple(values.keys())
                columns = columns_of(keys)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            yield TableRow(place, columns, [values[key] for key in keys])

    def _under_header(
        self,
        header_place: str,
        headings: Sequence[Any],
        found: dict[str, list[NamedColumn]],
        body: Iterator[tuple[str, Sequence[Any]]],
    ) -> Iterator[TableRow]:
        first = list(itertools.islice(body, 1))
        units = self._row_of_units(first[0][1], found) if first else {}
        try:
            columns = self._columns(headings, found, units)
        except InputError as error:
            raise InputError(f"{header_place}: {error}") from None
        if not units:
            body = itertools.chain(first, body)
        for place, values in body:
            yield self._with_places(TableRow(place, columns, values))

    def _with_places(self, row: TableRow) -> TableRow:
        """The row, with a further cell for each place of a permutation that it has in one cell."""
        inputs = self._spec.inputs
        if not (orders := {name: row[name] for name in inputs.orders if name in row}):
            return row
        try:
            items = with_elements(orders, inputs)
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
        places = {name: column for column, name in enumerate(items, len(row.cells))}
        columns = replace(
            row.columns,
            headings=[*row.columns.headings, *items],
            places={**row.columns.places, **places},
        )
        return TableRow(row.place, columns, [*row.cells, *items.values()])

    def _row_of_units(
        self, values: Sequence[Any], found: dict[str, list[NamedColumn]]
    ) -> dict[str, str]:
        """The units in the row below the header, if it has no number and plainly some unit."""
        texts = {name: values[headings[0].column] for name, headings in found.items()}
        numeric = {name: text for name, text in texts.items() if name not in self._choices}
        numeric = {name: text for name, text in numeric.items() if not cells.is_blank(text)}
        if any(not isinstance(each, str) or numerals.readings(each) for each in numeric.values()):
            return {}
        units = {name: unit_in(text) for name, text in texts.items() if isinstance(text, str)}
        needed = {each.name for each in self._spec.variables if not each.when}
        for name, text in numeric.items():
            declared = self._spec.unit_of(name)
            is_in_brackets = text.strip().startswith(("(", "["))
            is_declared = units[name] and declared and convert(1.0, units[name], declared)
            is_known = not cells.has_no_value(text) and is_unit(units[name])
            # A dash can only be "no unit" where a variable needs a value.
            is_dash = text.strip() in ("-", "–") and name in needed
            if is_in_brackets or is_declared or is_known or is_dash:
                return units
        return {}

    def _columns(
        self, headings: Sequence[Any], found: dict[str, list[NamedColumn]], below: Mapping[str, str]
    ) -> Columns:
        """`below` are the units in a row of their own."""
        places = {}
        units = {}
        factors = {}
        for name, (heading, *rivals) in found.items():
            if rivals:
                raise InputError(
                    f"{1 + len(rivals)} columns are named {name!r}. Remove or rename all but one."
                )
            places[name] = heading.column
            if not (unit := heading.unit or below.get(name)):
                continue
            units[name] = unit
            declared = self._spec.unit_of(name)
            factor = convert(1.0, unit, declared) if declared else 1.0
            if factor is None:
                raise InputError(
                    f"{name} is in {unit[:100]!r}, which cannot be converted to the problem's "
                    f"{declared!r}. Give its values in that unit."
                )
            if factor != 1:
                factors[name] = factor
        return Columns(headings, places, units, factors)


def _in_percent(row: TableRow, name: str) -> Any:
    """A workbook's cell in a column whose unit is the percent, as it is shown."""
    cell = row[name]
    if isinstance(cell, MaybePercentage) and 0 < abs(cell) <= 1:
        raise InputError(
            f"{row.place}: {name} could be {cell:g}% or {100 * cell:g}%, since this kind of "
            "workbook does not tell how a cell is shown. Save it as .xlsx."
        )
    return cell.shown if isinstance(cell, Percentage) else cell
