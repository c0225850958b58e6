"""Keeps values of different scales from being compared."""

from decimal import Decimal

from paretolab.common.errors import InputError

# Powers of ten. SPICE writes Meg.
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "": 0}
PREFIXES |= {"k": 3, "M": 6, "Meg": 6, "G": 9, "T": 12}
# Those that take a prefix. Without a list, "min" would be a thousandth of an inch.
SYMBOLS = {"m", "g", "s", "A", "K", "mol", "V", "W", "N", "J", "F", "H", "S", "T", "C", "Hz", "Pa"}
SYMBOLS |= {"Ω", "ohm", "Ohm", "Wh", "Ah", "eV", "VA", "Nm", "bar", "rad"}
SYMBOLS |= {"l", "L", "t", "B", "bit"}
OTHER_UNITS = {"in", "ft", "psi", "ksi", "lb", "lbf", "lbm", "kip", "min", "h", "atm", "hp", "BTU"}


def require_same_unit(name: str, first: str, other: str) -> None:
    if _singular(first) != _singular(other):
        one, another = (f"in {unit!r}" if unit else "without a unit" for unit in (first, other))
        raise InputError(
            f"{name} came {one} and then {another}, so its values cannot be compared. Give it in "
            "one unit, or have SI prefixes converted by naming the unit in the problem's TOML "
            f'file: [outputs] {name} = {{ unit = "{first or other}" }}'
        )


def _singular(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 3 and unit.isalpha() else unit


def convert(value: float, given: str, wanted: str) -> float | None:
    """None unless the two units differ at most in their prefixes. No unit means the wanted one."""
    if _singular(given) in (_singular(wanted), ""):
        return value
    for symbol, power in _readings(wanted).items():
        if (other := _readings(given).get(symbol)) is not None:
            return float(Decimal(repr(value)).scaleb(other - power))
    return None


def _readings(unit: str) -> dict[str, int]:
    """The unit without its prefix, and the prefix's power. In mm2 that counts twice."""
    head, slash, rest = unit.partition("/")
    letters = head.rstrip("^23²³")
    exponent = {"": 1, "2": 2, "²": 2, "3": 3, "³": 3}.get(head[len(letters) :].lstrip("^"))
    return {
        f"{symbol}^{exponent}{slash}{rest}": power * exponent
        for prefix, power in PREFIXES.items()
        if exponent and letters.startswith(prefix) and (symbol := letters[len(prefix) :]) in SYMBOLS
    }


def is_unit(word: str) -> bool:
    return word in OTHER_UNITS or bool(_readings(word))


def with_prefix(unit: str, power: int) -> str | None:
    """The unit that is 10 ** power times as large, if engineers write one."""
    for reading, own in _readings(unit).items():
        symbol, _, rest = reading.partition("^1")
        prefix = next((each for each in "fpnµmkMGT" if PREFIXES[each] == own + power), None)
        prefix = "" if own + power == 0 else prefix
        most = {"m": 3, "g": 3, "s": 0, "l": 0, "L": 0, "K": 0, "t": 0}.get(symbol, 12)
        # C is a temperature more often than a charge.
        if symbol in SYMBOLS - {"C"} and prefix is not None and own + power <= most:
            return prefix + symbol + rest
    return None
