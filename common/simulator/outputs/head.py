"""Accounts for the lines from a table's marker to its first row.

1. The first row is the first line that begins with a number, or that has a label and stands under
   a heading. For an explicit entry it is the first that has a number in the wanted column.
2. A line above it is refused if it may be a row too, or may begin another section.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, lines
from paretolab.common.simulator.outputs.column_unit import has_units, over_column
from paretolab.common.simulator.outputs.columns import ColumnSet, heads
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.regexes import pattern_for
from paretolab.common.simulator.outputs.text import Line, NotFound, quoted

HEADING_WITHIN_LINES = 50
TABLE_WITHIN_LINES = 2_000  # below its marker. Neither counts lines without words
# A heading may have a column "error", but no colon after it.
_WARNING_LINE = re.compile(r"\W*+(?:warn(?:ing)?|error|note|info)\W*[:!]", re.IGNORECASE)
_NOTHING = re.compile(r"\bno (?!error|warning)[a-z]{2}|\b(?:none|nothing)\b", re.IGNORECASE)


class Head(NamedTuple):
    """What stands above a table's rows."""

    marker: Line | None  # the line that `after` names
    lines: list[Line]  # those with words, from the marker on
    heading: list[Line]  # the last of those, as far as they speak of single columns
    columns: ColumnSet


def read_head(entry: OutputEntry, marker: Line | None, below: Iterator[Line]) -> Head:
    """Takes lines up to the first row. Raises `NotFound` if there is none."""
    above = [marker] if marker else []
    for line in below:
        text = line.text
        if any(each in text for each in entry.missing):
            raise NotFound(f"{line} says that there is no table.")
        if lines.is_empty(text) or lines.is_page_header(text) or _WARNING_LINE.match(text):
            continue
        if entry.skipped.matches(line):
            continue
        if columns := _columns_from(line, above[-HEADING_WITHIN_LINES:], entry):
            _refuse_row_as_marker(entry, marker, columns)
            head = Head(marker, above, _heading(above, columns), columns)
            _account_for(head)
            return head
        if not marker:
            del above[:-HEADING_WITHIN_LINES]
        elif len(above) == TABLE_WITHIN_LINES:
            _refuse_row_as_marker(entry, marker, None)
            raise WrongReturn(
                f"{line} is far below the last line with {entry.after!r}, and no table has begun. "
                "Have after name a line nearer to the table, or skip those between."
            )
        above.append(line)
    _refuse_row_as_marker(entry, marker, None)
    where = f" below the last line with {entry.after!r}" if marker else ""
    last = f" It ends with line {above[-1].number}, {quoted(above[-1].text)}." if above else ""
    raise NotFound(
        f"No line{where} begins with a number or fits a heading, so there is no table.{last} If "
        "its rows have labels, give after, until, skip and the column's number."
    )


def _columns_from(line: Line, above: list[Line], entry: OutputEntry) -> ColumnSet | None:
    """The columns of the table whose first row this line is, if it is one."""
    column = entry.column or 1
    if cells.begins_with_number(line.text):
        try:
            return ColumnSet(above, line, column)
        except WrongReturn:
            # A line such as "3 nodes" may precede the heading that is looked for.
            if isinstance(column, int) or lines.values_in(line.text) or _is_named(column, above):
                raise
    elif _may_be_first_row(line, above, entry):
        with contextlib.suppress(WrongReturn):
            columns = ColumnSet(above, line, column)
            has_remark = any(columns.first_row[columns.width :]) and not entry.is_explicit
            if columns.place in columns.values and not has_remark:
                return columns
    return None


def _is_named(column: str, above: Iterable[Line]) -> bool:
    return any(re.search(rf"(?i)(?<!\w){re.escape(column)}(?!\w)", line.text) for line in above)


def _may_be_first_row(line: Line, above: list[Line], entry: OutputEntry) -> bool:
    """Any log has lines of a word and a number, so the entry must plainly mean this one."""
    text, nearest = line.text, above[-2:]
    if not re.search(r"\d", text) or "=" in text or lines.COMMENT_MARK.match(text):
        return False
    if entry.is_explicit:
        return True
    if lines.is_remark(text) or lines.is_warning(text):
        return False
    if isinstance(entry.column, str):
        return _is_named(entry.column, nearest) and any(heads(each, line) for each in nearest)
    headings = [heading for each in nearest if (heading := heads(each, line))]
    if not entry.after:
        return any(len(above) == 1 or heading.delimiter for heading in headings)
    has_names = _has_cells(nearest[-1].text) and not lines.values_in(nearest[-1].text)
    return bool(headings or (has_names and lines.values_in(text)))


def _heading(above: list[Line], columns: ColumnSet) -> list[Line]:
    start = above.index(columns.heading.line) if columns.heading else len(above)
    while start and over_column(above[start - 1], columns):
        if [*above, columns.first][start].number - above[start - 1].number > 2:
            break
        start -= 1
    return above[start:]


def _account_for(head: Head) -> None:
    marker, first = head.marker, head.columns.first
    names = head.columns.heading.line if head.columns.heading else first
    previous, paragraphs = marker, 0
    for line, following in itertools.pairwise([*head.lines, first]):
        if line == marker:
            continue
        skip = f"If not, add skip = {pattern_for(line)} to the output."
        if _may_be_row(line, following, names, head):
            explicit = "give after, until, skip and the column's number"
            raise WrongReturn(f"{line} may be a row. If so, {explicit}. {skip}")
        if not marker or not previous:
            continue
        is_set_apart, previous = line.number > previous.number + 1, line
        paragraphs += is_set_apart
        if line == names or (line.number > names.number and over_column(line, head.columns)):
            continue
        if _may_end_section(line, following, marker, paragraphs if is_set_apart else 0):
            raise WrongReturn(
                f"{line} may mean that the section has no table, and that the one at line "
                f"{first.number} is another's. If so, say what the value is then: "
                f"missing = {{ {quoted(line.text)} = 0 }}. {skip}"
            )


def _refuse_row_as_marker(
    entry: OutputEntry, marker: Line | None, columns: ColumnSet | None
) -> None:
    """Whoever names a row wants its value. A title has words to its end, or is like "Step 1"."""
    if not marker or lines.is_remark(marker.text) or entry.skipped.matches(marker):
        return
    row, values = cells.split_loosely(marker.text), lines.values_in(marker.text)
    if not values or not all(map(cells.is_value, row[-values:])):
        return
    if columns and isinstance(entry.column, str) and _is_named(entry.column, [marker]):
        return
    is_row = (values > 1 or re.search(r"[,;][-\d]", marker.text)) and not cells.is_value(row[0])
    if is_row or (columns and columns.row(marker) and (columns.has_labels or values > 1)):
        name = pattern_for(Line(0, entry.after)).removeprefix(r"'^\s*").removesuffix("'")
        raise WrongReturn(
            f"{marker} may be a row, and not the title of a table. Read its first number with "
            rf"pattern = '{name}[\s,;|]+([^\s,;|]+)'. If it is no row, add skip = "
            f"{pattern_for(marker)} to the output."
        )


def _may_be_row(line: Line, following: Line, names: Line, head: Head) -> bool:
    columns, row, values = head.columns, cells.split_loosely(line.text), lines.values_in(line.text)
    if lines.is_remark(line.text):
        return False
    if line.number > names.number:
        is_like_row = columns.has_labels or (values and len(row) < columns.width + values)
        return bool(is_like_row and row[0]) and not has_units(row[1:])
    if isinstance(columns.wanted, str):
        return False
    if following == columns.first and columns.row(line):
        return values > 1 or bool(head.marker)
    # It may belong to a table of labels, which has no heading.
    is_among_values = following != columns.first and lines.values_in(following.text)
    is_among_values = is_among_values and not lines.is_remark(following.text)
    return bool(head.marker) and line != names and (values > 1 or bool(values and is_among_values))


def _may_end_section(line: Line, following: Line, marker: Line, paragraph: int) -> bool:
    """Whether a phrase says that there is nothing, or may be the next section's title.

    `paragraph` is the number of the one that it begins, if any, counted from 1 below the marker's.
    """
    text = line.text
    has_cells = _has_cells(text)
    if has_cells and not _has_cells(marker.text):
        return False
    says_nothing = _NOTHING.search(text) and not has_cells and not lines.is_remark(text)
    if says_nothing or lines.are_worded_alike(text, marker.text):
        return True
    # The top line of a heading may have a word over just one column.
    is_over_columns = has_cells or _indent(text) > _indent(marker.text) + 2
    if is_over_columns and following.number == line.number + 1:
        return False
    if paragraph > 1 and not re.search(r"[=:]|\.\s*$", text):
        return True
    return paragraph > 0 and _style(text) == _style(marker.text)


def _has_cells(text: str) -> bool:
    """A title may have its letters set apart, as in "S T E P   O N E", or end in a number."""
    words = re.sub(r" ?\([^()]*\)|\s+[-+.\dE]+\s*$", "", text)
    return bool(re.search(r"\S\S\s\s+\S|\S\s\s+\S\S|\S(?:\t|[,;]|\s?\|\s?)\S", words))


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def _style(text: str) -> tuple[object, ...]:
    """A line's first sign, its capitals, and whether it is a sentence or a remark."""
    text = text.strip()
    letters = re.sub(r"[\W\d_]", "", text)
    sign = "" if text[0].isalnum() else text[0]
    return sign, letters[:1].isupper(), letters.isupper(), text[-1] == ".", lines.is_remark(text)
