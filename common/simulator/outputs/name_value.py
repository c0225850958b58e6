"""Finds values by their names: in `name = value` lines, or in JSON objects."""

import json
import math
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from paretolab.common import caps
from paretolab.common.errors import WrongReturn
from paretolab.common.simulator.outputs.quantities import Quantity, quantity_in
from paretolab.common.simulator.outputs.text import Block, NotFound

_ENTRY = re.compile(r"^[^\S\n]*+(?:(?P<json>\{)|(?P<name>[^=\n]++)=(?P<value>.*))", re.MULTILINE)
_OBJECT_START = re.compile(r'\s*"')
MOST_NAMES_LISTED = 20
LARGEST_OBJECT = 64 * caps.MEGABYTE  # characters
# A summary may repeat a result with fewer digits.
ROUNDING = 0.005


class OutputLine(NamedTuple):
    """A name with its value, and where they stand in the output."""

    name: str
    value: object
    start: int  # in its block
    end: int


class NamedValues:
    """The last value of each name in `units`, so a solver may print one in every iteration."""

    def __init__(
        self,
        blocks: Iterable[Block],
        units: Mapping[str, str],
        source: str,
        others: Collection[str],
    ) -> None:
        self._units, self._source, self._declared = units, source, {*units, *others}
        self._values: dict[str, tuple[object, int]] = {}  # with their lines
        self._are_exact: set[str] = set()
        self._later: dict[str, tuple[str, str]] = {}  # a mention after the value, and its value
        self._seen: dict[str, None] = {}
        for block, entries in _entries_by_block(iter(blocks)):
            self._take(block, entries)

    def _take(self, block: Block, entries: dict[str, OutputLine]) -> None:
        self._seen = dict.fromkeys([*self._seen, *entries][-MOST_NAMES_LISTED:])
        others = [entry for name, entry in entries.items() if name not in self._units]
        any_case = {entry.name.casefold(): entry for entry in sorted(others, key=lambda e: e.end)}
        folded = block.text.casefold()
        for name in self._units:
            self._are_exact.update([name] if name in entries else [])
            is_exact = name in self._are_exact
            if entry := entries.get(name) if is_exact else any_case.get(name.casefold()):
                key = block.text.rfind(f'"{entry.name}"', entry.start, entry.end)
                self._values[name] = (entry.value, block.line_of(max(key, entry.start)))
                self._later.pop(name, None)
            if name in self._values and name.casefold() in folded:
                later = _last_mention(block.text, name, entry.end if entry else 0, self._declared)
                self._later |= {name: (later["all"], later["value"])} if later else {}

    def read(self, name: str, nearest: Callable[[str], str] | None = None) -> tuple[Quantity, int]:
        """The value, converted to its name's unit if that is not empty, and its line."""
        if name not in self._values:
            seen = ", ".join(map(reprlib.repr, self._seen)) or "no values"
            near = nearest(name) if nearest else ""
            hint = f"{near} " if near.startswith("The nearest") else ""
            raise NotFound(
                f"{self._source} lacks {name!r}; it has {seen}. {hint}"
                f"Write a JSON object, or a line for each value: {name} = 1.5"
            )
        (value, line), unit = self._values[name], self._units[name]
        given = f"{self._source} gives {name} as {reprlib.repr(value)}"
        if isinstance(value, str) and _is_given_again(name, value):
            raise WrongReturn(
                f"{self._source} gives {name} two values in line {line}. Read the last with "
                f"pattern = '{name} *= *(\\S+)', or the first with "
                f"pattern = '^ *{name} *= *(\\S+)'."
            )
        unsure = _mega_or_milli(name, str(value))
        if unsure and unit not in ("", unsure):
            raise WrongReturn(
                f"{given}, and in capitals {unsure} may be mega or milli. Declare that unit or "
                "none, and convert it in an expression."
            )
        try:
            quantity = quantity_in(value, unit)
        except WrongReturn as remedy:
            raise WrongReturn(f"{given}. {remedy}") from None
        if (later := self._later.get(name)) and _contradicts(later[1], quantity, unit):
            raise WrongReturn(
                f"{given}, and later has {reprlib.repr(''.join(later))}. "
                f"Write the result last, on a line of its own: {name} = 1.5"
            )
        return quantity, line


def _mega_or_milli(name: str, value: str) -> str:
    """A unit such as MW, if the program writes whole words in capitals. A symbol P is no word."""
    is_in_capitals = (name + value).isupper() and re.search("[A-Z]{4}", name)
    unit = re.fullmatch(r"\S+\s+(M[WNJ]\S*)", value)
    return unit[1] if unit and is_in_capitals else ""


def _is_given_again(name: str, value: str) -> bool:
    """Whether the rest of the line has the name again, and not as the end of a longer one."""
    again = re.search(rf"(?:\s\s|[\t,;|]\s?|\d\s){re.escape(name)}\s*=\s*([^\s,;]+)", value)
    return again is not None and again[1] != re.split(r"[\s,;]", value)[0]


def _contradicts(text: str, quantity: Quantity, unit: str) -> bool:
    """An echo of the input, or a first guess, must not pass for the result."""
    try:
        other = quantity_in(re.split(r",\s", text)[0], unit).value
    except WrongReturn:
        return bool(re.match(r"\s*[-+]?\.?\d", text))
    return not math.isclose(other, quantity.value, rel_tol=ROUNDING)


def _entries_by_block(blocks: Iterator[Block]) -> Iterator[tuple[Block, dict[str, OutputLine]]]:
    """A block grows while it ends within a JSON object."""
    block = next(blocks, None)
    while block:
        entries, is_cut = _entries(block.text)
        following = next(blocks, None)
        if not (is_cut and following):
            yield block, entries
            block = following
            continue
        if len(block.text) >= LARGEST_OBJECT:
            raise WrongReturn('Its JSON is too large to read whole. Add key = "…" to the output.')
        parts = [block.text, following.text]
        while sum(map(len, parts)) < 2 * len(block.text) and (following := next(blocks, None)):
            parts.append(following.text)
        block = Block(block.line, "".join(parts))


def _entries(text: str) -> tuple[dict[str, OutputLine], bool]:
    """The last of each name, and whether the text ends within an object."""
    decoder, position, found = json.JSONDecoder(parse_int=float), 0, {}
    is_cut = False
    while entry := _ENTRY.search(text, position):
        start, position = entry.start(), entry.end()
        if not entry["json"]:
            name = entry["name"].strip()
            found[name] = OutputLine(name, entry["value"].strip(), start, position)
        elif _OBJECT_START.match(text, position):
            try:
                values, position = decoder.raw_decode(text, entry.start("json"))
                found |= {name: OutputLine(name, v, start, position) for name, v in values.items()}
            except json.JSONDecodeError as error:
                is_cut = is_cut or text.find("\n", error.pos) < 0
            except RecursionError:
                continue
        elif len(text) - position < 100 and not text[position:].strip():
            is_cut = True
    return found, is_cut


def _last_mention(
    text: str, name: str, start: int, declared: Collection[str]
) -> re.Match[str] | None:
    """In a form that is not read: in another case, within a line, or with a colon or a unit."""
    mention = re.compile(
        r"(?:^[^\S\n]?|[^\S\n]{2}|[:,;|>\]{\d*.!-][^\S\n]?"
        r"|\b(?:final|last|best|results?|converged|solution|answer|output|info|debug) )"
        rf"(?P<all>[\"']?(?P<name>{re.escape(name)})[\"']?(?: ?[(\[][^\s=]{{1,12}}[)\]])?"
        r"(?:[^\S\n]|\.){0,40}[=:](?=(?P<value>[^\n}]{1,200})))",
        re.MULTILINE | re.IGNORECASE,
    )
    last = None
    for match in mention.finditer(text, start):
        last = match if match["name"] == name or match["name"] not in declared else last
    return last
