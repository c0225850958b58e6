"""Works out a table's columns from its heading and its first row, and holds other rows to them.

The heading settles what commas mean: under two names, `1,5;2,5` is two numbers with decimal commas.
"""

import difflib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs import cells, headings
from paretolab.common.simulator.outputs.headings import Heading
from paretolab.common.simulator.outputs.text import Line, quoted

MOST_HEADING_LINES = 3


class _Fit(NamedTuple):
    """A heading, and the way to part a row that gives each of its names a cell."""

    heading: Heading
    split: cells.Splitter
    row: list[str]


class Layout:
    """The columns of one table. Raises `WrongReturn` if it lacks the wanted one."""

    def __init__(self, above: Sequence[Line], first: Line, column: int | str) -> None:
        """`above` has the lines with words that precede the `first` row."""
        self.above, self.first, self.column = above, first, column
        fit: _Fit | None
        if isinstance(column, str):
            fit, self.place = _by_name(column, above, first)
        else:
            fit, self.place = _by_number(column, above, first), column - 1
        self.heading = fit.heading if fit else None
        self._split = fit.split if fit else cells.split_at_blanks
        self.first_row = row = fit.row if fit else _split_or_fail(self._split, first)
        if self.place >= len(row):
            raise WrongReturn(f"{first} has no column {column!r}.")
        self._is_csv = bool(fit and fit.heading.delimiter)
        self._values = [place for place, cell in enumerate(row) if cells.is_value(cell)]
        last = len(fit.heading.names) - 1 if fit else max(self._values, default=0)
        self.width = max(last, self.place) + 1
        # EnergyPlus leaves out the empty cells at the end of a row.
        self._fewest = min(self.width, len(row))
        self._has_remarks = self.width > 1 or len(row) > 1
        is_aligned = len(first.text.split()) < len(row) and not self._is_csv
        self._full = fit.heading.line.text if fit and is_aligned else first.text
        self.has_labels = not cells.is_value(row[0])

    def unit(self, declared: str) -> str:
        """The wanted column's unit, if the heading or a row of units gives one."""
        top = self.heading.line.number if self.heading else self.first.number
        head = [line for line in self.above if line.number >= top] or self.above[-1:]
        return headings.unit_of(head, self.width, self.place, self.first, self.column, declared)

    def row_in_head(self) -> Line | None:
        """A line between the heading and the first row that may be a row too, as "init 3" may."""
        top = self.heading.line.number if self.heading else self.first.number
        for line in self.above:
            if line.number > top and not line.text.lstrip().startswith("#"):
                label, *rest = cells.split_loosely(line.text)
                has_values = bool(rest) and all(map(cells.is_value, rest))
                if (has_values or self.has_labels) and label and not headings.has_units(rest):
                    return line
        return None

    def began_with_message(self, second: list[str]) -> bool:
        """Whether the first row, like "4 warnings", has only words where the second has values."""
        if self._is_csv or len(self.first_row) < 2 or len(second) < 2:
            return False
        return all(map(cells.is_word, self.first_row[1:])) and cells.is_value(second[1])

    def has_new_remark(self, row: list[str]) -> bool:
        """Whether words follow the row's values, though none follow the first row's."""
        return any(row[self.width :]) and not any(self.first_row[self.width :])

    def row(self, line: Line) -> list[str] | None:
        """The cells of a line that has the table's shape."""
        if line is self.first:
            return self.first_row
        try:
            row = self._split(line.text)
        except WrongReturn:
            return None
        if len(row) == self.width and cells.has_only_numbers(line.text):
            return row if any(map(cells.is_value, row)) else None
        if len(row) > self.width and self.has_labels and not self._is_csv:
            row = cells.split_keeping_labels(line.text)
        if len(row) < self._fewest:
            row = cells.aligned_under(self._full, line.text) or []
            # Without its last cell it may as well have been cut off.
            if len(row) < self.width or not row[self.width - 1]:
                return None
        rest = [cell for cell in row[self.width :] if cell]
        if rest and (cells.is_value(rest[0]) or not self._has_remarks):
            return None
        return row if self._has_values(row) else None

    def _has_values(self, row: list[str]) -> bool:
        """Whether the row has values where the first one has, or gaps, but no words."""
        found = [row[place] for place in self._values]
        if not any(map(cells.is_value, found)):
            return False
        if self._is_csv and self.width > 2:
            found = [row[place] for place in (0, self.place) if place in self._values]
        return not any(map(cells.is_word, found))

    def misfit(self, line: Line) -> str:
        """Why the line is no row, as the rest of a sentence about it."""
        try:
            count = len(self._split(line.text))
        except WrongReturn as error:
            return str(error)
        if count != self.width:
            return f"has {count} cells, and the table has {self.width}."
        return f"has other kinds of cells than the table's first row, line {self.first.number}."


def heads(line: Line, row: Line) -> Heading | None:
    """The line as the heading of the row, if it has a name for each cell."""
    for heading in headings.readings(line):
        fit = _fit(heading, row)
        if fit and _names_all(fit) and not any(map(cells.is_value, heading.names)):
            return heading
    return None


def _split_or_fail(split: cells.Splitter, line: Line) -> list[str]:
    try:
        return split(line.text)
    except WrongReturn as error:
        raise WrongReturn(f"{line} {error}") from None


def _splitters(heading: Heading) -> Iterator[cells.Splitter]:
    if heading.delimiter:
        yield cells.Delimited(heading.delimiter)
    else:
        yield from (cells.split_at_blanks, cells.split_keeping_dates, cells.split_keeping_labels)


def _fit(heading: Heading, first: Line) -> _Fit | None:
    """A heading tells the column only where every value has a name. Remarks may follow them."""
    count = len(heading.names)
    for split in _splitters(heading):
        try:
            row = split(first.text)
        except WrongReturn:
            continue
        is_csv = heading.delimiter in (",", ";") and heading.delimiter in first.text
        if (len(row) >= count or is_csv) and not any(map(cells.is_value, row[count : count + 1])):
            return _Fit(heading, split, row)
    return None


def _fit_by_position(line: Line, first: Line) -> _Fit | None:
    """For a fixed-width row with blank cells, under a heading that is flush with the others."""
    row, names = cells.aligned_under(line.text, first.text), line.text.split()
    if row and row[-1] and len(first.text.split()) > 1 and not re.match(r"\s*[#%!]", line.text):
        return _Fit(Heading(line, names), cells.split_at_blanks, row)
    return None


def _by_number(column: int, above: Sequence[Line], first: Line) -> _Fit | None:
    """The topmost of the lines just above the row that fit it, if there are any."""
    best = None
    for line in reversed(above[-MOST_HEADING_LINES:]):
        fits = (_fit(heading, first) for heading in headings.readings(line))
        fit = next((each for each in fits if each and _names_all(each)), None)
        if fit and (not best or _is_just_above(fit.heading, best.heading)):
            best = fit
        elif best:
            break
    if not best and above and first.number - above[-1].number <= 2:
        return _fit_by_position(above[-1], first)
    if best and any(re.match(r"\(.*\s", cell) for cell in best.row[:column]):
        if cells.is_value(best.row[min(column, len(best.row)) - 1].replace("(", "x")):
            raise WrongReturn(
                f"{first} has a vector, which may count as one column or several. Name the "
                "column by its heading, or skip the heading to count each component."
            )
        return None
    return best


def _names_all(fit: _Fit) -> bool:
    """One word above 3.5 kg is a title, and so is "Results, part 1" above 1 2."""
    count, delimiter = len(fit.heading.names), fit.heading.delimiter
    return (count > 1 or len(fit.row) == 1) and (not delimiter or len(fit.row) > 1)


def _is_just_above(upper: Heading, lower: Heading) -> bool:
    """Whether both belong to one head, and the upper is no title over several columns."""
    if "---" in upper.line.text or len(upper.names) < len(lower.names):
        return False
    distance = lower.line.number - upper.line.number
    return distance == 1 or (distance == 2 and not any(map(cells.is_value, upper.names)))


def _by_name(name: str, above: Sequence[Line], first: Line) -> tuple[_Fit, int]:
    seen: list[str] = []
    for line in reversed(above):
        fits: list[tuple[_Fit, int]] = []
        misfit = None
        for heading in headings.readings(line):
            seen += heading.names
            places = headings.places(name, heading.names)
            if places and (fit := _fit(heading, first)):
                fits += [(fit, place) for place in places]
            elif places:
                misfit = misfit or heading
            if fits and heading.delimiter:
                break
        if misfit and not fits and (fit := _fit_by_position(line, first)):
            fits = [(fit, place) for place in headings.places(name, fit.heading.names)]
        if len({place for _, place in fits}) > 1:
            raise WrongReturn(
                f"Several columns may be headed {name!r} in line {line.number}. Give the "
                "column's number."
            )
        if fits:
            return fits[0]
        if misfit:
            count = len(_split_or_fail(next(_splitters(misfit)), first))
            raise WrongReturn(
                f"{first} has {count} cells under {len(misfit.names)} headings. Give the "
                "column's number."
            )
    near = difflib.get_close_matches(name, seen, n=1, cutoff=0.5)
    nearest = quoted(above[-1].text) if above else "nothing"
    hint = f"The nearest is {near[0]!r}." if near else f"Above it stands {nearest}."
    raise WrongReturn(f"The table at line {first.number} has no heading {name!r}. {hint}")
