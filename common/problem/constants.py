"""Reads constants, derived values and load cases: as declared, and as a run changes them."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.inputs import Constants, LoadCase
from paretolab.common.problem.labels import Label
from paretolab.common.problem.spec import Spec

# It becomes a part of the names of columns and of folders.
_CASE_NAME = re.compile(r"\w(?:[\w .-]{0,38}\w)?")


def read_constants(declared: Any, what: str = "constants") -> Constants:
    """Numbers, texts and truth values by name."""
    _require_mapping(declared, what, "{'mesh': 2.0}", caps.CONSTANTS)
    return tuple((name, _constant(name, value)) for name, value in declared.items())


def read_derived(declared: Any) -> tuple[tuple[str, str], ...]:
    """Expressions by name."""
    _require_mapping(declared, "derived", "{'half': 'width / 2'}", caps.DERIVED)
    for name, text in declared.items():
        if not isinstance(text, str):
            raise InputError(
                f"The derived value {name!r} must be an expression in quotes, such as "
                f"'width / 2', not {text!r}. A fixed value belongs under `constants`."
            )
    return tuple(declared.items())


def read_cases(declared: Any) -> tuple[LoadCase, ...]:
    """Each case's constants, by its name."""
    _require_mapping(declared, "cases", "{'idle': {'rpm': 800}}", caps.CASES)
    for name in declared:
        if not _CASE_NAME.fullmatch(name):
            raise InputError(
                f"A case cannot be named {name[:100]!r}, since columns and folders are named "
                "after it. Use up to 40 letters, digits, spaces, points and hyphens."
            )
    if len({name.casefold() for name in declared}) < len(declared):
        raise InputError("The names of two cases differ only in their capitals. Rename one.")
    return tuple(
        LoadCase(name, read_constants(constants, f"The case {name!r}"))
        for name, constants in declared.items()
    )


def _require_mapping(declared: Any, what: str, example: str, most: int) -> None:
    if not isinstance(declared, Mapping) or not all(isinstance(key, str) for key in declared):
        raise InputError(f"{what} must be given by name, as in {example}, not as {declared!r}.")
    if len(declared) > most:
        raise InputError(f"{what} can have at most {most:,} entries, not {len(declared):,}.")


def _constant(name: str, value: Any) -> Label:
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, str | bool):
        return plain if isinstance(plain, bool) else str(plain)  # and no subclass of it
    if isinstance(plain, int) and abs(plain) < 2**63:
        return int(plain)
    if isinstance(plain, float) and math.isfinite(plain):
        return plain
    raise InputError(
        f"The constant {name!r} must be one finite number, a text, or true or false, not "
        f"{repr(value)[:100]}. Give anything else to the function in another way."
    )


def with_constants(spec: Spec, changes: Any) -> Spec:
    """The problem with other values for some constants. `rpm_idle` is one case's `rpm`."""
    constants = dict(spec.constants)
    cases = [dict(case.constants) for case in spec.cases]
    places = {name: (constants, name) for name in constants}
    for case, own in zip(spec.cases, cases, strict=True):
        places |= {case.column(name): (own, name) for name in own}
    for name, value in read_constants(changes):
        if cases and all(name in own for own in cases):
            raise InputError(
                f"Each case has its own {name}. Name the case too, as in "
                f"{spec.cases[0].column(name)}."
            )
        if name not in places:
            raise unknown("constant", name, places)
        holder, key = places[name]
        holder[key] = _like(holder[key], name, value)
    pairs = zip(spec.cases, cases, strict=True)
    return replace(
        spec,
        constants=tuple(constants.items()),
        cases=tuple(replace(case, constants=tuple(own.items())) for case, own in pairs),
    )


def _like(declared: Label, name: str, value: Label) -> Label:
    """The value, of the declared one's kind. On the command line every value is a text."""
    if isinstance(declared, str):
        return str(value)
    if isinstance(declared, bool):
        if (word := str(value).strip().lower()) not in ("true", "false"):
            raise InputError(f"The constant {name} is true or false, not {value!r}.")
        return word == "true"
    try:
        number = float(str(value))
    except ValueError:
        raise InputError(
            f"The constant {name} is a number, such as {declared}, not {value!r}."
        ) from None
    is_whole = isinstance(declared, int) and number.is_integer()
    return _constant(name, int(number) if is_whole else number)
