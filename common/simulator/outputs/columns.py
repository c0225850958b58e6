"""Works out a table's columns from its heading and its first row, and holds other lines to them.

The heading settles what commas mean: under two names, `1,5;2,5` is two numbers with decimal commas.
"""

import contextlib
import difflib
import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells
from paretolab.common.simulator.outputs.lines import COMMENT_MARK
from paretolab.common.simulator.outputs.text import Line, quoted

MOST_HEADING_LINES = 3
LONGEST_HEADING = 100_000  # characters
BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]")
_NAME_AND_UNIT = re.compile(r"[^\s,;]+(?: ?\([^()]*\)| ?\[[^\[\]]*\])?")
_VECTOR = re.compile(r"(?<![^\s(])\(+((?:\w+ )+\w+)\)+")
_PAIR = re.compile(r"\( *[-+.\deEdD]+, *[-+.\deEdD]+\)")
# A legend names one column to a line, so it may have a word for each column by chance.
_LEGEND = re.compile(r"\s*@|\W*+\w+\s*=\s|\W*+(?i:col(?:umn)?\W*+)?\d+\W*\s[^\W\d]")


class Heading(NamedTuple):
    """One way to read a line as the names of columns."""

    line: Line
    names: list[str]
    delimiter: str = ""  # none for blanks


class _Fit(NamedTuple):
    """A heading, and the way to part a row that gives each of its names a cell."""

    heading: Heading
    split: cells.Splitter
    row: list[str]


class ColumnSet:
    """The columns of one table. Raises `WrongReturn` if it lacks the wanted one."""

    def __init__(self, above: Sequence[Line], first: Line, column: int | str) -> None:
        """`above` has the lines with words that precede the `first` row."""
        self.first, self.wanted = first, column
        fit: _Fit | None
        if isinstance(column, str):
            fit, self.place = _by_name(column, above, first)
        else:
            fit, self.place = _by_number(column, above, first), column - 1
        self.heading = fit.heading if fit else None
        self._split, row = (fit.split, fit.row) if fit else _without_heading(first)
        if self.place >= len(row):
            raise WrongReturn(f"{first} has no column {column!r}. It has {len(row)}.")
        self.first_row = row
        self.is_csv = isinstance(self._split, cells.Delimited)
        self.has_labels = not cells.is_value(row[0])
        values = [place for place, cell in enumerate(row) if cells.is_value(cell)]
        last = len(fit.heading.names) - 1 if fit else max(values, default=0)
        self.width = max(last, self.place) + 1
        self.values = [place for place in values if place < self.width]

    def row(self, line: Line) -> list[str] | None:
        """The cells of a line that has the first row's shape, whatever its first cell is."""
        return next(filter(self._has_shape, self._partings(line.text)), None)

    def ragged_row(self, line: Line) -> list[str] | None:
        """The cells of a line of any shape, if its number plainly stands in the wanted column."""
        own = self._edges(self.first.text, self.first_row)
        for row in self._partings(line.text):
            if len(row) > self.place and cells.is_value(row[self.place]):
                is_as_long = self.is_csv or len(row) == len(self.first_row)
                is_flush = own & self._edges(line.text, row) and not re.search("[,;]", line.text)
                if is_as_long or is_flush:
                    return row
        return None

    def has_flush_number(self, line: Line) -> bool:
        """Whether a number in the line begins or ends where the first row's wanted one does."""
        own = self._edges(self.first.text, self.first_row)
        numbers = (word for word in re.finditer(r"\S+", line.text) if cells.is_value(word[0]))
        return any(own & {("start", each.start()), ("end", each.end())} for each in numbers)

    def _edges(self, text: str, row: list[str]) -> set[tuple[str, int]]:
        start = end = 0
        for cell in row[: self.place + 1]:
            start = max(end, text.find(cell, end))
            end = start + len(cell)
        return {("start", start), ("end", end)}

    def _partings(self, text: str) -> Iterator[list[str]]:
        with contextlib.suppress(WrongReturn):
            yield self._split(text)
            if not self.is_csv:
                yield cells.split_touching(text)
                yield cells.split_keeping_labels(text)
                yield cells.aligned_under(self.first.text, text)

    def _has_shape(self, row: list[str]) -> bool:
        """Whether it has values or gaps where the first row has values, and then at most words."""
        # EnergyPlus leaves out the empty cells at the end of a row.
        if len(row) < min(self.width, len(self.first_row)):
            return False
        if not self.is_csv and not row[self.width - 1]:  # it may as well have been cut off
            return False
        rest = [cell for cell in row[self.width :] if cell]
        if rest and (cells.is_value(rest[0]) or len(self.first_row) == 1):
            return False
        places = self.values[1:] if self.values[1:] and not self.has_labels else self.values
        others = [place for place in places if not cells.is_value(row[place])]
        if len(others) == len(places) and not cells.is_value(row[0]):
            return False
        if self.is_csv and self.width > 2:
            others = [place for place in others if place == self.place]
        return not any(cells.is_word(row[place]) for place in others)

    def misfit(self, line: Line) -> str:
        """Why the line is no row, as the rest of a sentence about it."""
        try:
            count = len(self._split(line.text))
        except WrongReturn as error:
            return str(error)
        if count != self.width:
            return f"has {count} cells, and the table has {self.width}."
        return f"has other kinds of cells than the table's first row, line {self.first.number}."


def headings_in(line: Line) -> Iterator[Heading]:
    """The ways to read a line as a heading, the most certain first."""
    text = COMMENT_MARK.sub("", line.text[:LONGEST_HEADING])
    for delimiter in ";,\t":
        if delimiter in text.strip():
            names = cells.Delimited(delimiter)(text)
            while names and not names[-1]:
                names.pop()
            yield Heading(line, names, delimiter)
    text = text.replace("|", " ")
    yield Heading(line, _NAME_AND_UNIT.findall(text))
    yield Heading(line, cells.split_loosely(_VECTOR.sub(r"\1", text)))
    yield Heading(line, re.split(r"\s{2,}", text.strip()))


def heads(line: Line, row: Line) -> Heading | None:
    """The line as the heading of the row, if it has a name for each cell."""
    headings = (fit.heading for fit in _fits(line, row))
    return next((each for each in headings if not any(map(cells.is_value, each.names))), None)


def _fits(line: Line, first: Line) -> Iterator[_Fit]:
    """The ways in which the line has a name for each value of the row. Remarks may follow those."""
    for heading in headings_in(line):
        count, delimiter = len(heading.names), heading.delimiter
        is_csv = delimiter in (",", ";") and delimiter in first.text
        for split in [cells.Delimited(delimiter)] if delimiter else cells.AT_BLANKS:
            with contextlib.suppress(WrongReturn):
                row = split(first.text)
                # One word above 3.5 kg is a title, and so is "Results, part 1" above 1 2.
                is_title = bool(delimiter) if len(row) == 1 else count < 2
                has_more = any(map(cells.is_value, row[count : count + 1]))
                if (len(row) >= count or is_csv) and not has_more and not is_title:
                    yield _Fit(heading, split, row)
                    break
    aligned = functools.partial(cells.aligned_under, line.text)
    row = aligned(first.text)
    is_near = first.number - line.number <= 2 and not COMMENT_MARK.match(line.text)
    if is_near and "" in row and row[-1] and len(first.text.split()) > 1:  # it has blank cells
        yield _Fit(Heading(line, line.text.split()), aligned, row)


def _without_heading(first: Line) -> tuple[cells.Splitter, list[str]]:
    """A label is one cell, though it may have several words."""
    split: cells.Splitter = cells.split_touching
    try:
        if not cells.begins_with_number(first.text):
            if delimiter := next((each for each in ";,\t" if each in first.text.strip()), ""):
                split = cells.Delimited(delimiter)
            elif not any(map(cells.is_value, cells.split_keeping_labels(first.text)[0].split())):
                split = cells.split_keeping_labels
        return split, split(first.text)
    except WrongReturn as error:
        raise WrongReturn(f"{first} {error}") from None


def _by_number(column: int, above: Sequence[Line], first: Line) -> _Fit | None:
    """The nearest line that fits the row, and if possible one that has no values itself."""
    fits = (fit for line in reversed(above[-MOST_HEADING_LINES:]) for fit in _fits(line, first))
    if not cells.begins_with_number(first.text) and re.search(r"[,;]\S", first.text):
        fits = (fit for fit in fits if fit.heading.delimiter)
    fit = min(fits, key=lambda each: any(map(cells.is_value, each.heading.names)), default=None)
    if fit and not any(re.match(r"\(.*\s", cell) for cell in fit.row[:column]):
        return fit
    is_in_vector = fit and cells.is_value(fit.row[:column][-1].replace("(", "x"))
    if is_in_vector or (above and not fit and _reaches_pair(column, above[-1], first)):
        raise WrongReturn(
            f"{first} has a vector, which may count as one column or several. Name the column by "
            "its heading, or skip the heading to count each component."
        )
    return None


def _reaches_pair(column: int, heading: Line, first: Line) -> bool:
    """Whether it is at or beyond a pair that has one name, as Fortran's complex (3.0,4.0) has."""
    pair = _PAIR.search(first.text)
    if not pair or column <= len(cells.split_loosely(first.text[: pair.start()])):
        return False
    return bool(heads(heading, Line(first.number, _PAIR.sub("0", first.text))))


def _by_name(name: str, above: Sequence[Line], first: Line) -> tuple[_Fit, int]:
    for line in reversed(above):
        if not (named := [heading for heading in headings_in(line) if _places(name, heading)]):
            continue
        fits = [fit for fit in _fits(line, first) if _places(name, fit.heading)]
        if fits and isinstance(fits[0].split, cells.Delimited):
            fits = fits[:1]
        places = {place for fit in fits for place in _places(name, fit.heading)}
        if len(places) == 1 and not _LEGEND.match(line.text):
            return fits[0], places.pop()
        why = f"{line} may be a line of a legend, and not the heading."
        if len(places) > 1:
            why = f"Several columns may be headed {name!r} in line {line.number}."
        elif not places:
            count = len(_without_heading(first)[1])
            why = f"{first} has {count} cells under {len(named[0].names)} headings."
        raise WrongReturn(f"{why} Give the column's number.")
    seen = [each for line in above for heading in headings_in(line) for each in heading.names]
    near = difflib.get_close_matches(name, seen, n=1, cutoff=0.5)
    nearest = quoted(above[-1].text) if above else "nothing"
    hint = f"The nearest is {near[0]!r}." if near else f"Above it stands {nearest}."
    raise WrongReturn(f"The table at line {first.number} has no heading {name!r}. {hint}")


def _places(name: str, heading: Heading) -> list[int]:
    """Where the name stands: as it is written, or else without a unit, or else in another case."""
    names = heading.names
    plain = [BRACKETS.sub("", each).strip() for each in names]
    folded = [each.casefold() for each in plain]
    for wanted, among in ((name, names), (name, plain), (name.casefold(), folded)):
        if found := [place for place, each in enumerate(among) if each == wanted]:
            return found
    return []
