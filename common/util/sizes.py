"""Amounts of memory, as people write them."""

import re

from paretolab.common.errors import InputError

# As memory is sold and as systems show it, a gigabyte is 1,024 megabytes.
_UNITS = {"k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def read_size(what: str, given: object) -> int:
    """The bytes in text such as "6 GB". `what` begins the complaint."""
    text = given.strip().lower() if isinstance(given, str) else ""
    found = re.fullmatch(r"(\d{1,7}(?:\.\d*)?|\.\d+)\s*([kmgt])(?:i?b)?", text)
    size = round(float(found[1]) * _UNITS[found[2]]) if found else 0
    if not 0 < size < 2**60:
        raise InputError(
            f'{what} must be an amount with its unit, such as "6 GB" or "500 MB", not {given!r}.'
        )
    return size


def written_size(size: float) -> str:
    """Such as 1.5 GB."""
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.0f} MB"
