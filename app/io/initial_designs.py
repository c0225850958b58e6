"""The designs with which a user seeds the first population."""

import itertools
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Variable
from paretolab.common.util.arrays import Floats
from paretolab.io import cells, csv_reader
from paretolab.io.records import records
from paretolab.result import Designs

Row = tuple[str, Mapping[str, Any]]  # where it stands, and its values by name


def read_initial(given: Any, problem: Problem) -> Floats:
    """`given` is a CSV file, a run folder, a `Result`, a data frame, or rows: lists or mappings."""
    spec = problem.spec
    if given is None:
        return spec.no_designs()
    most = min(caps.POPULATION, caps.POPULATION_BYTES // spec.row_bytes)
    if is_file := isinstance(given, str | os.PathLike):
        rows, mark = _rows_of_file(Path(given).expanduser(), spec.variables, most)
    else:
        rows, mark = _rows_of_object(given, [each.name for each in spec.variables], most), "."
    X = np.empty((len(rows), len(spec.variables)))
    readers = cells.variable_readers(problem, mark, is_file)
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
        (f"{path.name}, line {line}", row) for line, row in _at_most(sheet.rows, most)
    ]
    if not rows:
        raise InputError(f"{path.name} has no designs below its header. Add some, or leave it out.")
    numeric = [each.name for each in variables if each.domain.numeric]
    numbers = (row[name] for _, row in rows for name in numeric if name in row)
    return rows, cells.decimal_mark(sheet.delimiter, numbers)


def _rows_of_object(given: Any, names: list[str], most: int) -> list[Row]:
    if isinstance(given, Designs) and not given.rows:
        raise InputError("That result has no designs. Start from its .population instead.")
    if not _is_row(given := records(given)):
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
