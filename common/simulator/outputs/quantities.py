"""Reads the text after `name =`: one number and its unit, or else says what is wrong with it."""

import re
from typing import NamedTuple

from paretolab.common.errors import WrongReturn
from paretolab.common.problem.units import convert, is_unit
from paretolab.common.util import numerals

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻−", "0123456789+--")
# No-break and thin spaces group digits, as in 1 234.5. A plain space may as well part two numbers.
_DIGITS = r"[-+−]?(?:\d|[.,'’\xa0\u2009\u202f](?=\d))+\.?"
_NUMBER = re.compile(
    rf"(?P<digits>{_DIGITS})(?:[ed](?P<letter>[-+−]?\d+)"
    r"|(?P<bare>[-+]\d{3})"  # Fortran drops the letter when the exponent has three digits
    r"|\s*[×x*·]\s*10(?:(?:\^|\*\*)(?P<caret>[-+−]?\d+)|(?P<raised>[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)))?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"([-+]?)(?:(inf|infinity|1\.#INF\d*)|nan\S*|1\.#[A-Z]+\d*)(\s|$)", re.I)
_REMARK = re.compile(
    r"$|[#!]|//|(?i:at|after|for|on|with|from|using)\s|[^\W\d]\w*\s*=|\((?![^\s()]{1,12}\))"
)
_NEXT_NAME = re.compile(r"\s{2,}([^\W\d]\S*)(?: [^\W\d][^\s=]*)+\s*=")
_UNIT = re.compile(r"[(\[]?((?:[^\W\d_]|[°%‰$€£¥])[^\s,;\])]*)[)\]]?(?=$|[\s,;])")
_TOLERANCE = re.compile(r"^\s*(?:±|\+/?-)\s*[\d.]+(?:[ed][-+]?\d+)?", re.IGNORECASE)
_BRACKETED_UNIT = re.compile(r"^\s+\(\s*(?:in\s+)?([^\s()\d][^\s()]{0,11})\s*\)")
_FACTOR = re.compile(r"\s*[(\[]?\s*(?:in\s+)?(?:[×x*·/]\s*\d|10(?:00|\^|\*\*)|1e)")
_PARTLY_NUMBER = re.compile(
    r"^\d+-\d+$|\s(?:[#!]|//|(?i:at|after|for|on|with|from|using)\s)|=|\d ?[ij]$|\([^()]*\s"
)
_MULTIPLIER = re.compile(r"[kMGuµμnpe]|(?i:meg|e|x|i|thousand|million|billion)")


class Quantity(NamedTuple):
    """A number, and its unit if it has one."""

    value: float
    unit: str = ""


def quantity_in(value: object, unit: str) -> Quantity:
    """In this unit, unless that is empty. Raises `WrongReturn` with the remedy."""
    if isinstance(value, float):
        return Quantity(value, unit)
    if not isinstance(value, str):
        raise WrongReturn("Write one number, with a decimal point.")
    if _PLAIN.fullmatch(value):
        return Quantity(float(value), unit)
    quantity = read_quantity(value, unit)
    if not unit:
        return quantity
    if (converted := convert(*quantity, unit)) is None:
        raise WrongReturn(f"Write one number, in {unit}.")
    return Quantity(converted, unit)


def require_whole(cell: str) -> None:
    """Raises `WrongReturn` for a table's cell such as "3 at most", or the range 10-100."""
    if not _PLAIN.fullmatch(cell) and _PARTLY_NUMBER.search(cell):
        raise WrongReturn("Write one number in the cell, and then at most a unit.")


def read_quantity(text: str, declared_unit: str = "") -> Quantity:
    """Raises `WrongReturn` with the remedy."""
    text = text.strip()
    if special := _NOT_FINITE.match(text):
        return Quantity(float(f"{special[1]}{'inf' if special[2] else 'nan'}"))
    if text.startswith("**"):
        raise WrongReturn("Fortran writes that when a number overflows its field. Widen the field.")
    number = _NUMBER.match(text)
    readings = numerals.readings(number["digits"]) if number else {}
    # 1,234 is a thousand times as much in one country as in another.
    if not number or "." not in readings or ("," in number["digits"] and "," in readings):
        raise WrongReturn("Write one number, with a decimal point.")
    power = number["letter"] or number["bare"] or number["caret"] or number["raised"] or "0"
    digits = re.sub(r"[^\d.+-]", "", number["digits"].replace("−", "-"))
    unit = _unit_in(text[number.end() :], declared_unit)
    return Quantity(float(f"{digits}e{power.translate(_SUPERSCRIPTS)}"), unit)


def _unit_in(rest: str, declared: str) -> str:
    rest = _BRACKETED_UNIT.sub(r" \1", _TOLERANCE.sub("", rest))
    if _FACTOR.match(rest):
        raise WrongReturn("Write one number, in full and without a factor.")
    is_apart = re.match(r"[,;]?(\s|$)", rest)
    # The next name on the line may have several words, as in "1.5   TOTAL OUT = 2".
    if (name := _NEXT_NAME.match(rest)) and name[1] != declared and not is_unit(name[1]):
        return ""
    rest = rest.lstrip(",; \t").lstrip()
    if is_apart and _REMARK.match(rest):
        return ""
    unit = _UNIT.match(rest)
    if not unit or not (is_apart or declared) or re.match(r"[eEdD][-+]?\d", rest):
        raise WrongReturn("Write one number, and then perhaps a space and a unit.")
    if _MULTIPLIER.fullmatch(unit[1]) and not declared:
        raise WrongReturn(f"Write one number, in full: {unit[1]!r} could be a factor or a unit.")
    after = rest[unit.end() :].lstrip(",;").lstrip()
    if not (_REMARK.match(after) or re.fullmatch(r"(?:[^\W\d]|[\s()/.])*", after)):
        raise WrongReturn("Write one number, in one unit.")
    # A unit may have several words, as in "kW h".
    return unit[1] if _REMARK.match(after) else " ".join([unit[1], *after.split()])
