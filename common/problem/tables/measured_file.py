"""Reads a measured curve, or a measured array, from a user's table."""

from pathlib import Path

import numpy as np
from msgspec import Struct

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables.table import TableRow, UsersTable
from paretolab.common.record import DataPoints


class MeasuredEntry(Struct, frozen=True):
    """The keys of an entry under `[measured]` in a problem.toml."""

    file: str = ""
    column: str = ""
    over: str = ""
    unit: str = ""
    over_unit: str = ""


def read_measured_file(path: Path, entry: MeasuredEntry) -> DataPoints:
    """The entry's column, over its axis if it has one. A blank reading is NaN."""
    declared = {entry.column: entry.unit}
    if entry.over:
        declared[entry.over] = entry.over_unit
    units = tuple((name, unit) for name, unit in declared.items() if unit)
    columns_only = Spec("", (), (), (), vectorized=False, units=units)
    table = UsersTable(path, columns_only, {}, list(declared), "Row", caps.POINTS)
    caps.require_between(f"The number of rows in {path.name}", len(table.rows), 1, caps.POINTS)
    first = table.rows[0]
    for name in declared:
        if name not in first:
            advice = first.advice_on(name) or " Check the heading."
            raise InputError(f"{path.name} has no column {name!r}.{advice}")
    rows = np.array([_numbers(table, row, entry) for row in table.rows])
    found = first.columns.units
    unit, x_unit = (declared.get(n) or found.get(n, "") for n in (entry.column, entry.over))
    if not entry.over:
        return DataPoints.of(rows[:, 0], unit=unit)
    rows = rows[~np.isnan(rows).all(axis=1)]
    return DataPoints.of(rows[:, 0], rows[:, 1], unit, x_unit)


def _numbers(table: UsersTable, row: TableRow, entry: MeasuredEntry) -> tuple[float, float]:
    """A row's reading, and its point on the axis."""
    try:
        cells = table.results(row)
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None
    reading = cells[entry.column]
    point = cells.get(entry.over, np.nan)
    if entry.over and np.isnan(point) and not np.isnan(reading):
        raise InputError(f"{row.place} has a reading, but a gap under {entry.over!r}. Fill it in.")
    return reading, point
