"""Keeps values of different scales from being compared, and converts them with pint.

A unit's text is taken apart here, and pint is asked about one symbol at a time. Its own parser
would evaluate arithmetic such as 9**9**9, and does not know kN-m or mm2.
"""

import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Context, Decimal
from typing import TYPE_CHECKING, NamedTuple

from paretolab.common.errors import InputError

if TYPE_CHECKING:
    import pint

LONGEST_UNIT = 40  # characters
_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−º", "0123456789--°") | {ord("℃"): "°C", ord("℉"): "°F"}
_TERM = r"((?:[^\W\d]|[°%‰])+)(?:(?:\^|\*\*)?(-?[1-9]))?"
_PRODUCT = re.compile(rf"{_TERM}(?:[-*·⋅. ]{_TERM})*")
# What engineers mean, where pint reads something else or nothing.
_SPELLINGS = [
    (re.compile(pattern), meaning)
    for pattern, meaning in {
        r"^Meg(?=.)": "M",
        r"^u(?=.)|^μ": "µ",
        r"Ohms?$": "ohm",
        r"^(.?(?:Pa|Nm|[NWVAJ]))s$": r"\1 s",
        r"^(.?N)([mc]?m)\b": r"\1 \2",
        r"^(.?)VA$": r"\1V A",
        r"^mils?$": "thou",
        r"^lbm$": "lb",
        r"^RPM$": "rpm",
        r"^(DEG|°)$": "deg",
        r"^kt$": "kilotonne",
        r"^(°|deg)K$": "K",
    }.items()
]
# These differ from trade to trade, or are seldom meant as the unit that pint takes them for.
_UNSURE = re.compile(
    r"(?:ton|gal|gallon|bbl|barrel|point|count)s?|[abcekMPRU]|a[cmst]|[cdm]t|dc|cp|Cl|Ma|[Rr]e|pi"
)
# A text in capitals hides whether M and P are mega and peta, or milli and pico. A megawatt, a
# meganewton, a megajoule and a megabyte are written so in any text.
_PREFIX_IN_CAPITALS = re.compile(r"(?<![A-Z])(?!M[WNJB])[MP][A-Z](?![A-Z])")
# Pint knows a grain and a million Btu, where people also mean a gram and a thousand.
_TWO_MEANINGS = re.compile(r"\b(?:grs?|MB(?:tu|TU))\b")
# In W/m2K and J/kgK a temperature follows another symbol without a gap.
_JOINED_TEMPERATURE = re.compile(
    r"(?<![^\W\d])((?:[cm]?m|ft|in|k?g|k?mol|lbm?)(?:(?:\^|\*\*)?[23])?)\*?(?=(?:K|°?[CF])\d?\b)"
)
_DIGITS = Context(prec=20)  # enough for a float, and too few for the rounding on the way
_SCALES = ("degree_Celsius", "degree_Fahrenheit")

# For display only: the prefixes by their powers of ten, and the largest that each symbol takes.
_PREFIXES = dict(zip(range(-15, 13, 3), [*"fpnµm", "", *"kMGT"], strict=True))
_POWERS = {prefix: power for power, prefix in _PREFIXES.items()}
_POWERS |= {"u": -6, "μ": -6, "c": -2, "Meg": 6}
_LARGEST_POWER = dict.fromkeys(["A", "V", "W", "N", "J", "F", "H", "S", "T", "B", "Ω", "Hz"], 12)
_LARGEST_POWER |= dict.fromkeys(["Pa", "mol", "ohm", "Ohm", "Wh", "Ah", "eV", "VA", "Nm"], 12)
_LARGEST_POWER |= {"bar": 12, "rad": 12, "bit": 12, "m": 3, "g": 3}
_LARGEST_POWER |= dict.fromkeys(["s", "l", "L", "K", "t"], 0)


_Powers = frozenset[tuple[str, float]]  # names with their exponents


class _Measure(NamedTuple):
    """A unit as a multiple of base units. Two units convert if their `bases` are equal."""

    size: Decimal
    bases: _Powers
    dimension: _Powers  # in which °C is like K, and rpm like Hz


def require_same_unit(name: str, first: str, other: str) -> None:
    """Raises `InputError` if an output has come in two units."""
    if _singular(first) != _singular(other):
        one, another = (f"in {unit!r}" if unit else "without a unit" for unit in (first, other))
        raise InputError(
            f"{name} came {one} and then {another}, so its values cannot be compared. Give it in "
            "one unit, or have it converted by naming the unit in the problem's TOML "
            f'file: [outputs] {name} = {{ unit = "{first or other}" }}'
        )


def convert(value: float, given: str, wanted: str) -> float | None:
    """The value in the wanted unit, which a value without a unit is taken to be in.

    None unless a certain factor leads from one to the other. So °C does not become K, nor dBm W.
    Nor does a unit of angle change: rpm to Hz is 1/60 to some and 2π/60 to others.
    """
    if _singular(given) in (_singular(wanted), ""):
        return value
    if given in ("C", "F") and wanted in (f"°{given}", f"deg{given}"):
        return value
    if _TWO_MEANINGS.search(given) or (given.isupper() and _PREFIX_IN_CAPITALS.search(given)):
        return None
    factors = _factors(given, wanted)
    # A divisor that both have need not be known, as in kW/blade.
    if not factors and given.partition("/")[2] == wanted.partition("/")[2]:
        factors = _factors(given.partition("/")[0], wanted.partition("/")[0])
    if len(factors) != 1:
        return None
    # In decimal arithmetic 950 mW is exactly 0.95 W.
    return float(Decimal(repr(float(value))) * factors.pop())


def _factors(given: str, wanted: str) -> set[Decimal]:
    """The factors from one unit to the other, by every way in which both can be read."""
    pairs = itertools.product(_measures(given), _measures(wanted))
    return {_DIGITS.divide(old.size, new.size) for old, new in pairs if old.bases == new.bases}


def is_unit(word: str) -> bool:
    """Whether the word is a known unit, though perhaps none that converts."""
    return bool(word.strip("-1")) and bool(_measures(word))


def are_alike(one: str, other: str) -> bool:
    """Whether two units measure the same kind of quantity, whether or not they convert."""
    if one in ("C", "F") and are_alike(f"°{one}", other):
        return True
    pairs = itertools.product(_measures(one), _measures(other))
    return any(first.dimension == second.dimension for first, second in pairs)


def with_prefix(unit: str, power: int) -> str | None:
    """The unit that is 10 ** power times as large, if engineers write one."""
    head, slash, rest = unit.partition("/")
    for prefix, own in _POWERS.items():
        symbol = head.removeprefix(prefix)
        total = own + power
        if symbol in _LARGEST_POWER and head == prefix + symbol:
            is_usual = total in _PREFIXES and total <= _LARGEST_POWER[symbol]
            return _PREFIXES[total] + symbol + slash + rest if is_usual else None
    return None


def _singular(unit: str) -> str:
    """A word such as "cycles" without its s. The s of mPas is a second, and stays."""
    return unit[:-1] if re.fullmatch(r"[A-Za-z]+[a-z]{2}s", unit) else unit


@functools.cache
def _registry() -> "pint.UnitRegistry[Decimal]":
    import pint  # here, because it takes a second to load

    return pint.UnitRegistry(non_int_type=Decimal)


@functools.lru_cache(maxsize=1024)
def _measures(unit: str) -> list[_Measure]:
    """What a text can mean: as it stands, and as a thermal unit such as mK/W or Btu/h-ft-F."""
    if not 0 < len(unit) <= LONGEST_UNIT:
        return []
    unit = re.sub(r"(?:deg|°) (?=[CF]\b)", "°", unit.translate(_SIGNS))
    spellings = {unit}
    if "/" in unit:
        head, _, divisor = _JOINED_TEMPERATURE.sub(r"\1 ", unit).partition("/")
        divisor = re.sub(r"(?<![^\W\d]|°)([CF])\b", r"°\1", divisor)
        spellings.add(re.sub(r"\bC$", "°C", head) + "/" + divisor)
    if unit.endswith("W/mK"):  # nobody writes watts per millikelvin so
        spellings.discard(unit)
    return [each for each in map(_measure, spellings) if each]


def _measure(unit: str) -> _Measure | None:
    terms = _terms(unit)
    if terms is None:
        return None
    # In a quotient such as °C/W or 1/°C, a temperature is a difference.
    is_quotient = any(exponent < 0 for _, exponent in terms)
    # Old programs write VOLTS/M. There a prefix cannot be told: MOHM may be milli or mega.
    is_in_capitals = unit.isupper() and any(len(symbol) > 3 for symbol, _ in terms)
    factors = []
    for symbol, exponent in terms:
        measure = _symbol_measure(symbol, is_in_capitals, is_quotient)
        if measure is None:
            return None
        factors.append((measure, exponent))
    return _Measure(
        math.prod((each.size**exponent for each, exponent in factors), start=Decimal(1)),
        _product((each.bases, exponent) for each, exponent in factors),
        _product((each.dimension, exponent) for each, exponent in factors),
    )


def _product(factors: Iterable[tuple[_Powers, int]]) -> _Powers:
    total = defaultdict[str, float](float)
    for powers, exponent in factors:
        for name, power in powers:
            total[name] += power * exponent
    return frozenset((name, power) for name, power in total.items() if power)


def _terms(unit: str) -> list[tuple[str, int]] | None:
    """The symbols with their exponents. All that follows a slash divides, as in W/m K."""
    terms = []
    for place, part in enumerate(unit.split("/")):
        product = re.sub(r"^\((.*)\)$", r"\1", part.strip())
        if place == 0 and product in ("1", "-"):
            continue
        # N/m*s means one thing to a programmer and another to an engineer.
        is_ambiguous = place > 0 and product == part.strip() and re.search(r"(?<!\*)\*(?!\*)", part)
        if is_ambiguous or not _PRODUCT.fullmatch(product):
            return None
        sign = -1 if place else 1
        for symbol, exponent in re.findall(_TERM, product):
            for pattern, meaning in _SPELLINGS:
                symbol = pattern.sub(meaning, symbol)
            *others, last = symbol.split()
            terms += [(other, sign) for other in others]
            terms.append((last, sign * int(exponent or 1)))
    return terms


def _symbol_measure(symbol: str, is_in_capitals: bool, is_quotient: bool) -> _Measure | None:
    registry = _registry()
    spelling = symbol.lower() if is_in_capitals else symbol
    readings = registry.parse_unit_name(spelling)
    if not readings or _UNSURE.fullmatch(spelling):
        return None
    prefix, name, _ = min(readings, key=lambda reading: len(reading[0]))
    if prefix and is_in_capitals:
        return None
    if is_quotient and name in _SCALES:
        name = f"delta_{name}"
    scale = Decimal(str(registry.get_root_units(prefix + "meter")[0]))
    size, root = registry.get_root_units(name)
    bases = _powers(registry.Quantity(1, root).unit_items())
    dimension = _powers(root.dimensionality.items())
    # An angle or a scale with its own zero is a base to itself, so that only its prefix converts.
    if "radian" in dict(bases) or not _starts_at_zero(name):
        return _Measure(scale, _powers([(name, 1)]), dimension)
    return _Measure(scale * Decimal(str(size)), bases, dimension)


def _powers(items: Iterable[tuple[str, object]]) -> _Powers:
    return frozenset((name, float(str(power))) for name, power in items)


def _starts_at_zero(name: str) -> bool:
    """False for °C and for dB."""
    try:
        return bool(_registry().Quantity(Decimal(0), name).to_root_units().magnitude == 0)
    except TypeError:  # pint cannot work out a logarithmic unit in decimals
        return False
