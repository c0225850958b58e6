"""Tells from a table's first column whether a row carries it on, or begins another table."""

import re

from paretolab.common.util import numerals


class FirstCells:
    """The first cells of the rows so far: numbers, dates, or labels such as LC12."""

    def __init__(self, first: str) -> None:
        self.first = self.last = first
        self.have_repeated = False

    def add(self, cell: str) -> None:
        """Takes the next row's."""
        self.have_repeated = self.have_repeated or cell == self.last
        self.last = cell or self.last

    def places(self, cell: str) -> list[tuple[float, ...]]:
        """The numbers in the first, the last and this cell. None if they have no order."""
        keys = [_form_and_numbers(each) for each in (self.first, self.last, cell)]
        have_order = all(numbers and form == keys[0][0] for form, numbers in keys)
        return [numbers for _, numbers in keys] if have_order else []

    def go_on_to(self, cell: str) -> bool:
        """Whether the cell keeps their direction."""
        if not (places := self.places(cell)):
            return False
        first, last, new = places
        if first == last:
            return new > last
        return new >= last if first < last else new <= last

    def lead_to(self, cell: str) -> bool:
        """Whether it goes on, and by no more than twice the way that the rows have come, or 1."""
        if not self.go_on_to(cell):
            return False
        first, last, new = (each[0] for each in self.places(cell))
        return abs(new - last) <= (2 * abs(last - first) or 1)

    def start_again_at(self, cell: str) -> bool:
        """Whether the cell is back at the first row or beyond it, or is another kind of thing."""
        format_has_changed = ("." in self.first) == ("." in self.last) != ("." in cell)
        if not (places := self.places(cell)) or (format_has_changed and not self.lead_to(cell)):
            return True
        first, last, new = places
        if first == last and 0 < first[0] - new[0] <= 1:
            return False  # a single row may be the first of a count downwards
        return new <= first if first <= last else new >= first


def _form_and_numbers(cell: str) -> tuple[str, tuple[float, ...]]:
    if number := numerals.readings(cell.removesuffix(":")):
        return "", (next(iter(number.values())),)
    return re.sub(r"\d+", "0", cell), tuple(map(float, re.findall(r"\d{1,18}", cell)))
