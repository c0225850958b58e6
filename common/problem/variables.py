"""The kinds of variable that a user declares."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Real as Number
from typing import Any

from paretolab.common import limits
from paretolab.common.errors import InputError

# Designs travel as float64, which holds whole numbers exactly only up to here.
LARGEST_INTEGER = 2**52


def _check_bounds(lower: float, upper: float) -> None:
    if not all(isinstance(bound, Number) and math.isfinite(bound) for bound in (lower, upper)):
        raise InputError(f"Bounds must be finite numbers, not {lower!r} and {upper!r}.")
    if lower > upper:
        raise InputError(f"The lower bound {lower} is above the upper bound {upper}. Swap them.")
    if not math.isfinite(upper - lower):
        raise InputError(f"The range from {lower} to {upper} is too wide. Narrow the bounds.")


@dataclass(frozen=True)
class Real:
    """A number between two bounds. With `log`, each decade is searched equally."""

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        _check_bounds(self.lower, self.upper)
        if self.log and self.lower <= 0:
            raise InputError(f"A log scale needs a lower bound above 0, not {self.lower}.")


@dataclass(frozen=True)
class Integer:
    """A whole number between two bounds, both included."""

    lower: int
    upper: int

    def __post_init__(self) -> None:
        _check_bounds(self.lower, self.upper)
        for bound in (self.lower, self.upper):
            if bound != int(bound):
                raise InputError(f"An Integer's bounds must be whole numbers, not {bound}.")
            limits.require_between("An Integer's bound", bound, -LARGEST_INTEGER, LARGEST_INTEGER)


@dataclass(frozen=True, init=False)
class Choice:
    """One of several things that have no order. The function gets the very object."""

    choices: tuple[Any, ...]

    def __init__(self, choices: Iterable[Any]) -> None:
        # A set's order differs between processes, and the position is what travels.
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(
                f"Choice takes a list, such as ['steel', 'titanium'], not {choices!r}."
            )
        object.__setattr__(self, "choices", tuple(choices))
        limits.require_between("The number of choices", len(self.choices), 1, limits.CHOICES)
