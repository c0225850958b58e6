"""Finds a column's unit in its heading, and refuses any other word above that may be that unit."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.problem.units import are_alike, convert, is_unit
from paretolab.common.simulator.outputs import cells
from paretolab.common.simulator.outputs.columns import (
    BRACKETS,
    LONGEST_HEADING,
    ColumnSet,
    headings_in,
)
from paretolab.common.simulator.outputs.text import Line

# The brackets of SPICE's v(m) hold a node, and those of OpenFOAM's areaAverage(T) a field.
_FUNCTION = re.compile(
    r"(?:(?i:[vi](?:db|[mprix])?(?!\([pnuµmk](?-i:[VA])\))|min|max|mag|sum|abs|mean|average|avg"
    r"|rms|log|grad|div|CoV)|[a-z]\w*(?:Average|Integrate|Mag|Sum))\([\w.:#,()]+\)"
)
_SUFFIX = re.compile(r"[_/,{ ](?!m?in$)((?:[^\W\d_]|°)[^\s_}]+|[msKCNWVAJ%])\}?$")
# Units that are not converted, each with one that measures the same.
_UNCONVERTED = dict.fromkeys(["cfs", "cfm", "cms", "cmh", "lps", "gpm", "mgd", "mld"], "m3/s")
_UNCONVERTED |= {"gal": "m3", "ltr": "m3", "ton": "kg", "tons": "kg", "psig": "Pa", "pcnt": "%"}
_WORD = re.compile(r"(?:(?:10\^\d|1000) )?[^\s,;:=\"'()\[\]]+[^\s,;:=\"'()\[\].]")
_ENGLISH = ("in", "min", "link")  # though they are units too


class Over(NamedTuple):
    """What a line has over the wanted column, and over all the columns."""

    cell: str
    all: list[str]


def over_column(line: Line, columns: ColumnSet) -> Over | None:
    """None unless the line has a cell for each column, or its cells stand flush with theirs."""
    row, width, place = columns.first.text, columns.width, columns.place
    for _, names, delimiter in headings_in(line):
        is_csv = delimiter and delimiter in row and line.text.count(delimiter) >= width - 1
        if is_csv or len(names) == width:
            return Over(names[place] if place < len(names) else "", names)
    names = cells.aligned_under(row, line.text)
    return Over(names[place], names) if len(names) == width else None


def unit_of(
    columns: ColumnSet, heading: Sequence[Line], above: Sequence[Line], declared: str
) -> str:
    """The unit that the `heading` gives the column. Raises `WrongReturn` if that is unsure.

    If it gives none, no word in the lines `above` the table may be another than the declared one.
    """
    placed = {line: over for line in heading if (over := over_column(line, columns))}
    for count, (line, over) in enumerate(placed.items()):
        unit = _bracketed(over.cell, declared, is_named_in_full=over.cell == columns.wanted)
        if count and (not unit or not BRACKETS.search(over.cell)):
            unit = _bare(over, declared)
        if unit and not _is_level(unit, declared):
            if declared and convert(1.0, unit, declared) is None:
                raise WrongReturn(
                    f"{line} has the column in {unit}, not {declared}. Declare that unit or none, "
                    "and convert it in an expression."
                )
            return unit
    for line in above:
        refuse_other_unit(line, columns, declared, placed.get(line))
    return ""


def refuse_other_unit(
    line: Line, columns: ColumnSet, declared: str, over: Over | None = None
) -> None:
    """Raises `WrongReturn` if a word may give the column another unit than the declared one."""
    for word in _possible_units(line, over, columns) if declared else ():
        if convert(1.0, word, declared) != 1 and _may_stand_for(word, declared):
            raise WrongReturn(
                f"{line} has {word}, which may be the column's unit in place of {declared}. "
                "Declare that unit or none, and convert it in an expression."
            )


def unit_beside(row: list[str], columns: ColumnSet, declared: str) -> str:
    """The unit in the cell that follows the wanted one, as in "3 kN"."""
    place = columns.place + 1
    if place >= len(row) or cells.is_value(word := row[place].strip("()[]")):
        return ""
    if declared:
        return word if word and _may_stand_for(word, declared) else ""
    return word if place >= columns.width and len(word) > 1 and is_unit(word) else ""


def has_units(names: Sequence[str]) -> bool:
    """Whether any of these cells is a unit, or stands in the place of one."""
    words = (name for name in names if not cells.is_value(name))
    units = (_UNCONVERTED.get(word.lower()) or _spelt(word) for word in words)
    return any(unit == "-" or BRACKETS.fullmatch(unit) or is_unit(unit) for unit in units)


def _spelt(word: str) -> str:
    """A heading may give a unit's name a capital, as in Feet."""
    return word.lower() if re.fullmatch(r"[A-Z][a-z]{3,}", word) and not is_unit(word) else word


def _is_level(unit: str, declared: str) -> bool:
    """Plain dB leaves open what it refers to, which a declared dBi says."""
    return unit.casefold() == "db" and declared.startswith("dB")


def _bare(over: Over, declared: str) -> str:
    """A cell under the names is a unit if it is like the declared one, or if most there are."""
    cell, given = over.cell, [name for name in over.all if name]
    # Under a title, "t F" is a heading, though it might be tonnes and farads.
    if not cell or over.all[0] == "t" or BRACKETS.search(cell):
        return ""
    if declared and (cell == declared or _may_stand_for(_spelt(cell), declared)):
        return cell if cell == declared else _spelt(cell)
    units = sum(name == "-" or is_unit(name.strip("()[]")) for name in given)
    return cell if 2 * units >= len(given) else ""


def _bracketed(name: str, declared: str, is_named_in_full: bool) -> str:
    """Square brackets come first, for EnergyPlus's Facility [J](Hourly)."""
    brackets = [] if _FUNCTION.fullmatch(name) else BRACKETS.findall(name)
    squares = [square.strip() for _, square in brackets if square]
    rounds = [each.strip() for each, _ in brackets if each]
    # Digits alone are an index or a place, as in u[2].
    texts = [
        each for each in squares or rounds if not re.fullmatch(r"[\d\s.,]*|[\d\s.,-]{3,}", each)
    ]
    unit = texts[-1].removeprefix("in ") if texts else ""
    # Whoever writes column = "force (total)" has seen that the brackets hold no unit.
    may_be_remark = not declared or (is_named_in_full and not squares)
    return "" if may_be_remark and unit != declared and not is_unit(unit) else unit


def _possible_units(line: Line, over: Over | None, columns: ColumnSet) -> Iterator[str]:
    """The words of a line that do not plainly belong to another column."""
    text = line.text[:LONGEST_HEADING]
    is_in_heading = over or re.search(r"\S\s\s+\S", text)
    is_prose = re.search(r"(?i)\w in \w|\bunits?\b", text) and not columns.is_csv
    has_loose_unit = (
        over and re.search(r"\w [(\[]", text) and any(map(BRACKETS.fullmatch, over.all))
    )
    if over and not is_prose and not has_loose_unit:
        text = over.cell
        yield from _SUFFIX.findall(text)
    if not _FUNCTION.fullmatch(text):
        yield from (square or round_ for round_, square in BRACKETS.findall(text))
    for word in _WORD.findall(text):
        if _spelt(word) not in _ENGLISH and word != columns.wanted:
            yield _spelt(word) if is_in_heading or is_prose else word


def _may_stand_for(word: str, declared: str) -> bool:
    """Whether it measures the same as the declared unit, as KN, CFS or 1000 m3 may."""
    if re.fullmatch(f"[KMG]{re.escape(declared.upper())}", word):
        return True
    word = re.sub(r"^\d\S* ", "", word)
    word = _UNCONVERTED.get(word.lower(), word)
    return are_alike(word, declared) and not _is_level(word, declared)
