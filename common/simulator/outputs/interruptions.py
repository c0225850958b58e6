"""Decides whether the lines that follow a row interrupt a table or end it, or else refuses to.

1. The table goes on after a blank line, a rule, a page break, its own heading or a warning. Its
   first column must then keep its direction.
2. It has ended if no more rows follow, or if another table does. That has a title worded like the
   `after` line, or a heading of its own and a first column that starts again.
3. Any other text with rows below it is refused, since it may be a message or the next title. So is
   a row that is cut short, and a line that may be a row or a footer.
"""

import re
from collections import deque
from dataclasses import dataclass

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, order
from paretolab.common.simulator.outputs.headings import Heading
from paretolab.common.simulator.outputs.layout import Layout, heads
from paretolab.common.simulator.outputs.text import Line, quoted

REMEDY = (
    "Add until = '…' to the output to end the table at a line, or skip = '…' to pass over lines. "
    "Both are regular expressions, and '^$' is a blank line."
)
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_WORD = re.compile(r"[^\W\d_]+")
_WORD_FIRST = re.compile(r"\s*+(?!(?i:nan|inf))[^\W\d_]")
_WARNING = re.compile(r"\W*+(?:warn|error|note|notice|info|debug|caution)\b")
_SENTENCE = re.compile(r"[A-Z][a-z]+(?: [a-z]{2,})+[.!]*")
_RETRY = re.compile(r"\bre(?:start|tr[yi]|peat)", re.IGNORECASE)
_SUMMARY = re.compile(
    r"\W*(?:totals?|sum|mean|average|avg|min(?:imum)?|max(?:imum)?|std|rms|elapsed)\b", re.I
)


def is_empty(text: str) -> bool:
    """Whether the line is blank, a page break or a rule. Stars beside a number are neither."""
    return not _LETTER_OR_DIGIT.search(text)


def is_warning(text: str) -> bool:
    """Whether the line calls itself a warning, a note or the like."""
    lower = text.lower()
    return "warning" in lower or bool(_WARNING.match(lower))


def gist(text: str) -> str:
    """What stays the same when a heading is repeated on another page."""
    if "page" in text.lower():
        text = re.sub(r"(?i)\bpage\s+\d+", "", text)
    return " ".join(text.split())


@dataclass
class _Gap:
    """What has stood since the last row."""

    start: Line
    has_blank: bool = False
    has_heading: bool = False  # the table's own, again
    has_table: bool = False  # of another shape
    first_text: Line | None = None  # that is no warning, and has no known meaning
    last_texts: tuple[Line, ...] = ()


class RowPicker:
    """Picks one table's rows from the lines that follow its heading."""

    def __init__(self, layout: Layout, title: Line | None, has_set_end: bool) -> None:
        """`title` is the line that `after` names. With a set end, nothing else ends the table."""
        self._layout, self._title, self._has_set_end = layout, title, has_set_end
        self._head = {gist(line.text) for line in layout.above} | {gist("Page 1")}
        self._heading = gist(layout.heading.line.text) if layout.heading else None
        self._title_words = _WORD.findall(title.text.casefold()) if title else []
        self._is_titled_by_heading = bool(title and heads(title, layout.first))
        self._first = self._previous = layout.first_row[0]
        self._count = 0
        self._unlabelled: deque[tuple[Line, int]] = deque(maxlen=2)  # each with its count
        self._gap: _Gap | None = None
        self.has_ended = False

    def take(self, line: Line) -> list[str] | None:
        """The line's cells, if it is a row. Raises `WrongReturn` where that cannot be known."""
        if self.has_ended:
            if self._heading and gist(line.text) == self._heading:
                raise WrongReturn(
                    f"{line} heads a second table like that at line {self._layout.first.number}. "
                    "Add after = '…' to the output to read the last, or until = '…' for the first."
                )
            return None
        # A long log may follow the table, and most of its lines need no closer look.
        is_prose = self._gap and not self._layout.has_labels and _WORD_FIRST.match(line.text)
        row = None if is_prose else self._layout.row(line)
        if row is None or (not row[0][:1].isdigit() and not self._begins_row(line, row[0])):
            self._note(line)
            return None
        if self._gap and not self._resumes(self._gap, line, row[0]):
            self.has_ended = True
            return None
        if self._count == 1 and self._layout.began_with_message(row):
            raise WrongReturn(f"{self._layout.first} may be a row, or a message. {REMEDY}")
        if len(row) > self._layout.width and self._is_footer(row):
            raise WrongReturn(f"{line} may be a row, or a remark on the rows. {REMEDY}")
        self._gap, self._previous = None, row[0] or self._previous
        self._count += 1
        if not row[0]:
            self._unlabelled.append((line, self._count))
        return row

    def finish(self) -> None:
        """Raises `WrongReturn` if only the last row lacks a first cell, as a row of totals does."""
        if len(self._unlabelled) == 1:
            line, count = self._unlabelled[0]
            if count == self._count > 1:
                raise WrongReturn(f"{line} may be a row, or the total of the rows. {REMEDY}")

    def _is_footer(self, row: list[str]) -> bool:
        """Whether a line such as "10 20 steps taken" may only seem to be a row."""
        is_next = order.is_next(self._first, self._previous, row[0])
        return self._layout.has_new_remark(row) and not is_next

    def _begins_row(self, line: Line, cell: str) -> bool:
        """Whether a line of the table's shape is a row, although no digit begins it."""
        if not cell or cells.is_value(cell) or line is self._layout.first:
            return True
        if not self._layout.has_labels or gist(line.text) in self._head:
            return False
        is_summary = _SUMMARY.match(cell) and not _SUMMARY.match(self._first)
        is_remark = is_warning(cell) or (cell[-1] in ":=" and cell[-1] != self._first[-1:])
        if (is_summary or is_remark or cell[0] == "#") and not self._is_past_text():
            raise WrongReturn(f"{line} may be a row, or a remark on the rows. {REMEDY}")
        return True

    def _is_past_text(self) -> bool:
        return bool(self._gap and self._gap.first_text)

    def _note(self, line: Line) -> None:
        """Takes account of a line that is no row."""
        gap = self._gap = self._gap or _Gap(line)
        text = line.text
        if not text.endswith("\n") and self._is_start_of_row(text):
            raise WrongReturn(f"{line} ends the file within a row, so the table is cut short.")
        if is_empty(text) and not self._has_overflowed(gap, text):
            gap.has_blank = True
        elif gist(text) in self._head:
            gap.has_heading = True
        elif self._is_broken_row(gap, line):
            raise WrongReturn(f"{line} {self._layout.misfit(line)} {REMEDY}")
        elif is_warning(text):
            return
        elif gap.first_text and cells.begins_with_number(text):
            gap.has_table = gap.has_table or any(heads(each, line) for each in gap.last_texts)
            if gap.last_texts and not gap.has_table and self._has_next_key(text):
                raise WrongReturn(f"{line} {self._layout.misfit(line)} {REMEDY}")
            gap.last_texts = ()
        else:
            gap.first_text = gap.first_text or line
            gap.last_texts = (*gap.last_texts[-1:], line)
            self.has_ended = not self._has_set_end and self._is_next_title(text)

    def _has_next_key(self, text: str) -> bool:
        key, *rest = cells.split_loosely(text)
        is_alike = ("." in key) == ("." in self._previous)
        is_next = is_alike and order.is_next(self._first, self._previous, key)
        return is_next and any(map(cells.is_value, rest))

    def _is_start_of_row(self, text: str) -> bool:
        own, new = (re.sub(r"\d+", "0", each.strip()) for each in (self._layout.first.text, text))
        return bool(new) and (own.startswith(new) or new in "+-")

    def _has_overflowed(self, gap: _Gap, text: str) -> bool:
        """A row of nothing but stars is told from a rule by its several fields."""
        fields = text.split()
        is_stars = all(field.startswith("***") for field in fields)
        return is_stars and len(fields) == self._layout.width and not gap.has_blank

    def _is_broken_row(self, gap: _Gap, line: Line) -> bool:
        if gap.first_text and line.text.endswith("\n"):
            return False
        row = cells.split_loosely(line.text)
        if not any(map(cells.is_word, row)):
            return any(map(cells.is_value, row)) or not line.text.endswith("\n")
        if gap.first_text:
            return False
        if cells.is_value(row[0]):
            is_dated = not cells.begins_with_number(row[0]) and is_warning(line.text)
            return not is_dated and (not gap.has_blank or len(row) == self._layout.width)
        if gap.has_blank or is_warning(line.text) or _SUMMARY.match(line.text):
            return False
        if self._layout.has_labels:
            return not row[0].startswith("#")
        # A row whose number has given way to a label, as in "final 90".
        has_label = row[0][0] != "#" and row[0][-1] not in ":="
        return (
            has_label and len(row) == self._layout.width > 1 and all(map(cells.is_value, row[1:]))
        )

    def _is_next_title(self, text: str) -> bool:
        """Whether the text is worded like the title, as "… for set B and time 1" in CalculiX."""
        if not self._title:
            return False
        # A lone value is no series that could go on.
        is_lone = self._count == 1 and self._layout.width == 1
        if not is_lone and self._is_titled_by_heading and self._count > 1:
            return False
        own, new = self._title_words, _WORD.findall(text.casefold())
        is_alike = bool(own) and (own[:2] == new[:2] or own[-2:] == new[-2:])
        return (is_lone or is_alike) and not _RETRY.search(text)

    def _resumes(self, gap: _Gap, line: Line, cell: str) -> bool:
        """Whether a row after the gap belongs to this table, and not to another."""
        keys = (self._first, self._previous, cell)
        if gap.first_text:
            if not self._has_set_end and self._begins_another(gap, line, cell):
                return False
            raise WrongReturn(
                f"{gap.first_text} may interrupt the table or end it, since line {line.number} "
                f"looks like another row. {REMEDY}"
            )
        # One row of bare results has no direction that the next could keep.
        is_lone = self._count == 1 and not self._layout.heading and "." in self._first
        if order.goes_on(*keys) and not is_lone:
            return True
        # Labels have no order, but a table that begins again repeats its first.
        is_same_table = gap.has_heading or not gap.has_blank
        if is_same_table and cell and not order.are_comparable(*keys) and cell != self._first:
            return True
        raise WrongReturn(
            f"{gap.start} may interrupt the table or end it, since the first column goes from "
            f"{quoted(self._previous)} to {quoted(cell)} in line {line.number}. {REMEDY}"
        )

    def _stands_out(self, gap: _Gap, heading: Heading) -> bool:
        """Whether a heading can be told from a message that has as many words by chance."""
        if heading.delimiter:
            return True
        is_among_csv = self._layout.heading and self._layout.heading.delimiter
        is_sentence = _SENTENCE.fullmatch(heading.line.text.strip())
        return gap.has_blank and not is_among_csv and not is_sentence

    def _begins_another(self, gap: _Gap, line: Line, cell: str) -> bool:
        if any(_RETRY.search(each.text) for each in gap.last_texts):
            return False
        if self._title and cell == self._first:
            return True
        if gap.has_heading and not self._title:
            return False
        new = [heading for each in gap.last_texts if (heading := heads(each, line))]
        if not self._title and any(self._layout.column in heading.names for heading in new):
            return False
        has_heading = any(self._stands_out(gap, heading) for heading in new)
        is_headed = has_heading or gap.has_table or gap.has_heading
        return is_headed and order.starts_again(self._first, self._previous, cell)
