"""Finds a table in a program's output, and reads one of its columns whole."""

import re
from collections import deque
from collections.abc import Iterator, Sequence

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, lines
from paretolab.common.simulator.outputs.column_unit import refuse_other_unit, unit_beside, unit_of
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.head import Head, read_head
from paretolab.common.simulator.outputs.keys import FirstCells
from paretolab.common.simulator.outputs.regexes import pattern_for
from paretolab.common.simulator.outputs.rows import TableRows
from paretolab.common.simulator.outputs.text import Found, Line, OutputFile

CELLS_FOR_FORMAT = 50


class TableColumn:
    """One column of the table that an entry names. Raises `WrongReturn` at a line in doubt."""

    def __init__(self, entry: OutputEntry, file: OutputFile) -> None:
        """If the entry asks for the last value, earlier pages may be left out."""
        self._entry, self._file = entry, file
        self._last_marker = file.last_line_with(entry.after) if entry.after else 0
        self.head, self.rows = self._table_at(self._last_marker)
        columns, needs_all = self.head.columns, entry.reduce not in (None, "last")
        # Only the earlier pages can show whether a row that ends the file is whole.
        if self.head.marker and (needs_all or not columns.first.text.endswith("\n")):
            self.head, self.rows = self._table_at(self._first_page(self.head.marker))
        text = columns.first.text.strip()
        is_counted = "," in text and text == ",".join(map(str, range(columns.width)))
        if needs_all and is_counted and not columns.heading:  # as pandas heads unnamed columns
            raise WrongReturn(
                f"{columns.first} may be a row, or the numbers of the columns. Add skip = "
                f"'^{text}$' to the output to pass over it, or have the program write a heading."
            )

    def _table_at(self, marker: int) -> tuple[Head, TableRows]:
        below = self._file.lines(marker or 1)
        head = read_head(self._entry, next(below) if marker else None, below)
        return head, TableRows(self._entry, head, below)

    def __iter__(self) -> Iterator[Found]:
        """The column's cell in each row, with its unit."""
        head, columns, declared = self.head, self.head.columns, self._entry.unit
        # Without a marker, a log that has nothing to do with the table may stand above it.
        nearest = head.lines[-len(head.heading) - 1 :]
        above = [e for e in head.lines if head.marker or e in nearest or lines.is_remark(e.text)]
        unit = unit_of(columns, head.heading, above, declared)
        written: deque[str] = deque(maxlen=CELLS_FOR_FORMAT)
        for line, row in self.rows:
            cell = row[columns.place]
            if not line.text.endswith("\n"):
                _refuse_cut_number(line, cell, written)
            written.append(cell)
            own_unit = unit_beside(row, columns, declared)
            yield Found(cell, line.number, own_unit or unit, is_cell=True)
        stop = self.rows.stop
        # A note on the units may stand below the table. The unit of a footer's number is its own.
        if stop and not (unit or own_unit or re.search(r"\b\d", stop.text)):
            refuse_other_unit(stop, columns, declared)
        if stop and stop.number <= self._last_marker:
            raise WrongReturn(
                f"{stop} ends the table, which seems to go on below line {self._last_marker}. Add "
                f"skip = {pattern_for(stop, columns.first)} to the output to pass over it."
            )

    def _first_page(self, marker: Line) -> int:
        """The number of the marker at which the last table begins.

        A heading that is repeated on every page would otherwise give only the last page. The table
        reaches back to `until`, or to the page on which its first column last started again.
        """
        entry, columns = self._entry, self.head.columns
        start = page = marker.number
        if sum(block.text.count(entry.after) for block in self._file.blocks()) == 1:
            return start
        own_head = {lines.gist(line.text) for line in self.head.lines}
        last_page = FirstCells(columns.first_row[0])
        keys = None
        is_in_table = is_new_page = has_text = False
        for line in self._file.lines():
            text = line.text
            if entry.after in text:
                is_in_table = lines.gist(text) == lines.gist(marker.text)
                keys, page, is_new_page = keys if is_in_table else None, line.number, True
            if line.number > columns.first.number:
                break
            if not is_in_table or lines.is_empty(text) or lines.is_page_header(text):
                continue
            key = cells.split_loosely(text)[0]
            has_key = cells.is_value(key)
            has_shape = (has_key or columns.has_labels) and columns.row(line)
            # The last page's first row may be cut short, and then no other has its shape.
            is_row = has_shape or ((has_key or last_page.places(key)) and lines.values_in(text))
            if entry.end.matches(line) and not is_new_page:
                keys, is_in_table = None, False
            elif not is_row or entry.skipped.matches(line) or lines.gist(text) in own_head:
                has_text = has_text or lines.gist(text) not in own_head
            elif not keys or (is_new_page and not _carries_on(keys, key, has_text)):
                start, keys, is_new_page, has_text = page, FirstCells(key), False, False
            elif is_new_page or not has_text or keys.go_on_to(key):
                keys.add(key)
                is_new_page = has_text = False
        return start


def _carries_on(keys: FirstCells, key: str, has_text: bool) -> bool:
    """Whether a page that begins with this key may be of the same table as the last."""
    if key == keys.first or not keys.places(key):
        return key != keys.first and not cells.is_value(key)
    if key == keys.last and has_text:  # a second run begins at the step at which the first ended
        return keys.have_repeated
    return keys.first == keys.last or keys.go_on_to(key)


def _refuse_cut_number(line: Line, cell: str, earlier: Sequence[str]) -> None:
    """A file that stops within a number shows it only where the column has a fixed format."""
    decimals = {len(each.partition(".")[2]) for each in earlier}
    is_fixed = any(re.search(r"\.\d+0$|\.\d*[eEdD]", each) for each in earlier)
    is_shorter = len(decimals) == 1 and len(cell.partition(".")[2]) < min(decimals)
    if is_fixed and is_shorter and line.text.endswith(cell):
        raise WrongReturn(
            f"{line} ends the file within a number, so it seems to be cut short. If it is "
            "whole, have the program end it with a line break."
        )
