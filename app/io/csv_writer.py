"""Writes designs as CSV: floats read back exactly, and text stays text in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.util.files import replacing
from paretolab.server.search.checkpoint import FinalDesigns

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cell(value: object) -> str:
    # Text that already looks protected gets an apostrophe too, so that reading back is certain.
    if isinstance(value, str) and value.lstrip(" '").startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)


def with_blanks(row: list[Any], inputs: int) -> list[Any]:
    """A missing result is an empty cell, but among the inputs None is a choice like any other."""
    return row[:inputs] + ["" if each is None else each for each in row[inputs:]]


def _rows(spec: Spec, designs: Population) -> list[list[Any]]:
    return [with_blanks(row, len(spec.variables)) for row in spec.to_external(designs)]


def write_front(folder: Path, spec: Spec, final: FinalDesigns) -> None:
    with replacing(folder / "front.csv") as file:
        write_csv(file, spec.names, _rows(spec, spec.by_objectives(final.front)))
    closest, path = final.least_violating, folder / "least_violating.csv"
    if not len(closest):
        path.unlink(missing_ok=True)
        return
    rows = zip(_rows(spec, closest), closest.violation.tolist(), strict=True)
    with replacing(path) as file:
        header = [*spec.names, "feasible", "violation"]
        write_csv(file, header, ([*row, False, violation] for row, violation in rows))
