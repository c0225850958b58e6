"""Finds the table in a CSV file or a workbook: its header, and the rows below that."""

import contextlib
import csv
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paretolab.common.errors import InputError
from paretolab.common.problem.tables import csv_reader, workbook
from paretolab.common.problem.tables.headings import NamedColumn, find_headings, nearest_heading
from paretolab.common.util import encoding
from paretolab.common.util.text import listed

MOST_MEGABYTES = 128
HEADER_WITHIN_ROWS = 50


@dataclass(frozen=True)
class FileLayout:
    """One way to see a file as rows of cells: a workbook's sheet, or text cut at a delimiter."""

    rows: Callable[[], Iterable[tuple[int, list[Any]]]]
    delimiter: str = ""
    sheet: str = ""

    def place(self, number: int) -> str:
        """Where a row stands, in words."""
        return f"row {number} of {self.sheet}" if self.sheet else f"line {number}"


@dataclass(frozen=True)
class FileTable:
    """A header in a layout, and the columns of the wanted names that it has."""

    file: str
    layout: FileLayout
    number: int  # of the header's row
    cells: list[str]
    headings: dict[str, list[NamedColumn]]

    def body(self) -> Iterator[tuple[str, list[Any]]]:
        """The rows below the header, each after its place, and each as wide as the header."""
        number = self.number
        width = len(self.cells)
        try:
            for number, cells in self.layout.rows():
                if number > self.number and cells != self.cells and not self._is_comment(cells):
                    place = f"{self.file}, {self.layout.place(number)}"
                    self._require_fit(cells, place)
                    yield place, cells[:width] + [""] * (width - len(cells))
        except csv.Error as error:
            raise InputError(
                f"{self.file}: {error}. Check the quotes below line {number}."
            ) from None

    @functools.cached_property
    def _named_width(self) -> int:
        return max(column for column, cell in enumerate(self.cells, 1) if cell.strip())

    def _is_comment(self, cells: list[Any]) -> bool:
        is_alone = not any(str(cell).strip() for cell in cells[1:])
        return str(cells[0]).startswith("#") and is_alone and self._named_width > 1

    def _require_fit(self, cells: list[Any], place: str) -> None:
        counts = f"{place} has {len(cells)} cells, and the header {self._named_width}."
        if self.layout.delimiter == csv_reader.BLANKS and len(cells) != len(self.cells):
            raise InputError(f"{counts} Where blanks part the cells, none may be empty.")
        if any(str(cell).strip() for cell in cells[len(self.cells) :]):
            raise InputError(
                f"{counts} Name every column, and quote values that contain "
                f"{self.layout.delimiter!r}."
            )


def find_table(path: Path, names: Sequence[str], optional: Collection[str]) -> FileTable:
    """The file's table that has most of the names. It must have all but the `optional` ones."""
    content = encoding.read_bytes(path, MOST_MEGABYTES)
    needed = [name for name in names if name not in optional]
    if workbook.is_workbook(content):
        table = _in_workbook(content, path.name, names, needed)
    else:
        table = _in_text(encoding.decode(content).rstrip("\x1a\0"), path.name, names, needed)
    if table is None:
        raise InputError(f"{path.name} is empty. Give it a header line and a line for each design.")
    if missing := [name for name in needed if name not in table.headings]:
        raise InputError(f"{path.name} has no column {missing[0]!r}. {_remedy(table, missing)}")
    return table


def _in_workbook(
    content: bytes, file: str, names: Sequence[str], needed: list[str]
) -> FileTable | None:
    """Only what the user sees counts. A hidden sheet may hold last year's table."""
    layouts: list[FileLayout] = []
    hidden: list[FileLayout] = []
    for sheet in workbook.sheets_of(content, file):
        (hidden if sheet.is_hidden else layouts).append(FileLayout(sheet.rows.copy, "", sheet.name))
    best = _best(file, layouts, names)
    unseen = _best(file, hidden, names)
    if unseen and _has_all(unseen, needed) and not _has_all(best, needed):
        raise InputError(
            f"{file} has such a table only in the hidden sheet {unseen.layout.sheet}. Unhide that "
            "if you mean it, or give a visible sheet a column for each variable."
        )
    if not best or not best.headings:
        return best
    tables = filter(None, (_best(file, [layout], names) for layout in layouts))
    rivals = [each.layout.sheet for each in tables if len(each.headings) == len(best.headings)]
    if len(rivals) > 1:
        raise InputError(
            f"{file} has such a table in several sheets: {listed(rivals)}. Save the one that you "
            "mean as a file of its own."
        )
    return best


def _has_all(table: FileTable | None, needed: list[str]) -> bool:
    return bool(table and table.headings and table.headings.keys() >= {*needed})


def _in_text(text: str, file: str, names: Sequence[str], needed: list[str]) -> FileTable | None:
    def layout(delimiter: str) -> FileLayout:
        return FileLayout(functools.partial(csv_reader.rows_of, text, delimiter), delimiter)

    table = _best(file, map(layout, csv_reader.DELIMITERS), names)
    if table and not table.headings.keys() >= {*needed}:
        # Blanks come last, since a heading or a choice may hold one.
        by_blanks = _best(file, [layout(csv_reader.BLANKS)], names)
        if by_blanks and by_blanks.headings.keys() >= {*needed}:
            return by_blanks
    return table


def _best(file: str, layouts: Iterable[FileLayout], names: Sequence[str]) -> FileTable | None:
    def merit(table: FileTable) -> tuple[int, int]:
        return len(table.headings), len(table.cells)

    candidates = (table for layout in layouts for table in _candidates(file, layout, names))
    return max(candidates, key=merit, default=None)


def _candidates(file: str, layout: FileLayout, names: Sequence[str]) -> Iterator[FileTable]:
    """Each of the first rows as the header, because a title may stand above that."""
    # An error means that this is not the delimiter, or is a fault that reading the rows will name.
    with contextlib.suppress(csv.Error):
        for number, cells in itertools.islice(layout.rows(), HEADER_WITHIN_ROWS):
            texts = [str(cell) for cell in cells]
            headings = find_headings(texts, names)
            yield FileTable(file, layout, number, texts, headings)
            if len(headings) == len(names) > 1:
                return


def _remedy(table: FileTable, missing: list[str]) -> str:
    taken = {heading.column for headings in table.headings.values() for heading in headings}
    others = [cell for column, cell in enumerate(table.cells) if column not in taken]
    place = table.layout.place(table.number)
    if any(encoding.UNREADABLE in cell for cell in others) and not missing[0].isascii():
        return csv_reader.ENCODING_ADVICE
    if near := nearest_heading(missing[0], others):
        return f"If {near[:100]!r} in {place} is meant, rename it."
    if not table.headings:
        return f"Put a header above the designs, with the variables: {', '.join(missing[:10])}"
    return f"Add it to the header in {place}, with a value for each design."
