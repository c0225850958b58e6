"""Finds named columns in a CSV file, however a spreadsheet has saved it."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from paretolab.common.errors import InputError
from paretolab.common.util import encoding
from paretolab.io import csv_writer

MOST_MEGABYTES = 128
# Where several fit, the first is taken: so in a file with one column, "1,5" stays one cell.
DELIMITERS = ";\t,|"
HEADER_WITHIN_ROWS = 50
WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_END = "\uffff"
ENCODING_ADVICE = "The file is not UTF-8 text: save it as 'CSV UTF-8'."


@dataclass(frozen=True)
class CsvHeader:
    delimiter: str
    line: int
    cells: list[str]
    columns: dict[str, list[int]]  # for each wanted name that it has


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    rows: Iterator[tuple[int, dict[str, str]]]  # a line number, and the wanted cells by name


def plain(cell: str) -> str:
    """Text without what typing and spreadsheets vary: case, outer spaces, invisible marks."""
    composed = unicodedata.normalize("NFKC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(composed.casefold().split()).lstrip("'")


def read_sheet(path: Path, names: Sequence[str], optional: Collection[str]) -> Sheet:
    raw = encoding.read_bytes(path, MOST_MEGABYTES)
    if raw.startswith(WORKBOOK_STARTS):
        raise InputError(f"{path.name} is a workbook. Save its sheet as 'CSV UTF-8'.")
    content = encoding.decode(raw).rstrip("\x1a\0")
    headers = (header for each in DELIMITERS for header in _headers(content, each, names))
    header = max(headers, key=lambda each: (len(each.columns), _width(each)), default=None)
    if header is None:
        raise InputError(f"{path.name} is empty. Give it a header line and a line for each design.")
    if missing := [name for name in names if name not in header.columns and name not in optional]:
        raise InputError(f"{path.name} has no column {missing[0]!r}. {_remedy(header, missing)}")
    for name, columns in header.columns.items():
        if len(columns) > 1:
            raise InputError(
                f"{path.name}, line {header.line}: {len(columns)} columns are named {name!r}. "
                "Remove or rename all but one."
            )
    return Sheet(header.delimiter, _body(content, header, path.name))


def _records(content: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    # An unclosed quote swallows the rest of the file, and with it this added last line.
    lines = itertools.chain(io.StringIO(content, newline=""), [_END])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise csv.Error(f"the quote in line {line} is never closed")
        if any(map(plain, cells)):
            yield line, cells
        line = reader.line_num + 1


def _headers(content: str, delimiter: str, names: Sequence[str]) -> Iterator[CsvHeader]:
    """Each of the first rows as a candidate, because a title may stand above the header."""
    try:
        for line, cells in itertools.islice(_records(content, delimiter), HEADER_WITHIN_ROWS):
            columns = _columns(cells, names)
            yield CsvHeader(delimiter, line, cells, columns)
            if len(columns) == len(names) > 1:
                return
    except csv.Error:
        return  # not this delimiter, or a fault that reading the rows will name


def _width(header: CsvHeader) -> int:
    return len(header.cells) if header.columns else 0


def _columns(cells: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    """An exact name goes first, so that `d` and `D` can be two variables."""
    by_spelling = {spelling: name for name in names for spelling in (name, csv_writer.cell(name))}
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, cell in enumerate(cells):
        if name := by_spelling.get(cell, by_spelling.get(cell.strip())):
            exact.setdefault(name, []).append(column)
        else:
            loose.setdefault(_key(cell), []).append(column)
    keys = {name: _key(name) for name in names if name not in exact}
    rivals = Counter(keys.values())
    return exact | {
        name: loose[key] for name, key in keys.items() if key in loose and rivals[key] == 1
    }


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", plain(name).lstrip("#"))


def _remedy(header: CsvHeader, missing: list[str]) -> str:
    taken = {column for columns in header.columns.values() for column in columns}
    others = [cell for column, cell in enumerate(header.cells) if column not in taken]
    if any(encoding.UNREADABLE in cell for cell in others) and not missing[0].isascii():
        return ENCODING_ADVICE
    if not header.columns:
        return f"Put a header above the designs, with the variables: {', '.join(missing[:10])}"
    if near := difflib.get_close_matches(missing[0], others, n=1, cutoff=0.5):
        return f"If {near[0]!r} in line {header.line} is meant, rename it."
    return f"Add it to the header in line {header.line}, with a value for each design."


def _body(content: str, header: CsvHeader, file: str) -> Iterator[tuple[int, dict[str, str]]]:
    line, width = header.line, len(header.cells)
    while not header.cells[width - 1].strip():
        width -= 1
    try:
        for line, cells in _records(content, header.delimiter):
            is_comment = width > 1 and cells[0].startswith("#") and not "".join(cells[1:]).strip()
            if line <= header.line or cells == header.cells or is_comment:
                continue
            if "".join(cells[len(header.cells) :]).strip():
                raise InputError(
                    f"{file}, line {line} has {len(cells)} cells, and the header {width}. "
                    f"Name every column, and quote values that contain {header.delimiter!r}."
                )
            cells += [""] * (width - len(cells))
            yield line, {name: cells[columns[0]] for name, columns in header.columns.items()}
    except csv.Error as error:
        raise InputError(f"{file}: {error}. Check the quotes below line {line}.") from None
