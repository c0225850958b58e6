"""The kinds of lines that stand in and around a table."""

import itertools
import re

from paretolab.common.simulator.outputs import cells

COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//) *")
_NAMED_VALUE = re.compile(r"\s*+[^=]++=(?!=)|[^,;\t]*:\s")
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_PAGE_NUMBER = re.compile(r"\bpage:?\s+\d+(?: of \d+)?\W*$", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH = "|".join(f"{name}|{name[:3]}" for name in _MONTHS.split())
WORDS_OF_DATES = {word for name in f"{_MONTHS} {_DAYS}".split() for word in (name, name[:3])}
_DATE_IN_WORDS = re.compile(
    rf"(?i)\b(?:\d\d? +(?:{_MONTH})|(?:{_MONTH}) +\d\d?),? +(?:\d+:[\d:]+ +(?:[a-z]+ )?)?\d{{4}}\b"
)
_WARNING = re.compile(r"\W*+(?:warn|error|note|notice|info|debug|caution)\b|.*warning", re.I)


def is_empty(text: str) -> bool:
    """Whether the line is blank, a page break or a rule."""
    return not _LETTER_OR_DIGIT.search(text)


def is_page_header(text: str) -> bool:
    """Whether the line ends with a page's number."""
    return bool(_PAGE_NUMBER.search(text))


def is_warning(text: str) -> bool:
    """Whether the line calls itself a warning, a note or the like."""
    return bool(_WARNING.match(text))


def is_remark(text: str) -> bool:
    """Whether the line is a comment, or has the form `name = value` or `name: value`."""
    return bool(COMMENT_MARK.match(text) or _NAMED_VALUE.match(text))


def values_in(text: str) -> int:
    """How many values the line has. None count unless they outnumber the words among them."""
    row = _cells(text)
    places = [place for place, cell in enumerate(row) if cells.is_value(cell)]
    return len(places) if places and 2 * len(places) > len(row) - places[0] else 0


def last_values(text: str) -> list[str]:
    """The values with which the line ends, from the last backwards."""
    return list(itertools.takewhile(cells.is_value, reversed(_cells(text))))


def _cells(text: str) -> list[str]:
    """A date in figures is one value, and one with its month's name is a word."""
    text = cells.DATE.sub("0", _DATE_IN_WORDS.sub("date", text))
    return [cell for cell in cells.split_loosely(text) if cell]


def gist(text: str) -> str:
    """What stays the same when a line is repeated on another page."""
    return " ".join(_PAGE_NUMBER.sub("", text).split())


def are_worded_alike(one: str, other: str) -> bool:
    """Whether two titles begin or end with the same two words, as "… and time 1" in CalculiX."""
    first, second = (re.findall(r"[^\W\d_]+", text.casefold()) for text in (one, other))
    return bool(first) and (first[:2] == second[:2] or first[-2:] == second[-2:])


def first_word(text: str) -> str:
    """The line's first run of letters, if it has one."""
    word = re.search(r"[^\W\d_]+", text)
    return word[0] if word else ""
