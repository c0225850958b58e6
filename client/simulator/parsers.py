"""Reads the values that an external program reports: JSON, or `name = value` lines."""

import contextlib
import json
import re
import reprlib
from collections.abc import Iterator, Sequence

from paretolab.common.errors import WrongReturn
from paretolab.common.util import numerals

_ENTRY = re.compile(r"^[ \t]*+(?:(?P<json>\{)|(?P<name>[^=\n]++)=(?P<value>.*))", re.MULTILINE)
# A unit or a comment may follow, but not more digits: "1 500" and "1 E3" must not be read as 1.
_VALUE = re.compile(r"([^\s,']+?)[,;]?(?:\s++(?![\d+.*-]|[ed][+-]?\d|x\s*10).*)?", re.I | re.A)
_OBJECT_START = re.compile(r'\s*"')
MOST_NAMES_LISTED = 20


def read_values(text: str, names: Sequence[str], source: str) -> dict[str, float]:
    """The last value of each name counts, so a solver may print one in every iteration."""
    exact: dict[str, object] = {}
    any_case: dict[str, object] = {}
    for name, value in _entries(text.replace("\r", "\n")):
        exact[name] = value
        if name not in names:
            any_case[name.casefold()] = value
    found = {name: any_case[name.casefold()] for name in names if name.casefold() in any_case}
    found |= exact
    if missing := [name for name in names if name not in found]:
        seen = ", ".join(map(reprlib.repr, list(exact)[-MOST_NAMES_LISTED:])) or "no values"
        raise WrongReturn(
            f"{source} lacks {', '.join(map(repr, missing))}; it has {seen}. "
            f"Write a JSON object, or a line for each value: {missing[0]} = 1.5"
        )
    return {name: _number(found[name], name, source) for name in names}


def _entries(text: str) -> Iterator[tuple[str, object]]:
    decoder, position = json.JSONDecoder(parse_int=float), 0
    while entry := _ENTRY.search(text, position):
        position = entry.end()
        if not entry["json"]:
            yield entry["name"].strip(), entry["value"].strip()
        elif _OBJECT_START.match(text, position):
            with contextlib.suppress(ValueError, RecursionError):
                values, position = decoder.raw_decode(text, entry.start("json"))
                yield from values.items()


def _number(value: object, name: str, source: str) -> float:
    if isinstance(value, float):
        return value
    if isinstance(value, str) and (parts := _VALUE.fullmatch(value)):
        if re.fullmatch(r"[+-]?(nan|inf|infinity)", parts[1], re.I):
            return float(parts[1])
        # Fortran drops the exponent's letter when the exponent has three digits.
        if "." in (found := numerals.readings(re.sub(r"(?<=[\d.])(?=[+-]\d{3}$)", "e", parts[1]))):
            return found["."]
    raise WrongReturn(
        f"{source} gives {name} as {reprlib.repr(value)}. Write one number, with a decimal point."
    )
