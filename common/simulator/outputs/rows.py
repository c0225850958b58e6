"""Accounts for the lines from a table's first row to its end, and for those just below.

1. The table goes on after a blank line, a rule, a page's header, its own heading or a warning, if
   its first column keeps its direction.
2. It ends at `until`. Without that it ends where no more rows follow, or where another table does:
   under a title worded like the marker, or under a heading with a first column that starts again.
3. Any other text with rows below it is refused, and so is any other line that may be a row.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, lines
from paretolab.common.simulator.outputs.columns import heads
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.head import Head
from paretolab.common.simulator.outputs.keys import FirstCells
from paretolab.common.simulator.outputs.regexes import END_OF_FILE, pattern_for
from paretolab.common.simulator.outputs.text import Line, quoted

_WORD_FIRST = re.compile(r"\s*+(?!(?i:nan|inf))[^\W\d_]")
_SENTENCE = re.compile(r"\s*[A-Z][a-z]+(?: [a-z]{2,})+[.!]*\s*")
_RETRY = re.compile(r"\bre(?:start|tr[yi]|peat)", re.IGNORECASE)
_TOTAL = re.compile(
    r"\W*(?:totals?|sum|mean|average|avg|min(?:imum)?|max(?:imum)?|std|rms|elapsed|system)"
    r"(?![\w-])",
    re.IGNORECASE,
)
_ROW_OR_REMARK = "may be a row, or a remark on the rows."


@dataclass
class _Gap:
    """What has stood since the last row."""

    start: Line
    has_blank: bool = False
    has_own_head: bool = False
    has_other_head: bool = False  # a rule under a text, or a heading over rows of another shape
    text: Line | None = None  # the first that has no known meaning
    last_texts: tuple[Line, ...] = ()
    is_far: bool = False  # whether a blank line or another table has followed that text


class TableRows:
    """Picks one table's rows from the lines below its first."""

    def __init__(self, entry: OutputEntry, head: Head, below: Iterator[Line]) -> None:
        self._entry, self._marker, self._columns = entry, head.marker, head.columns
        self._below = below
        self._own_head = {lines.gist(line.text) for line in head.lines}
        names = head.columns.heading.line if head.columns.heading else None
        subtitles = (line for line in head.lines[1:] if line != names)
        self._subtitle_words = {lines.first_word(line.text) for line in subtitles}
        self._keys = FirstCells(head.columns.first_row[0])
        self._gap: _Gap | None = None
        self._has_ended = False
        self.count, self.last = 1, head.columns.first
        self.stop: Line | None = None  # the line below the table, unless the file ends there

    def __iter__(self) -> Iterator[tuple[Line, list[str]]]:
        """Each row with its cells. Raises `WrongReturn` at a line that is in doubt."""
        entry, row = self._entry, self._columns.first_row
        yield self.last, row
        unlabelled = int(not row[0])
        for line in self._below:
            if entry.end.matches(line):
                self.stop = line
                break
            if not entry.skipped.matches(line) and (found := self._take(line)):
                row, self.last, self._gap = found, line, None
                self._keys.add(row[0])
                self.count += 1
                unlabelled += not row[0]
                yield line, row
            elif self._has_ended and self._marker:
                break
        if entry.until not in (None, END_OF_FILE) and not self.stop:
            raise WrongReturn(
                f"No line after line {self._columns.first.number} matches until = '{entry.until}', "
                f"so the table may be cut short. '{END_OF_FILE}' is the end of the file."
            )
        if not row[0] and unlabelled == 1 < self.count and not entry.is_explicit:
            raise self._refusal(self.last, "may be a row, or the total of the rows.")
        if self._gap and not entry.until:
            self.stop = self._gap.text or self._gap.start

    def _take(self, line: Line) -> list[str] | None:
        """The line's cells, if it is a row."""
        gap, columns = self._gap, self._columns
        if self._has_ended:
            if columns.heading and lines.gist(line.text) == lines.gist(columns.heading.line.text):
                raise WrongReturn(
                    f"{line} heads a second table like that at line {columns.first.number}. Add "
                    "after = '…' to the output to read the last, or until = '…' for the first."
                )
            return None
        if gap and gap.text and self._may_be_preamble() and cells.begins_with_number(line.text):
            raise self._refusal(
                columns.first, f"may be a row, or stand above the heading of line {line.number}."
            )
        # A long log may follow the table, and most of its lines need no closer look.
        is_prose = gap and gap.is_far and not columns.has_labels and _WORD_FIRST.match(line.text)
        if is_prose or not (row := self._cells(line)):
            self._note(line)
            return None
        if gap and not self._resumes(gap, line, row[0]):
            self._has_ended = True
            return None
        if self.count == 1 and self._began_with_message(row):
            raise self._refusal(columns.first, "may be a row, or a message.")
        has_new_remark = any(row[columns.width :]) and not any(columns.first_row[columns.width :])
        if has_new_remark and not self._entry.is_explicit and not self._keys.lead_to(row[0]):
            raise self._refusal(line, _ROW_OR_REMARK)
        return row

    def _may_be_preamble(self) -> bool:
        """Whether nothing says that a first row such as "nodes 120" or "3 nodes" is meant."""
        columns = self._columns
        if self._entry.until or isinstance(columns.wanted, str):
            return False
        if columns.has_labels:
            return not self._marker or len(columns.values) == self.count == 1
        return (
            not self._marker and not columns.heading and any(map(cells.is_word, columns.first_row))
        )

    def _began_with_message(self, second: list[str]) -> bool:
        """Whether the first row, like "4 warnings", has only words where the second has values."""
        words = self._columns.first_row[1:]
        has_value = any(map(cells.is_value, second[1:2])) and not self._columns.is_csv
        return has_value and bool(words) and all(map(cells.is_word, words))

    def _cells(self, line: Line) -> list[str] | None:
        """Those of a line that is like the first row, or that an explicit entry makes a row."""
        columns, entry, gap = self._columns, self._entry, self._gap
        row = columns.row(line) or (columns.ragged_row(line) if entry.is_explicit else None)
        if not row or not row[0] or cells.is_value(row[0]):
            return None if gap and lines.is_empty(line.text) else row  # stars may be a rule
        if lines.gist(line.text) in self._own_head or lines.is_page_header(line.text):
            return None
        label, first = row[0], self._keys.first
        is_total = _TOTAL.match(label) and not _TOTAL.match(first)
        is_named = lines.is_remark(line.text) and not lines.is_remark(columns.first.text)
        is_remark = is_total or is_named or lines.is_warning(label)
        if not columns.has_labels:
            return row if entry.until and not gap and not is_remark else None
        if is_remark and not entry.is_explicit and not (gap and gap.text):
            raise self._refusal(line, _ROW_OR_REMARK)
        return row

    def _note(self, line: Line) -> None:
        """Takes account of a line that is no row."""
        gap = self._gap = self._gap or _Gap(line)
        text = line.text
        if not text.endswith("\n") and self._is_start_of_row(text):
            raise WrongReturn(f"{line} ends the file within a row, so the table is cut short.")
        if lines.is_empty(text):
            gap.has_blank, gap.is_far = True, bool(gap.text)
            gap.has_other_head = gap.has_other_head or bool(gap.text and text.strip())
        elif lines.gist(text) in self._own_head or lines.is_page_header(text):
            gap.has_own_head = True
        elif cells.begins_with_number(text) and any(heads(each, line) for each in gap.last_texts):
            gap.has_other_head, gap.is_far, gap.last_texts = True, True, ()
        elif not gap.is_far and self._may_be_row(gap, line):
            is_alike = self._columns.row(line)
            raise self._refusal(line, _ROW_OR_REMARK if is_alike else self._columns.misfit(line))
        elif not lines.is_warning(text):
            gap.text = gap.text or line
            gap.last_texts = (*gap.last_texts[-1:], line)
            self._has_ended = not self._entry.until and self._is_next_title(text)

    def _is_start_of_row(self, text: str) -> bool:
        own, new = (_form(each) for each in (self._columns.first.text, text))
        return bool(new) and (own.startswith(new) or new in "+-")

    def _may_be_row(self, gap: _Gap, line: Line) -> bool:
        """Whether a line that is unlike the first row may be a row all the same."""
        columns, text = self._columns, line.text
        row, values = cells.split_loosely(text), lines.values_in(text)
        is_adjacent = not gap.has_blank and not gap.text
        if lines.is_warning(text) and not cells.begins_with_number(row[0]):
            return False
        if not text.endswith("\n") and not any(map(cells.is_word, row)):
            return True
        if cells.is_value(row[0]):
            if gap.text:
                return self._keys.lead_to(row[0]) and any(map(cells.is_value, row[1:]))
            return is_adjacent or bool(values) or len(row) == columns.width
        has_shape = len(row) == columns.width and columns.row(line)
        if has_shape and not gap.text and not cells.is_word(row[0]):  # a label such as W1 or #3
            return True
        if _TOTAL.match(text) or text.lstrip().startswith("#"):
            return self._entry.is_explicit and bool(values)
        if is_adjacent and (columns.has_labels or self._entry.is_explicit):
            return True
        if lines.is_remark(text) or (gap.text and gap.has_blank):
            return False
        if is_adjacent and columns.has_flush_number(line):  # under a label of several words
            return True
        # A row whose number has given way to a label, as in "final 90".
        if has_shape:
            return values > 1 or is_adjacent
        return is_adjacent and values > 1 and 2 < len(columns.values) <= 2 * values

    def _is_next_title(self, text: str) -> bool:
        marker = self._marker
        if not marker or _RETRY.search(text):
            return False
        if self.count == self._columns.width == 1:  # a lone value is no series that could go on
            return True
        is_alike = lines.are_worded_alike(marker.text, text)
        return is_alike and (self.count == 1 or not heads(marker, self._columns.first))

    def _resumes(self, gap: _Gap, line: Line, key: str) -> bool:
        """Whether a row after the gap belongs to this table, and not to another."""
        keys, doubt = self._keys, "may interrupt the table or end it, since"
        if gap.text:
            if not self._entry.until and self._begins_another(gap, line, key):
                return False
            raise self._refusal(gap.text, f"{doubt} line {line.number} looks like another row.")
        # One row of bare results has no direction that the next could keep.
        is_bare = not self._columns.heading and gap.start.number == self.last.number + 1
        is_lone = self.count == 1 and is_bare and "." in keys.first
        if self._entry.is_explicit or (keys.go_on_to(key) and not is_lone):
            return True
        # Labels have no order, but a table that begins again repeats its first.
        is_same_table = gap.has_own_head or not gap.has_blank
        if is_same_table and key and key != keys.first and not keys.places(key):
            return True
        turn = f"from {quoted(keys.last)} to {quoted(key)} in line {line.number}"
        raise self._refusal(gap.start, f"{doubt} the first column goes {turn}.")

    def _begins_another(self, gap: _Gap, line: Line, key: str) -> bool:
        if any(_RETRY.search(each.text) for each in gap.last_texts):
            return False
        if self._marker and key == self._keys.first and not self._is_next_subtitle(gap):
            return True
        new = [heading for each in gap.last_texts if (heading := heads(each, line))]
        is_named_again = gap.has_own_head or any(self._columns.wanted in h.names for h in new)
        if is_named_again and not self._marker:
            return False
        # A message may have as many words as a heading by chance.
        is_set_apart = gap.has_blank and not self._columns.is_csv
        is_headed = (
            gap.has_other_head
            or gap.has_own_head
            or any(
                each.delimiter or (is_set_apart and not _SENTENCE.fullmatch(each.line.text))
                for each in new
            )
        )
        return is_headed and self._keys.start_again_at(key)

    def _is_next_subtitle(self, gap: _Gap) -> bool:
        """Whether the text begins like a line below the marker, as "Case B" does like "Case A"."""
        return bool(gap.text and lines.first_word(gap.text.text) in self._subtitle_words)

    def _refusal(self, line: Line, why: str) -> WrongReturn:
        """It offers the entry for each thing that the line may be."""
        pattern = pattern_for(line, self._columns.first)
        remedy = f"Add skip = {pattern} to the output to pass over it"
        if line is not self._columns.first:
            remedy += f", or until = {pattern} to end the table there"
        if lines.values_in(line.text):
            end = next((each for each in self._below if lines.is_empty(each.text)), None)
            until = pattern_for(end) if end else f"'{END_OF_FILE}'"
            remedy += f". If it is a row, give after, until = {until}, skip and the column's number"
        return WrongReturn(f"{line} {why} {remedy}.")


def _form(text: str) -> str:
    """A line without its numbers' digits and signs, and with single blanks."""
    return re.sub(r"[-+]?\d+|[-+]$", "0", " ".join(text.split()))
