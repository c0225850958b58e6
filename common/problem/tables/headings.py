"""Finds the wanted names among a table's headings, and the units that stand beside them."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from paretolab.common.util.text import csv_cell

# The unit is in the last brackets, which may hold others, or else in all from the first on.
_WITH_UNIT = [
    re.compile(rf"(?P<name>.+?)\s*(?:\((?P<round>{inside})\)|\[(?P<square>{square})\])\s*")
    for inside, square in [(r"(?:[^()]|\([^()]*\))*", r"[^\[\]]*"), (".*", ".*")]
]
_WIDE = str.maketrans("（）［］", "()[]")  # as Chinese and Japanese keyboards type them
_NO_UNIT = ("", "-", "–", "1")
LONGEST_HEADING = 300  # in which a unit is looked for


class NamedColumn(NamedTuple):
    """Where a name's column is, and the unit that the table gives it."""

    column: int
    unit: str = ""


def plain(cell: str) -> str:
    """Text without what typing and spreadsheets vary: case, outer spaces, invisible marks."""
    composed = unicodedata.normalize("NFKC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(composed.casefold().split()).lstrip("'")


def find_headings(cells: Sequence[str], names: Collection[str]) -> dict[str, list[NamedColumn]]:
    """The columns of each name that has any. A heading without a unit goes before one with."""
    bare = {NamedColumn(column): cell for column, cell in enumerate(cells)}
    found = _matching(bare, names)
    for pattern in _WITH_UNIT:
        taken = {heading.column for headings in found.values() for heading in headings}
        with_units = {}
        for column, cell in enumerate(cells):
            parts = (
                pattern.fullmatch(cell.translate(_WIDE)) if len(cell) < LONGEST_HEADING else None
            )
            if parts and column not in taken:
                unit = unit_in(parts["round"] or parts["square"] or "")
                with_units[NamedColumn(column, unit)] = parts["name"]
        found = _matching(with_units, names) | found
    return found


def unit_in(text: str) -> str:
    """The unit that a text in brackets or in a row of units names. It is empty for "-"."""
    unit = text.strip().removeprefix("in ")
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    return "" if unit in _NO_UNIT else unit


def _matching(
    texts: dict[NamedColumn, str], names: Collection[str]
) -> dict[str, list[NamedColumn]]:
    """An exact name goes first, so that `d` and `D` can be two variables."""
    by_spelling = {spelling: name for name in names for spelling in (name, csv_cell(name))}
    exact: dict[str, list[NamedColumn]] = {}
    loose: dict[str, list[NamedColumn]] = {}
    for heading, text in texts.items():
        if name := by_spelling.get(text, by_spelling.get(text.strip())):
            exact.setdefault(name, []).append(heading)
        else:
            loose.setdefault(_key(text), []).append(heading)
    if not loose:
        return exact
    keys = {name: _key(name) for name in names if name not in exact}
    rivals = Counter(keys.values())
    return exact | {
        name: loose[key] for name, key in keys.items() if key in loose and rivals[key] == 1
    }


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", plain(name).lstrip("#%"))


def nearest_heading(name: str, cells: Sequence[str]) -> str | None:
    """A heading that has the name as a word, as `params_d` has `d`, or else one that is like it."""
    for cell in cells:
        if plain(name) in re.split(r"[\W_]+", plain(cell)):
            return cell
    return next(iter(difflib.get_close_matches(name, cells, n=1, cutoff=0.5)), None)
