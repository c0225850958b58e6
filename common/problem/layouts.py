"""The form in which a result came, which must be the same for every design.

One file cannot show that a program has changed a unit, or has put another table in the place of the
usual one. Two designs can. Neither is known to be the right one, and which comes first is a matter
of timing. So a difference stops the run, and does not fail one of them.
"""

import zlib
from typing import Annotated

from msgspec import Meta, Struct

from paretolab.common.errors import InputError
from paretolab.common.problem.units import require_same_unit

LONGEST_PLACE = 400  # characters


class Layout(Struct, frozen=True):
    """How one result came in one load case."""

    name: str
    unit: Annotated[str, Meta(max_length=100)] | None  # None for a zero, which has any unit
    # Where it stood, such as "under 'Node Depth'". It is empty if there is nothing to compare.
    place: Annotated[str, Meta(max_length=2 * LONGEST_PLACE)] = ""
    case: int = 0
    design: str = ""  # the first that came so, as messages name it


def shortened(place: str) -> str:
    """A long text's ends, with a checksum by which it still differs from others."""
    if len(place) <= LONGEST_PLACE:
        return place
    half, checksum = LONGEST_PLACE // 2, zlib.crc32(place.encode(errors="replace"))
    return f"{place[:half]} … ({checksum:08x}) … {place[-half:]}"


def require_same_layout(new: Layout, units: dict[str, str], firsts: dict[str, Layout]) -> None:
    """Raises `InputError` if a result has come in another unit or place than before.

    `units` and `firsts` hold what has come so far, and gain what is new. Load cases share a
    result's unit, but each may have its own place.
    """
    key = f"{new.case}/{new.name}"
    is_first = (
        new.place and key not in firsts and all(each.name != new.name for each in firsts.values())
    )
    if is_first and not units.get(new.name):
        units.pop(new.name, None)  # an earlier version may have overlooked the unit
    first = firsts.setdefault(key, new) if new.place else new
    if new.unit is not None:
        require_same_unit(new.name, units.setdefault(new.name, new.unit), new.unit)
    if first.place != new.place:
        raise InputError(
            f"{new.name} came in two layouts, so its values cannot be compared.\n"
            f"  Design {first.design}: {first.place}\n"
            f"  Design {new.design}: {new.place}\n"
            "If the program leaves its table out for some designs, say in the output what that "
            'means: missing = { "the text in its place" = 0 }. If both are right, pass over the '
            "lines that differ with skip = '…', or add same_layout = false."
        )
