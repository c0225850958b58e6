"""Tells from a table's first column whether a row carries it on, or begins another table."""

import re
from typing import NamedTuple

from paretolab.common.util import numerals


class _Key(NamedTuple):
    """A number, a date or a label such as LC12. Only keys of one form have an order."""

    form: str
    numbers: tuple[float, ...]


def _key(cell: str) -> _Key:
    cell = cell.removesuffix(":")
    if number := numerals.readings(cell):
        return _Key("", (next(iter(number.values())),))
    digits = re.findall(r"\d{1,18}", cell)
    return _Key(re.sub(r"\d+", "0", cell), tuple(map(float, digits)))


def are_comparable(*cells: str) -> bool:
    """Whether the cells are all numbers, all dates, or labels that differ only in their digits."""
    keys = [_key(cell) for cell in cells]
    return all(key.numbers and key.form == keys[0].form for key in keys)


def goes_on(first: str, previous: str, now: str) -> bool:
    """Whether `now` keeps the direction from the `first` row to the `previous` one."""
    if not are_comparable(first, previous, now):
        return False
    start, last, new = (_key(cell).numbers for cell in (first, previous, now))
    if start == last:
        return new > last
    return new >= last if start < last else new <= last


def is_next(first: str, previous: str, now: str) -> bool:
    """Whether `now` goes on, and by no more than twice the way that the rows have come, or 1."""
    if not goes_on(first, previous, now):
        return False
    start, last, new = (_key(cell).numbers[0] for cell in (first, previous, now))
    return abs(new - last) <= (2 * abs(last - start) or 1)


def starts_again(first: str, previous: str, now: str) -> bool:
    """Whether `now` is back at the `first` row or beyond it, or is another kind of thing."""
    if not are_comparable(first, now):
        return True
    if ("." in first) == ("." in previous) != ("." in now) and not is_next(first, previous, now):
        return True
    start, last, new = (_key(cell).numbers for cell in (first, previous, now))
    if start == last and 0 < start[0] - new[0] <= 1:
        return False  # a single row may be the first of a count downwards
    return new <= start if start <= last else new >= start
