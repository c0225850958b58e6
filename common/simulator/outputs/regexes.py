"""Compiles and applies a user's regular expression, within bounds of memory and time."""

import math
import re

import regex

from paretolab.common.errors import InputError, WrongReturn
from paretolab.common.simulator.outputs.text import LINE_CHARACTERS, Line

END_OF_FILE = r"\Z"  # as `until`
SECONDS_PER_LINE = 2.0
MOST_CHARACTERS = 2_000
MOST_PARTS = 400_000  # once the repeats are written out, which compiling does
_ESCAPE_OR_SET = r"\\[pPN]\{[^{}]*\}|\\.|\[\^?\]?(?:\\.|\[:\^?\w+:\]|[^\]\\])*\]"
_IGNORED = r"\(\?#[^)\\]*\)|\(\?[aimsux]+\)"
_PART = re.compile(rf"\(\?:|\{{(?P<least>\d*)(?P<open>,\d*)?\}}|{_ESCAPE_OR_SET}|.", re.DOTALL)
# Flags and forms that change how the rest is parsed.
_UNUSUAL = re.compile(r"(?!^)\(\?[\w-]*x|\(\?#[^)]*\\|\(\?(?![aimsux]+[:)]|P)\w")


def compile_bounded(text: str, name: str) -> regex.Pattern[str]:
    """Raises `InputError`, whose message begins with `name`."""
    if len(text) > MOST_CHARACTERS or _size(text) > MOST_PARTS:
        raise InputError(f"{name} is too long, or has too many repeats. Simplify it.")
    try:
        return regex.compile(text, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError, ValueError) as error:
        raise InputError(f"{name} is no regular expression: {error}. Mend it.") from None


def _size(text: str) -> int:
    """Repeats that follow one another add up, and nested ones multiply."""
    if _UNUSUAL.search(text):
        return _size_if_all_nested(text)
    ignored = rf"{_IGNORED}|\s|#[^\n]*" if re.match(r"\(\?\w*x", text) else _IGNORED
    text = re.sub(rf"({_ESCAPE_OR_SET})|{ignored}", r"\1", text, flags=re.DOTALL)
    groups: list[list[int]] = [[]]  # the sizes of the parts in each open group
    for part in _PART.finditer(text):
        if part[0] in ("(", "(?:"):
            groups.append([])
        elif part[0] == ")" and len(groups) > 1:
            size = sum(groups.pop())
            groups[-1].append(max(size, 1))
        elif groups[-1] and (copies := _copies(part)):
            groups[-1][-1] *= copies
        else:
            groups[-1].append(1)
    return sum(map(sum, groups))


def _copies(part: re.Match[str]) -> int:
    """How often a quantifier has its subject written out. 0 for anything else."""
    if part["least"] is None:
        return {"?": 1, "*": 1, "+": 2}.get(part[0], 0)
    return max(1, int(part["least"] or 0) + bool(part["open"]))


def _size_if_all_nested(text: str) -> int:
    size = 0
    for each in (text, re.sub(r"#[^\n]*", "", text)):
        counts = re.findall(r"\{(\d+)", "".join(each.split()))
        size = max(size, math.prod(int(count) + 1 for count in counts))
    doublings = min(text.count("+"), text.count(")") + 1)
    return len(text) * size << doublings


class LinePattern:
    """An entry's `until` or `skip`, which matches no line if it is not given."""

    def __init__(self, text: str | None, name: str) -> None:
        self._compiled = compile_bounded(text, name) if text and text != END_OF_FILE else None

    def matches(self, line: Line) -> bool:
        """Raises `WrongReturn` if that takes too long."""
        if not self._compiled:
            return False
        try:
            return bool(self._compiled.search(line.text.rstrip(), timeout=SECONDS_PER_LINE))
        except (TimeoutError, MemoryError):
            raise WrongReturn(
                f"The pattern '{self._compiled.pattern}' takes too long in line {line.number}. "
                "Simplify it."
            ) from None


def pattern_for(line: Line, row: Line | None = None) -> str:
    """A regular expression, in TOML's quotes, for the lines that begin like this one.

    If that would match the table's `row` too, it is for this very line.
    """
    start = " ".join(word[:20] for word in line.text.split()[:4])
    pattern = re.sub(r"\d+", r"\\d+", literally(start))
    if row and row != line and re.match(pattern, row.text.lstrip()):
        text = line.text.strip()
        pattern = literally(text[:LINE_CHARACTERS]) + ("$" if len(text) <= LINE_CHARACTERS else "")
    return rf"'^\s*{pattern}'" if start else "'^$'"


def literally(text: str) -> str:
    """A regular expression for the text with any blanks, which can stand in TOML's quotes."""
    words = (re.sub(r"[\\.^$*+?()[\]{}|]", r"\\\g<0>", word) for word in text.split())
    return r"\s+".join(words).replace("'", ".")
