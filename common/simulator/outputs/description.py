"""Describes a column that has been read: for comparing designs, and for `check`."""

import re
from collections.abc import Collection

from paretolab.common.simulator.outputs import lines
from paretolab.common.simulator.outputs.columns import heads
from paretolab.common.simulator.outputs.head import Head
from paretolab.common.simulator.outputs.rows import TableRows
from paretolab.common.simulator.outputs.text import LINE_CHARACTERS, Line, quoted

LINES_COMPARED = 12  # different ones just above the table, besides the marker
# A line with a time, a path or a PC's name differs from one evaluation to the next.
_TIME_OR_PLACE = re.compile(r"\d:\d\d|\w[/\\]\S*[/\\]|(?i:\b(?:host|user|date))")
_NUMBER = r"(?<![\w^/.])[-+]?\.?\d[\d.]*(?:[eEdD][-+]?\d+)?"
# The word after a number varies with it, as in "1 node" and "2 nodes", or "9 kB" and "1 MB".
_QUANTITY = rf"{_NUMBER}(?: ?[^\W\d]\S*)?"
# Other words with a digit may name the evaluation, but a unit such as m3/s counts.
_WORD = re.compile(
    r"(?<![\w/^°%])(?:[^\W\d]|[/^°%]|(?<=m)[2-4]|(?<=ft|in)[2-4]|(?<=\^)\d)+(?![\w/^°%])"
)


def layout_of(head: Head, choices: Collection[str]) -> str:
    """What must be the same for every design. It leaves out numbers, dates and the `choices`.

    A named column is found wherever it stands, so then the other columns do not count.
    """
    varying = {word.casefold() for each in choices for word in [each, *_WORD.findall(each)]}
    varying |= lines.WORDS_OF_DATES
    texts = []
    for line in _lines_about_table(head):
        words = [word for word in _words(line, head) if word.casefold() not in varying]
        texts.append(" ".join(words))
    marker = texts[: bool(head.marker)]
    # A log may repeat a line any number of times.
    nearest = list(dict.fromkeys(filter(None, texts)))[-LINES_COMPARED:]
    text = " | ".join(dict.fromkeys(filter(None, [*marker, *nearest])))
    under = f"under {text!r}" if text else "under no words"
    if isinstance(head.columns.wanted, str):
        return under
    return f"in a table of width {head.columns.width} {under}"


def _lines_about_table(head: Head) -> list[Line]:
    """Without a marker, a log that has nothing to do with the table may stand above it.

    Then only the heading counts, and the comments just above that.
    """
    if head.marker:
        return head.lines
    above, columns = head.lines, head.columns
    start = above.index(columns.heading.line) if columns.heading else len(above)
    if start and heads(above[start - 1], columns.first):
        start -= 1
    while start and lines.COMMENT_MARK.match(above[start - 1].text):
        start -= 1
    return above[start:]


def _words(line: Line, head: Head) -> list[str]:
    """Nothing here may depend on where the numbers stand, since their widths vary."""
    heading, text = head.columns.heading, line.text
    if heading and line == heading.line:
        if isinstance(head.columns.wanted, str):
            return [heading.names[head.columns.place]]
        return re.sub(_NUMBER, " ", text).split()
    if _TIME_OR_PLACE.search(text):
        return []
    # The line just above the rows may have units such as 1000 m3.
    may_have_units = line == head.lines[-1] and line != head.marker
    return _WORD.findall(re.sub(_NUMBER if may_have_units else _QUANTITY, " ", text))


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
