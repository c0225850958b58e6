"""Describes a column that has been read: for comparing designs, and for `check`."""

import re
from collections.abc import Collection

from paretolab.common.simulator.outputs import cells, lines
from paretolab.common.simulator.outputs.columns import heads
from paretolab.common.simulator.outputs.head import Head
from paretolab.common.simulator.outputs.rows import TableRows
from paretolab.common.simulator.outputs.text import LINE_CHARACTERS, Line, quoted

LINES_COMPARED = 12  # just above the table, besides the marker
# A line with a time, a path or a PC's name differs from one evaluation to the next.
_TIME_OR_PLACE = re.compile(r"\d:\d\d|\b(?:19|20)\d\d\b|\w[/\\]\S*[/\\]|(?i:\b(?:host|user|date))")
# Other words with a digit may name the evaluation, but a unit such as m3/s counts.
_WORD = re.compile(
    r"(?<![\w/^°%])(?:[^\W\d]|[/^°%]|(?<=m)[2-4]|(?<=ft|in)[2-4]|(?<=\^)\d)+(?![\w/^°%])"
)


def layout_of(head: Head, choices: Collection[str]) -> str:
    """What must be the same for every design. It leaves out numbers, and the words in `choices`.

    A named column is found wherever it stands, so then the other columns do not count.
    """
    columns = head.columns
    is_named = isinstance(columns.wanted, str)
    names = columns.heading.line if columns.heading else columns.first
    above = []
    # Nothing here may depend on where the numbers stand, since their widths vary.
    for line in dict.fromkeys([*head.lines[: bool(head.marker)], *head.lines[-LINES_COMPARED:]]):
        if line == names and is_named and columns.heading:
            above.append(columns.heading.names[columns.place])
        elif line == names:
            above.append(" ".join(word for word in line.text.split() if not cells.is_value(word)))
        elif _speaks_of_table(line, names, head) and not _TIME_OR_PLACE.search(line.text):
            above.append(" ".join(w for w in _WORD.findall(line.text) if w not in choices))
    text = " | ".join(dict.fromkeys(filter(None, above)))
    under = f"under {text!r}" if text else "under no words"
    return under if is_named else f"in a table of width {columns.width} {under}"


def _speaks_of_table(line: Line, names: Line, head: Head) -> bool:
    """Without a marker, a log that has nothing to do with the table may stand above it."""
    if head.marker or line.number > names.number or lines.COMMENT_MARK.match(line.text):
        return True
    return line.number == names.number - 1 and bool(heads(line, head.columns.first))


def extent_of(head: Head, rows: TableRows, is_whole: bool) -> list[str]:
    """The heading, the first and last rows, their number, and the line below them."""
    columns = head.columns
    shown = [_shown("heading", line) for line in head.heading or head.lines[-1:]]
    shown.append(_shown("first row", columns.first))
    if not is_whole:
        return [*shown, f"Column {columns.place + 1} of {columns.width} is read in this row only."]
    if rows.count > 1:
        shown.append(_shown("last row", rows.last))
    stop = "the end of the file"
    if rows.stop:
        stop = f"line {rows.stop.number}, {quoted(rows.stop.text)}"
    count = f"{rows.count:,} rows" if rows.count > 1 else "1 row"
    return [
        *shown,
        f"Column {columns.place + 1} of {columns.width}, {count}. It stopped at {stop}.",
    ]


def _shown(kind: str, line: Line) -> str:
    return f"{kind:9} {line.number:5}  {line.text.expandtabs().rstrip()[:LINE_CHARACTERS]}"
