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
from paretolab.common.simulator.outputs.regexes import literally, pattern_for
from paretolab.common.simulator.outputs.text import Line, NotFound, quoted

HEADING_WITHIN_LINES = 50
TABLE_WITHIN_LINES = 2_000  # below its marker. Neither counts lines without words
# A heading may have a column "error", but no colon after it.
_WARNING_LINE = re.compile(r"\W*+(?:warn(?:ing)?|error|note|info)\W*[:!]", re.IGNORECASE)
_NOTHING = re.compile(r"\bno (?!error|warning)[a-z]{2}|\b(?:none|nothing)\b", re.IGNORECASE)
_TWO_DECIMALS = re.compile(r"\d\.\d\S{0,30}\s+[-+]?\d*\.\d")
_NEXT_CELL = r"(?:[\s,;|:=]|\.{2,})+([^\s,;|]+)"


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
            head = Head(marker, above, _heading(above, columns), columns)
            _refuse_row_as_marker(entry, marker, head)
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
        skip = f"If not, add skip = {pattern_for(line, first)} to the output."
        if _may_be_row(line, following, names, head):
            explicit = "give after, until, skip and the column's number"
            raise WrongReturn(f"{line} may be a row. If so, {explicit}. {skip}")
        if not marker or not previous:
            continue
        is_set_apart, previous = line.number > previous.number + 1, line
        paragraphs += is_set_apart
        if line == names and not (is_set_apart and paragraphs > 1 and _may_be_title(line, head)):
            continue
        is_phrase = is_set_apart and not _has_cells(line.text)
        if line.number > names.number and over_column(line, head.columns) and not is_phrase:
            continue
        if _may_end_section(line, following, head.lines, paragraphs if is_set_apart else 0):
            raise WrongReturn(
                f"{line} may mean that the section has no table, and that the one at line "
                f"{first.number} is another's. If so, say what the value is then: "
                f"missing = {{ {quoted(line.text)} = 0 }}. {skip}"
            )


def _refuse_row_as_marker(entry: OutputEntry, marker: Line | None, head: Head | None) -> None:
    """Whoever names a row wants its value, and not that of a table below it."""
    if marker and not entry.skipped.matches(marker) and _marker_may_be_row(entry, marker, head):
        raise WrongReturn(
            f"{marker} may be a row, and not the title of a table. Read the number after that "
            f"text with pattern = '{literally(entry.after)}{_NEXT_CELL}'. If it is no row, add "
            f"skip = {pattern_for(marker, head.columns.first if head else None)} to the output."
        )


def _marker_may_be_row(entry: OutputEntry, marker: Line, head: Head | None) -> bool:
    """A title has words to its end, or is like "Step 1"."""
    text = marker.text
    last_values = lines.last_values(text)
    if not last_values or lines.COMMENT_MARK.match(text):
        return False
    if head and isinstance(entry.column, str) and _is_named(entry.column, [marker]):
        return False
    if lines.is_remark(text):  # such as "Mass: 1.5" above another title
        between = [line for line in head.lines[1:] if line not in head.heading] if head else []
        has_title = not all(_has_cells(line.text) for line in between)
        return has_title and isinstance(entry.column, int) and "." in last_values[0]
    if len(last_values) > 1 or re.search(r"[,;][-\d]", text):
        return True
    return bool(head and head.columns.has_labels and head.columns.row(marker))


def _may_be_row(line: Line, following: Line, names: Line, head: Head) -> bool:
    columns, row, values = head.columns, cells.split_loosely(line.text), lines.values_in(line.text)
    has_label = bool(columns.row(line) and re.search(r"\d", row[0]))  # as in "W1: 7" or "#3 7"
    if lines.COMMENT_MARK.match(line.text):
        return has_label and line.number > names.number
    if lines.is_remark(line.text):
        is_unsure = line.number > names.number or (head.marker and isinstance(columns.wanted, int))
        return bool(is_unsure and (has_label or _TWO_DECIMALS.search(line.text)))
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
    is_like_row = len(lines.last_values(line.text)) > 1 or values > 2
    return bool(head.marker and line != names and (is_like_row or (values and is_among_values)))


def _may_be_title(names: Line, head: Head) -> bool:
    """A title set like the marker may have a word for each column by chance."""
    is_unlike_rows = _has_cells(head.columns.first.text) and not _has_cells(names.text)
    is_like_marker = _style(names.text) == _style(head.lines[0].text)
    return isinstance(head.columns.wanted, int) and is_unlike_rows and is_like_marker


def _may_end_section(line: Line, following: Line, above: list[Line], paragraph: int) -> bool:
    """Whether a phrase says that there is nothing, or may be the next section's title.

    `above` has the lines from the marker on. `paragraph` is the number of the one that the phrase
    begins, if any, counted from 1 below the marker's.
    """
    text, marker = line.text, above[0]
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
    if _style(text) != _style(marker.text):
        return False
    if not paragraph and (lines.is_remark(text) or _indent(text) != _indent(marker.text)):
        return False
    if lines.is_remark(text) or not text.strip()[0].isalnum():  # such as "== Outlets =="
        return True
    # A plain title may have a subtitle, or a line with the date or the design's values.
    has_new_numbers = re.search(r"\d", text) and not re.search(r"\d", marker.text)
    is_subtitle = line == above[1] and not paragraph
    return not has_new_numbers and not is_subtitle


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
