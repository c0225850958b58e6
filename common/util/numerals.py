"""Reads numbers written with a decimal point or a decimal comma, and with grouped thousands."""

import re
import unicodedata
from collections.abc import Iterable

MARKS = ".,"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?"
    return re.compile(rf"[+-]?(?:{grouped}|(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[ed][+-]?\d+)?)", re.A)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("d", "e", ", '’"),
    ",": str.maketrans("d,", "e.", ". '’"),
}


def readings(cell: str) -> dict[str, float]:
    """The number under each decimal mark with which the text is one: "1,234" has two."""
    # Wide digits become plain ones, but a superscript must not: 10² is not 102.
    if not cell.isascii():
        cell = re.sub("[\uff00-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    cell = " ".join(cell.lower().replace("−", "-").split()).lstrip("'")
    return {
        mark: float(cell.translate(_TO_PYTHON[mark]))
        for mark in MARKS
        if _PATTERNS[mark].fullmatch(cell)
    }


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a file's numbers prove it uses, unless they prove neither or both."""
    proven = {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}
    return proven.pop() if len(proven) == 1 else None
