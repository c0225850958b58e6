"""Writes a run's table as CSV or JSON, row by row."""

import json
from collections.abc import Iterable, Sequence
from typing import TextIO

from paretolab.common.problem.spec import Spec
from paretolab.io import csv_writer
from paretolab.rendering.tables import Row


def write_csv(file: TextIO, spec: Spec, header: Sequence[str], rows: Iterable[Row]) -> None:
    filled = (csv_writer.with_blanks(row, 1 + len(spec.variables)) for row in rows)
    csv_writer.write_csv(file, header, filled)


def write_json(file: TextIO, header: Sequence[str], rows: Iterable[Row]) -> None:
    """An array of objects, one to a line."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    file.write("[")
    for number, row in enumerate(rows):
        file.write(("," if number else "") + "\n" + encode(dict(zip(header, row, strict=True))))
    file.write("\n]\n")
