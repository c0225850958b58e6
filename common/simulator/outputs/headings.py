"""Reads the lines above a table: which column has a name, and what its unit is."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.problem.units import are_alike, convert, is_unit
from paretolab.common.simulator.outputs import cells
from paretolab.common.simulator.outputs.text import Line

LONGEST_HEADING = 100_000  # characters
_COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//) *")
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]")
_NAME_AND_UNIT = re.compile(r"[^\s,;]+(?: ?\([^()]*\)| ?\[[^\[\]]*\])?")
_VECTOR = re.compile(r"(?<![^\s(])\(+((?:\w+ )+\w+)\)+")
# The brackets of SPICE's v(m) hold a node, and those of OpenFOAM's areaAverage(T) a field.
_FUNCTION = re.compile(
    r"(?:(?i:[vi](?:db|[mprix])?(?!\([pnuµmk](?-i:[VA])\))|min|max|mag|sum|abs|mean|average|avg"
    r"|rms|log|grad|div|CoV)|[a-z]\w*(?:Average|Integrate|Mag|Sum))\([\w.:#,()]+\)"
)
_SUFFIX = re.compile(r"[_/,{ ](?!m?in$)((?:[^\W\d_]|°)[^\s_}]+|[msKCNWVAJ%])\}?$")


class Heading(NamedTuple):
    """One way to read a line as the names of columns."""

    line: Line
    names: list[str]
    delimiter: str = ""  # none for blanks


def readings(line: Line) -> Iterator[Heading]:
    """The ways to read a line as a heading, the most certain first."""
    text = _COMMENT_MARK.sub("", line.text[:LONGEST_HEADING])
    for delimiter in ";,\t":
        if delimiter in text.strip():
            names = cells.Delimited(delimiter)(text)
            while names and not names[-1]:
                names.pop()
            yield Heading(line, names, delimiter)
    text = text.replace("|", " ")
    yield Heading(line, cells.split_loosely(_VECTOR.sub(r"\1", text)))
    yield Heading(line, _NAME_AND_UNIT.findall(text))
    yield Heading(line, re.split(r"\s{2,}", text.strip()))


def places(name: str, names: list[str]) -> list[int]:
    """Where the name stands: as it is written, or else without a unit, or else in another case."""
    plain = [_BRACKETS.sub("", each).strip() for each in names]
    folded = [each.casefold() for each in plain]
    for wanted, among in ((name, names), (name, plain), (name.casefold(), folded)):
        if found := [place for place, each in enumerate(among) if each == wanted]:
            return found
    return []


def unit_of(
    head: Sequence[Line], width: int, place: int, row: Line, column: int | str, declared: str
) -> str:
    """The unit that the lines of `head` give a column. Raises `WrongReturn` if that is unsure.

    `head` has the heading and the lines from there to the first row, which has `width` cells.
    """
    is_below_names = False
    for line in head:
        names = _names_over(row, width, line)
        if names is None:
            _refuse_unplaced_unit(line, declared, is_below_names)
            continue
        cell = names[place] if place < len(names) else ""
        if (
            is_below_names
            and not _BRACKETS.fullmatch(cell)
            and _is_units_row(names, cell, declared)
        ):
            cell = f"[{cell}]"
        if unit := _unit_in(cell, declared, is_named_in_full=cell == column):
            if declared and convert(1.0, unit, declared) is None:
                raise WrongReturn(
                    f"{line} has the column in {unit}, not {declared}. Declare that unit or none, "
                    "and convert it in an expression."
                )
            return unit
        if suffix := _SUFFIX.search(cell):
            _refuse_other_scale(line, suffix[1], declared)
        is_below_names = True
    return ""


def has_units(names: Sequence[str]) -> bool:
    """Whether any of these cells is a unit, or stands in the place of one."""
    return any(name == "-" or _BRACKETS.fullmatch(name) or is_unit(name) for name in names)


def _names_over(row: Line, width: int, line: Line) -> list[str] | None:
    """The line's cells, if it has one for each column, or else stands flush with the row."""
    ways = list(readings(line))
    for heading in ways:
        is_csv = heading.delimiter and line.text.count(heading.delimiter) >= width - 1
        if len(heading.names) == width or (is_csv and heading.delimiter in row.text):
            return heading.names
    names = cells.aligned_under(row.text, line.text)
    return names if names and len(names) == width else None


def _is_units_row(names: list[str], cell: str, declared: str) -> bool:
    # Under a title, "t F" is a heading, though it might be tonnes and farads.
    if not cell or names[0] == "t" or _is_level(cell, declared):
        return False
    given = [name for name in names if name]
    if cell == declared or (declared and are_alike(cell, declared)):
        return True
    return 2 * sum(name == "-" or is_unit(name.strip("()[]")) for name in given) >= len(given)


def _is_level(unit: str, declared: str) -> bool:
    """Plain dB leaves open what it refers to, which a declared dBi says."""
    return unit.casefold() == "db" and declared.startswith("dB")


def _unit_in(name: str, declared: str, is_named_in_full: bool) -> str:
    """Square brackets come first, for EnergyPlus's Facility [J](Hourly)."""
    if _FUNCTION.fullmatch(name):
        return ""
    brackets = _BRACKETS.findall(name)
    squares = [square.strip() for _, square in brackets if square]
    rounds = [each.strip() for each, _ in brackets if each]
    # Digits alone are an index or a place, as in u[2].
    texts = [
        each for each in squares or rounds if not re.fullmatch(r"[\d\s.,]*|[\d\s.,-]{3,}", each)
    ]
    unit = texts[-1].removeprefix("in ") if texts else ""
    if not unit or _is_level(unit, declared):
        return ""
    # Whoever writes column = "force (total)" has seen that the brackets hold no unit.
    may_be_remark = not declared or (is_named_in_full and not squares)
    return "" if may_be_remark and unit != declared and not is_unit(unit) else unit


def _refuse_unplaced_unit(line: Line, declared: str, is_below_names: bool) -> None:
    """A line whose cells cannot be matched to the columns may still hold this column's unit."""
    texts = [square or round_ for round_, square in _BRACKETS.findall(line.text[:LONGEST_HEADING])]
    if is_below_names:
        texts += cells.split_loosely(line.text[:LONGEST_HEADING])
    for text in texts:
        _refuse_other_scale(line, text, declared)


def _refuse_other_scale(line: Line, text: str, declared: str) -> None:
    if declared and convert(1.0, text, declared) != 1 and are_alike(text, declared):
        raise WrongReturn(
            f"{line} has {text}, which may be the column's unit in place of {declared}. Declare "
            "that unit or none, and convert it in an expression."
        )
