"""Parts a table's line into cells, and tells numbers, dates and words apart."""

import csv
import re
from collections.abc import Callable

from paretolab.common.errors import WrongReturn
from paretolab.common.util import numerals

Splitter = Callable[[str], list[str]]

# What a solver writes when it has diverged or overflowed still stands for a number.
_NOT_FINITE = r"[-+]?(?:nan(?:\(\w*\)|[qs])?|inf(?:inity)?|1\.#[a-z]+\d*)"
_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[ed]?[-+]\d+(?![.\d])|[ed]\d+)?"
_NUMBER_FIRST = re.compile(
    rf"""[\s"(|]*(?:{_NUMBER}|{_NOT_FINITE}|\*{{3,}}(?=[\s*]+[-+.\d]))"""
    r"""(?:$|[\s,;"|)]|:(?!\d)|[-+]\d*\.\d)""",
    re.IGNORECASE,
)
_DAY = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d\d?/\d\d?"
_TIME = r"\d+:\d\d[\d:.+Z-]*(?: [AP]M)?"
_DATE = re.compile(rf"(?:{_DAY})(?:(?:T| +){_TIME})?|{_TIME}")
_DATE_FIRST = re.compile(rf"""[\s"]*(?:{_DATE.pattern})"?[\s,;]+"?(?:{_NUMBER})(?:$|[\s,;"])""")
_VALUE = re.compile(rf"\(?(?:[-+−]?[.,]?\d|{_NOT_FINITE}$|\*{{3}})", re.IGNORECASE)
_NO_VALUE = re.compile(rf"n/?a|null|none|{_NOT_FINITE}", re.IGNORECASE)
# The group is atomic, since Debian 12's Python 3.11.2 ends one with `*+` in the wrong place.
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,;()]*+(?>(?:(?<=[\d.])[eEdD][-+\d\s.,;()]++)*)")
# Fixed-width fields touch where a minus sign takes the blank's place.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_SPECIAL = re.compile(r'[,;"(|]|-(?<=\d-)')
_THOUSAND_OR_FRACTION = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\w.,])")
_CELL = re.compile(r'\s*(?:"([^"]*)"|([^\s,;]*))\s*[,;]?')
_VECTOR_BRACKET = re.compile(r"(?<![^\s(,;])\(+(?=[^()]*[\s,][^()]*\))|(?<=[\d.])\)+(?![^\s,;])")


def begins_with_number(text: str) -> bool:
    """Whether the line begins with a number, or with a date and then a number."""
    return bool(_NUMBER_FIRST.match(text) or _DATE_FIRST.match(text))


def has_only_numbers(text: str) -> bool:
    """A quick test for the usual row. It also passes a line with nothing in it."""
    return bool(_ONLY_NUMBERS.fullmatch(text))


def is_value(cell: str) -> bool:
    """Whether the cell begins like a number or a date. It need not be readable: 1k is one."""
    return bool(_VALUE.match(cell))


def is_word(cell: str) -> bool:
    """Whether the cell has letters and no digits, and does not stand for a missing number."""
    has_letters = re.search(r"[^\W\d_]", cell) and not re.search(r"\d", cell)
    return bool(has_letters) and not _NO_VALUE.fullmatch(cell)


def split_loosely(text: str) -> list[str]:
    """At blanks, commas, semicolons and bars. Each component of a vector (1 2 3) is a cell."""
    if not _SPECIAL.search(text):
        return text.split()
    if "(" in text:
        text = _VECTOR_BRACKET.sub("", text)
    text = _TOUCHING.sub(" ", text.replace("|", " "))
    return [quoted or plain for quoted, plain in _CELL.findall(text.strip())[:-1]]


def split_at_blanks(text: str) -> list[str]:
    """As `split_loosely`, but raises `WrongReturn` for 1,5;2,5, whose columns that would shift."""
    if "," in text and len(groups := re.split(r"[\s;]+", re.sub('"[^"]*"', "", text).strip())) > 1:
        for group in groups:
            if re.search(r"\d,\d", group) and numerals.readings(group):
                raise WrongReturn(
                    f"has {group}, which may be one number or two. Name the column by its "
                    "heading, or have the program write decimal points."
                )
    return split_loosely(text)


def split_keeping_dates(text: str) -> list[str]:
    """As `split_at_blanks`, but a date and its time are one cell."""
    return split_at_blanks(_DATE.sub(lambda date: date[0].replace(" ", "_"), text))


def split_keeping_labels(text: str) -> list[str]:
    """As `split_at_blanks`, but the first cell is a label that ends at two blanks."""
    label, *rest = re.split(r"\s{2,}", text.strip(), maxsplit=1)
    if not re.match(r"[^\W\d]", label):
        return split_at_blanks(text)
    return [label, *split_at_blanks("".join(rest))]


class Delimited:
    """Splits the lines of one CSV table, in which a cell may hold blanks or be empty."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._has_decimal_commas = False
        self._taken_as_fraction = ""  # a cell such as 2.000

    def __call__(self, text: str) -> list[str]:
        """The cells, with any decimal commas made points."""
        try:
            row = next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise WrongReturn(f"is not CSV: {error}.") from None
        row = [cell.strip() for cell in row]
        if self._delimiter == ",":
            return row
        if "," in text and numerals.decimal_mark(row) == ",":
            self._has_decimal_commas = True
        if not self._has_decimal_commas:
            if match := _THOUSAND_OR_FRACTION.search(text):
                self._taken_as_fraction = match[0]
            return row
        if self._taken_as_fraction:
            raise WrongReturn(f"has a decimal comma, so {self._taken_as_fraction} above is unsure.")
        return [_with_decimal_point(cell) for cell in row]


def _with_decimal_point(cell: str) -> str:
    if "," in cell or "." in cell:
        return str(numerals.readings(cell).get(",", cell))
    return cell


def aligned_under(full: str, text: str) -> list[str] | None:
    """The cells of a fixed-width line, with "" where it is blank under a cell of `full`.

    None unless each of its cells stands under just one of those, and is flush with it on one side.
    """
    if re.search(r"[\t,;]", full + text):
        return None
    columns = [match.span() for match in re.finditer(r"\S+", full)]
    row, place = [""] * len(columns), 0
    for cell in re.finditer(r"\S+", text):
        while place < len(columns) and columns[place][1] <= cell.start():
            place += 1
        if place == len(columns) or row[place]:
            return None
        is_flush = cell.start() == columns[place][0] or cell.end() == columns[place][1]
        reaches_next = place + 1 < len(columns) and columns[place + 1][0] < cell.end()
        if reaches_next or not is_flush:
            return None
        row[place] = cell[0]
    return row
