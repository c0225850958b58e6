"""Finds a table in a program's output, and reads one of its columns whole."""

import contextlib
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence

import regex

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, order
from paretolab.common.simulator.outputs.interruptions import RowPicker, gist, is_empty, is_warning
from paretolab.common.simulator.outputs.layout import Layout, heads
from paretolab.common.simulator.outputs.regexes import compile_bounded
from paretolab.common.simulator.outputs.text import Found, Line, OutputFile, quoted

HEADING_WITHIN_LINES = 50
SECONDS_PER_LINE = 2.0  # for `until` and `skip`
# It has a digit, and is neither a comment nor "name: value".
_MAY_BE_ROW = re.compile(r"(?!\s*+(?:[#%!]|//))(?![^,;\t]*:\s)\D*+\d")
# A heading may have a column "error", but no colon after it.
_WARNING_LINE = re.compile(r"\W*+(?:warn(?:ing)?|error|note|info)\W*[:!]", re.IGNORECASE)


class TableColumn:
    """An output's `column`, `until` and `skip`. Raises `InputError` if they cannot be used."""

    def __init__(self, column: int | str, until: str | None, skip: str | None) -> None:
        self._column = column
        self._name = re.compile(rf"(?<!\w){re.escape(str(column))}(?!\w)", re.IGNORECASE)
        self._until = compile_bounded(until, "until") if until else None
        self._skip = compile_bounded(skip, "skip") if skip else None

    def find(self, file: OutputFile, after: str, unit: str, only_last: bool) -> Iterator[Found]:
        """The column's cell in each row. With `only_last`, early rows may be left out.

        `unit` is the declared one. Raises `WrongReturn` at the line that leaves the table in doubt.
        """
        last_title = start = file.last_line_with(after) if after else 1
        if after and not only_last:
            start = self._first_page(file, after, last_title)
        lines = file.lines(start)
        title = next(lines) if after else None
        lines = self._unskipped(lines)
        layout = self._layout(lines, title, after)
        if only_last and after and not layout.first.text.endswith("\n"):
            # Only the earlier pages can show whether this row is whole.
            yield from self.find(file, after, unit, only_last=False)
            return
        if _may_be_preamble(layout, title):
            self._refuse_later_table(file, layout)
        if doubtful := layout.row_in_head():
            raise WrongReturn(
                f"{doubtful} may be a row, or a part of the heading. Add skip = '…' to the output "
                "to pass over it."
            )
        if not only_last:
            _refuse_numbered_heading(layout)
        rows, given = RowPicker(layout, title, self._until is not None), layout.unit(unit)
        written: deque[str] = deque(maxlen=HEADING_WITHIN_LINES)
        for line in itertools.chain([layout.first], lines):
            if self._until and line is not layout.first and _matches(self._until, line):
                break
            if row := rows.take(line):
                if not line.text.endswith("\n"):
                    _refuse_cut_number(line, row[layout.place], written)
                written.append(row[layout.place])
                yield Found(row[layout.place], line.number, given)
            elif title and rows.has_ended:
                break
        else:
            if self._until:
                raise WrongReturn(
                    f"No line after line {layout.first.number} matches until = "
                    f"'{self._until.pattern}', so the table may be cut short. Mend or remove it."
                )
        rows.finish()
        if line.number < last_title:
            raise WrongReturn(
                f"{line} ends the table, which seems to go on below line {last_title}. Add "
                "skip = '…' to the output to pass over the lines between."
            )

    def _unskipped(self, lines: Iterator[Line]) -> Iterator[Line]:
        if (skip := self._skip) is None:
            return lines
        return (line for line in lines if not _matches(skip, line))

    def _first_page(self, file: OutputFile, after: str, last_title: int) -> int:
        """The number of the line with `after` at which the last table begins.

        A heading that is repeated on every page would otherwise give only the last page. The table
        reaches back to the page on which its first column last started again.
        """
        if sum(block.text.count(after) for block in file.blocks()) == 1:
            return last_title
        start, title, is_repeat, is_new_page = last_title, Line(0, ""), False, False
        first = previous = ""
        for line in file.lines():
            if after in line.text:
                is_repeat = gist(line.text) == gist(title.text)
                title, is_new_page = line, True
            elif title.number and self._is_row_under(title, line):
                # Among rows of plain numbers, a line with words is a message.
                if _has_words(line.text) and first and not _has_words(first):
                    continue
                if not is_new_page and _has_words(first) and not _has_words(line.text):
                    first = line.text
                if is_new_page and not (is_repeat and _continues(first, previous, line.text)):
                    start, first = title.number, line.text
                if title.number == last_title:
                    return start
                previous, is_new_page = line.text, False
        return last_title

    def _is_row_under(self, title: Line, line: Line) -> bool:
        is_row = cells.begins_with_number(line.text) or _is_labelled_row([title], line)
        return is_row and not (self._skip and _matches(self._skip, line))

    def _layout(self, lines: Iterator[Line], title: Line | None, after: str) -> Layout:
        """Reads up to the first row."""
        above = deque([title] if title else [], maxlen=HEADING_WITHIN_LINES)
        for line in lines:
            if cells.begins_with_number(line.text):
                try:
                    return Layout(list(above), line, self._column)
                except WrongReturn:
                    # A line such as "3 nodes" may precede the heading that is looked for.
                    if (
                        not _has_words(line.text)
                        or not isinstance(self._column, str)
                        or self._is_named(above)
                    ):
                        raise
            elif layout := self._labelled_layout(above, line, title is not None):
                return layout
            if not is_empty(gist(line.text)) and not _WARNING_LINE.match(line.text):
                above.append(line)
        below = f" below the last line with {after!r}" if after else ""
        last = f" It ends with line {above[-1].number}, {quoted(above[-1].text)}." if above else ""
        raise WrongReturn(
            f"No line{below} begins with a number or fits a heading, so there is no table.{last}"
        )

    def _refuse_later_table(self, file: OutputFile, layout: Layout) -> None:
        """Raises `WrongReturn` if a table of plain numbers follows that could be meant too."""
        has_other_head = False
        for line in self._unskipped(file.lines(layout.first.number + 1)):
            if self._until and _matches(self._until, line):
                return
            if has_other_head and cells.has_only_numbers(line.text) and not is_empty(line.text):
                raise WrongReturn(
                    f"{layout.first} may begin the table, or else line {line.number} does. Add "
                    "after = '…' or until = '…' to the output, or name a heading that only one has."
                )
            could_head = isinstance(self._column, int) or self._is_named([line])
            has_other_head = has_other_head or (could_head and layout.row(line) is None)

    def _is_named(self, above: Sequence[Line]) -> bool:
        return any(self._name.search(line.text) for line in above)

    def _labelled_layout(self, above: deque[Line], line: Line, has_title: bool) -> Layout | None:
        """The table that begins at this line with a label, if the entry plainly means that one.

        Any log has lines of a word and a number. So the heading must have the column's name, or be
        CSV, or stand at the top of the file or of the text that `after` names.
        """
        if "=" in line.text or not _MAY_BE_ROW.match(line.text):
            return None
        head = list(itertools.islice(reversed(above), 2))[::-1]
        if isinstance(self._column, str):
            is_meant = self._is_named(head)
        else:
            is_csv = bool(head) and any(mark in head[-1].text for mark in ",;\t")
            is_meant = is_csv or len(above) <= 1 + has_title
        if is_meant and _is_labelled_row(head, line):
            with contextlib.suppress(WrongReturn):
                layout = Layout(list(above), line, self._column)
                heading, row = layout.heading, layout.first_row
                is_headed = heading and heading.line in head and heads(heading.line, line)
                if heading and is_headed and not any(row[len(heading.names) :]):
                    return None if cells.is_word(row[layout.place]) else layout
        return None


def _matches(pattern: regex.Pattern[str], line: Line) -> bool:
    try:
        return bool(pattern.search(line.text.rstrip(), timeout=SECONDS_PER_LINE))
    except (TimeoutError, MemoryError):
        raise WrongReturn(
            f"The pattern '{pattern.pattern}' takes too long in line {line.number}. Simplify it."
        ) from None


def _has_words(text: str) -> bool:
    return not cells.has_only_numbers(text) and any(map(cells.is_word, cells.split_loosely(text)))


def _is_labelled_row(head: Sequence[Line], line: Line) -> bool:
    if "=" in line.text or not _MAY_BE_ROW.match(line.text) or is_warning(line.text):
        return False
    has_value = any(map(cells.is_value, cells.split_loosely(line.text)[1:]))
    return has_value and bool(gist(line.text)) and any(heads(each, line) for each in head)


def _continues(*texts: str) -> bool:
    """Whether the last of three rows carries on the table that has the first two."""
    first, previous, now = (cells.split_loosely(text)[0] for text in texts)
    if not order.are_comparable(first, previous, now):
        return not cells.is_value(now) and now != first
    # One row has no direction, so it is left to `RowPicker` to take the next or refuse it.
    return now != first if first == previous else order.goes_on(first, previous, now)


def _may_be_preamble(layout: Layout, title: Line | None) -> bool:
    """Whether the first row may be a remark above the table, such as "nodes 120" or "3 nodes"."""
    has_words = any(map(cells.is_word, layout.first_row))
    return layout.has_labels or (has_words and not layout.heading and not title)


def _refuse_numbered_heading(layout: Layout) -> None:
    """pandas heads columns that have no names with 0,1,2."""
    text = layout.first.text.strip()
    if not layout.heading and "," in text and text == ",".join(map(str, range(layout.width))):
        raise WrongReturn(
            f"{layout.first} may be a row, or the numbers of the columns. Add skip = '^{text}$' "
            "to the output to pass over it, or have the program write a heading above it."
        )


def _refuse_cut_number(line: Line, cell: str, earlier: Sequence[str]) -> None:
    """A file that stops within a number shows it only where the column has a fixed format."""
    formats = {_format(each) for each in earlier}
    is_fixed = len(formats) == 1 and any(
        re.search(r"\.\d+0$|\.\d*[eEdD]", each) for each in earlier
    )
    if is_fixed and line.text.endswith(cell) and len(_format(cell)) < len(formats.pop()):
        raise WrongReturn(
            f"{line} ends the file within a number, so it seems to be cut short. If it is "
            "whole, have the program end it with a line break."
        )


def _format(cell: str) -> str:
    """The number from its decimal point on, with all digits and signs made alike."""
    return re.sub(r"[-+\d]", "0", "".join(cell.partition(".")[1:]))
