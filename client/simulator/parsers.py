"""Reads the values that an external program reports: JSON, or `name = value` lines."""

import contextlib
import json
import math
import re
import reprlib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from paretolab.client.simulator.quantities import Quantity, read_quantity
from paretolab.common.errors import WrongReturn
from paretolab.common.problem.units import convert

_ENTRY = re.compile(r"^[^\S\n]*+(?:(?P<json>\{)|(?P<name>[^=\n]++)=(?P<value>.*))", re.MULTILINE)
_OBJECT_START = re.compile(r'\s*"')
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
MOST_NAMES_LISTED = 20
# A summary may repeat a result with fewer digits.
ROUNDING = 0.005


class OutputLine(NamedTuple):
    name: str
    value: object
    end: int  # in the text


def read_values(
    text: str, units: Mapping[str, str], source: str, variables: Collection[str] = ()
) -> dict[str, Quantity]:
    """The last value of each name in `units`, so a solver may print one in every iteration.

    A value is converted to its name's unit, if that is not empty.
    """
    text = unicodedata.normalize("NFC", _COLOUR.sub("", text).replace("\r", "\n"))
    exact = {entry.name: entry for entry in _entries(text)}
    declared = {*units, *variables}
    others = [entry for name, entry in exact.items() if name not in units]
    any_case = {entry.name.casefold(): entry for entry in sorted(others, key=lambda e: e.end)}
    found = {name: exact.get(name) or any_case.get(name.casefold()) for name in units}
    if missing := [name for name, entry in found.items() if not entry]:
        seen = ", ".join(map(reprlib.repr, list(exact)[-MOST_NAMES_LISTED:])) or "no values"
        raise WrongReturn(
            f"{source} lacks {', '.join(map(repr, missing))}; it has {seen}. "
            f"Write a JSON object, or a line for each value: {missing[0]} = 1.5"
        )
    values = {}
    for name, entry in found.items():
        assert entry
        given = f"{source} gives {name} as {reprlib.repr(entry.value)}"
        try:
            values[name] = _quantity(entry.value, units[name])
        except WrongReturn as remedy:
            raise WrongReturn(f"{given}. {remedy}") from None
        later = _last_mention(text, name, entry.end, declared)
        if later and _contradicts(later["value"], values[name], units[name]):
            raise WrongReturn(
                f"{given}, and later has {reprlib.repr(later['all'] + later['value'])}. "
                f"Write the result last, on a line of its own: {name} = 1.5"
            )
    return values


def _contradicts(text: str, quantity: Quantity, unit: str) -> bool:
    """An echo of the input, or a first guess, must not pass for the result."""
    try:
        other = _quantity(re.split(r",\s", text)[0], unit).value
    except WrongReturn:
        return bool(re.match(r"\s*[-+]?\.?\d", text))
    return not math.isclose(other, quantity.value, rel_tol=ROUNDING)


def _entries(text: str) -> Iterator[OutputLine]:
    decoder, position = json.JSONDecoder(parse_int=float), 0
    while entry := _ENTRY.search(text, position):
        position = entry.end()
        if not entry["json"]:
            yield OutputLine(entry["name"].strip(), entry["value"].strip(), position)
        elif _OBJECT_START.match(text, position):
            with contextlib.suppress(ValueError, RecursionError):
                values, position = decoder.raw_decode(text, entry.start("json"))
                yield from (OutputLine(name, value, position) for name, value in values.items())


def _quantity(value: object, unit: str) -> Quantity:
    if isinstance(value, float):
        return Quantity(value, unit)
    if not isinstance(value, str):
        raise WrongReturn("Write one number, with a decimal point.")
    quantity = read_quantity(value, unit)
    if not unit:
        return quantity
    if (converted := convert(*quantity, unit)) is None:
        raise WrongReturn(f"Write one number, in {unit}.")
    return Quantity(converted, unit)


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
