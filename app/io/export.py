"""Writes a run's table as CSV or JSON, row by row."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from paretolab.common.problem.spec import Spec
from paretolab.common.util.files import replacing
from paretolab.io import csv_writer
from paretolab.rendering.tables import Row, table_of
from paretolab.server.storage.store import Store

ALL_DESIGNS = "designs.csv"  # in a study's folder


def write_table(store: Store, what: str, path: Path) -> None:
    """Write one of the tables of `table_of` to a CSV file."""
    table = table_of(store, what)
    with replacing(path) as file:
        write_csv(file, store.header().spec, table.header, table.rows)


def write_csv(file: TextIO, spec: Spec, header: Sequence[str], rows: Iterable[Row]) -> None:
    """Write rows that begin with an id, with blanks for the inactive variables."""
    csv_writer.write_csv(file, header, csv_writer.with_blanks(spec, rows, first=1))


def write_json(file: TextIO, header: Sequence[str], rows: Iterable[Row]) -> None:
    """Write the rows as an array of objects, one to a line."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    file.write("[")
    for number, row in enumerate(rows):
        file.write(("," if number else "") + "\n" + encode(dict(zip(header, row, strict=True))))
    file.write("\n]\n")
