"""Parts a table's line into cells, and tells values from words."""

import csv
import re
from collections.abc import Callable

from paretolab.common.errors import WrongReturn
from paretolab.common.util import numerals

Splitter = Callable[[str], list[str]]

# What a solver writes when it has diverged or overflowed still stands for a number.
_NOT_FINITE = r"[-+]?(?:nan(?:\(\w*\)|[qs])?|inf(?:inity)?|1\.#[a-z]+\d*)"
_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[ed]?[-+]\d+(?![.\d])|[ed]\d+)?"
_DAY = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d\d?/\d\d?"
_TIME = r"\d+:\d\d[\d:.+Z-]*(?: [AP]M)?"
DATE = re.compile(rf"(?:{_DAY})(?:(?:T| +){_TIME})?|{_TIME}")
_NUMBER_FIRST = re.compile(
    rf"""[\s"(|]*(?:(?:{DATE.pattern})"?[\s,;]+"?)?"""
    rf"(?:{_NUMBER}|{_NOT_FINITE}|\*{{3,}}(?=[\s*]+[-+.\d]))"
    r"""(?:$|[\s,;"|)]|:(?!\w)|[-+]\d*\.\d)""",
    re.IGNORECASE,
)
_VALUE = re.compile(rf"(?!\d+[:_][^\W\d])\(?(?:[-+−]?[.,]?\d|{_NOT_FINITE}$|\*{{3}})", re.I)
_NO_VALUE = re.compile(rf"n/?a|null|none|{_NOT_FINITE}", re.IGNORECASE)
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d[-+.\deEdD]*$)")
_IMAGINARY = re.compile(rf"(?<=\d) ?([-+]) ?({_NUMBER}) ?([ij])\b", re.IGNORECASE)
_J_FIRST = re.compile(r"(?<=\d) ?([-+]) ?j ?(?=\.?\d)")  # as in 50 + j25
_SPECIAL = re.compile(r'[,;"(|ij]')
_THOUSAND_OR_FRACTION = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\w.,])")
_CELL = re.compile(r'\s*(?:"([^"]*)"|([^\s,;]*))\s*[,;]?')
_VECTOR_BRACKET = re.compile(r'(?<![^\s(,;])\(+(?=[^()]*[\s,][^()]*\))|(?<=[\d."])\)+(?![^\s,;])')


def begins_with_number(text: str) -> bool:
    """Whether the line begins with a number, or with a date and then a number."""
    return bool(_NUMBER_FIRST.match(text))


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
    text = _IMAGINARY.sub(r"\1\2\3", text.replace("|", " "))
    text = _J_FIRST.sub(r"\1j", text)
    if "(" in text:
        text = _VECTOR_BRACKET.sub("", text)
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


def split_touching(text: str) -> list[str]:
    """As `split_at_blanks`, but also where a minus sign has taken the place of the blank."""
    return [part for cell in split_at_blanks(text) for part in _TOUCHING.split(cell)]


def split_keeping_dates(text: str) -> list[str]:
    """As `split_touching`, but a date and its time are one cell."""
    return split_touching(DATE.sub(lambda date: date[0].replace(" ", "_"), text))


def split_keeping_labels(text: str) -> list[str]:
    """As `split_touching`, but the first cell is a label that ends at two blanks or a bar."""
    label, *rest = re.split(r"\s{2,}|\s*\|", text.strip("| \t\n"), maxsplit=1)
    if not rest or not re.match(r"[^\W\d]", label):
        return split_touching(text)
    return [label, *split_touching(rest[0])]


AT_BLANKS = (split_at_blanks, split_touching, split_keeping_dates, split_keeping_labels)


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


def aligned_under(full: str, text: str) -> list[str]:
    """The cells of a fixed-width line, with "" where it is blank under a cell of `full`.

    There are none unless each of its cells stands under just one of those, flush with it.
    """
    columns = [match.span() for match in re.finditer(r"\S+", full)]
    row, place = [""] * len(columns), 0
    for cell in re.finditer(r"\S+", text):
        while place < len(columns) and columns[place][1] <= cell.start():
            place += 1
        if place == len(columns) or row[place]:
            return []
        is_flush = cell.start() == columns[place][0] or cell.end() == columns[place][1]
        reaches_next = place + 1 < len(columns) and columns[place + 1][0] < cell.end()
        if reaches_next or not is_flush:
            return []
        row[place] = cell[0]
    return [] if re.search(r"[\t,;]", full + text) else row
