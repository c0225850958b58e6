"""Finds a column in the first unbroken run of lines that begin with a number."""

import contextlib
import csv
import dataclasses
import difflib
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterator

from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs.text import LINE_CHARACTERS, Found, OutputFile
from paretolab.common.util import numerals

HEADING_WITHIN_LINES = 50
# A row whose first value has overflowed must not end the table: an earlier one would be its last.
_ROW = re.compile(
    r"""\s*"?(?:[-+−]?(?:\d+\.?\d*|\.\d+)(?:[ed]?[-+]\d+(?![.\d])|[ed]\d+)?"""
    r"""|[-+]?(?:nan|inf|infinity)|\*{3,}(?=[\s*]+[-+.\d]))(?:$|[\s,;":]|[-+]\d*\.\d)""",
    re.IGNORECASE,
)
# Fixed-width fields touch where a minus sign takes the blank's place.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_SPECIAL = re.compile(r'[,;"]|\d-')
_CELL = re.compile(r'\s*(?:"([^"]*)"|([^\s,;]*))\s*[,;]?')
_DIGIT = re.compile(r"\s*[-+]?\d")
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")

Splitter = Callable[[str], list[str]]


def find_column(file: OutputFile, after: str, column: int | str) -> Iterator[Found]:
    blocks = dataclasses.replace(file, joins_pages=True).blocks(after)
    lines = (each for b in blocks for each in enumerate(_lines_of(b.text), b.line))
    above = deque(itertools.islice(lines, 1 if after else 0), maxlen=HEADING_WITHIN_LINES)
    for first in lines:
        if _ROW.match(first[1]):
            break
        above.append(first)
    else:
        below = f" below the last line with {after!r}" if after else ""
        last = next((f" It ends with {_quoted(t)}." for _, t in reversed(above) if t.strip()), "")
        raise WrongReturn(f"No line{below} begins with a number, so there is no table.{last}")
    headings, width = [text for _, text in above], len(_cells(first[1]))
    if isinstance(column, str):
        split, place, unit = _by_heading(column, headings, first)
    else:
        split, place, unit = _by_number(column - 1, headings, first[1])
    for number, text in itertools.chain([first], lines):
        if text == "\f":
            continue
        # A row that begins with 1k or 2* must not end the table either.
        if not _ROW.match(text) and not (_DIGIT.match(text) and len(_cells(text)) == width):
            return
        try:
            row = split(text)
        except WrongReturn as error:
            raise WrongReturn(f"Line {number}, {_quoted(text)}, {error}") from None
        if place >= len(row):
            raise WrongReturn(f"Line {number}, {_quoted(text)}, has no column {column!r}.")
        yield Found(row[place], number, unit)


def _lines_of(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n")


def _quoted(text: str) -> str:
    return repr(" ".join(text.split())[:LINE_CHARACTERS])


def _cells(text: str) -> list[str]:
    if not _SPECIAL.search(text):
        return text.split()
    found = _CELL.findall(_TOUCHING.sub(" ", text).strip())[:-1]
    return [quoted or plain for quoted, plain in found]


def _numbered_cells(text: str) -> list[str]:
    """In 1,5;2,5 or 1,234.5 6.0 a comma that is taken to part cells would shift the columns."""
    if "," in text and len(groups := re.split(r"[\s;]+", re.sub('"[^"]*"', "", text).strip())) > 1:
        for group in groups:
            if re.search(r"\d,\d", group) and numerals.readings(group):
                raise WrongReturn(
                    f"has {group}, which may be one number or two. Name the column by its "
                    "heading, or have the program write decimal points."
                )
    return _cells(text)


def _parted_by(delimiter: str) -> Splitter:
    def split(text: str) -> list[str]:
        row = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter), [])]
        while row and not row[-1]:
            row.pop()
        return row

    return split


def _headings(text: str) -> Iterator[tuple[list[str], str]]:
    """The ways to read a line as headings, the most certain first, each with its delimiter."""
    text = re.sub(r"^\s*(?:[#%!]+|//) *", "", text[:100_000])
    for delimiter in ";,\t":
        if delimiter in text.strip():
            yield _parted_by(delimiter)(text), delimiter
    yield _cells(text), ""
    yield re.findall(r"[^\s,;]+(?: ?\([^()]*\)| ?\[[^\[\]]*\])?", text), ""
    yield re.split(r"\s{2,}", text.strip()), ""


def _unit_of(heading: str) -> str:
    """Not the node in SPICE's v(m)."""
    unit = _UNIT.search(heading)
    return unit[1] if unit and not re.fullmatch(r"(?i)[vi]\w{0,2}\(.*", heading) else ""


def _by_number(place: int, above: list[str], row: str) -> tuple[Splitter, int, str]:
    """Headings that fit give the unit, and show that a CSV file's cells may hold blanks."""
    for text in [text for text in above if re.search(r"\w", text)][-1:]:
        for headings, delimiter in _headings(text):
            with contextlib.suppress(WrongReturn):
                split = _fitting(len(headings), delimiter)
                if place < len(headings) == len(split(row)) > 1:
                    return split if delimiter else _numbered_cells, place, _unit_of(headings[place])
    return _numbered_cells, place, ""


def _by_heading(name: str, above: list[str], first: tuple[int, str]) -> tuple[Splitter, int, str]:
    seen: list[str] = []
    for text in reversed(above):
        fits, misfit = [], ""
        for headings, delimiter in _headings(text):
            seen += headings
            split = _fitting(len(headings), delimiter)
            try:
                if places := _places(name, headings):
                    split(first[1])
                    fits += [(split, place, _unit_of(headings[place])) for place in places]
            except WrongReturn as error:
                misfit = misfit or f"Line {first[0]}, {_quoted(first[1])}, {error}"
            if fits and delimiter:
                break
        if len({place for _, place, _ in fits}) > 1:
            raise WrongReturn(f"Several columns may be headed {name!r}. Give the column's number.")
        if fits:
            return fits[0]
        if misfit:
            raise WrongReturn(misfit)
    near = difflib.get_close_matches(name, seen, n=1, cutoff=0.5)
    nearest = next((_quoted(text) for text in reversed(above) if re.search(r"\w", text)), "nothing")
    hint = f"The nearest is {near[0]!r}." if near else f"Above it stands {nearest}."
    raise WrongReturn(f"The table at line {first[0]} has no heading {name!r}. {hint}")


def _places(name: str, headings: list[str]) -> list[int]:
    plain = [_UNIT.sub("", heading) for heading in headings]
    folded = [heading.casefold() for heading in plain]
    for wanted, among in ((name, headings), (name, plain), (name.casefold(), folded)):
        if places := [place for place, heading in enumerate(among) if heading == wanted]:
            return places
    return []


def _fitting(count: int, delimiter: str) -> Splitter:
    """A heading tells the column only where every value has one. Remarks may follow the values."""
    parted = _parted_by(delimiter) if delimiter else _numbered_cells

    def split(text: str) -> list[str]:
        row = parted(text)
        is_short = len(row) < count and (delimiter not in (";", ",") or delimiter not in text)
        if is_short or any(map(numerals.readings, row[count : count + 1])):
            raise WrongReturn(
                f"has {len(row)} cells under {count} headings. Give the column's number."
            )
        if delimiter in (";", "\t") and "," in text and numerals.decimal_mark(row) == ",":
            return [str(numerals.readings(cell).get(",", cell)) for cell in row]
        return row

    return split
