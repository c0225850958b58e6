"""The evenly spaced values of a variable that has a step."""

import math
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real as Number

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.util.arrays import Floats

# A value counts as being on a step if it lies within this share of a step from it.
ON_STEP = 1e-6


@dataclass(frozen=True)
class Grid:
    """The values lower, lower + step and so on. They are added as decimals, so 0.3 is 0.3."""

    lower: float
    upper: float
    step: float

    @property
    def last(self) -> int:
        """The position of its highest value."""
        return math.floor((self.upper - self.lower) / self.step + ON_STEP)

    def value(self, position: float) -> float:
        """The value at a position, worked out in decimals so that it prints as it was meant."""
        value = Decimal(repr(self.lower)) + int(position) * Decimal(repr(self.step))
        # Three steps of 1 / 3 fall short of 1.
        is_upper = abs(float(value) - self.upper) < ON_STEP * self.step
        return self.upper if is_upper else float(value)

    def values(self, positions: Floats) -> Floats:
        """The values at these positions."""
        distinct, places = np.unique(positions, return_inverse=True)
        return np.array([*map(self.value, distinct.tolist())])[places]

    def nearest_position(self, value: float) -> int:
        """The position of the step that is nearest to a value within the bounds."""
        return min(round((value - self.lower) / self.step), self.last)

    def positions(self, values: Floats) -> Floats:
        """NaN for a value between two steps."""
        exact = (values - self.lower) / self.step
        return np.where(abs(exact - np.rint(exact)) <= ON_STEP, np.rint(exact) + 0.0, np.nan)


def check_step(lower: float, upper: float, step: float) -> None:
    """Refuse a step that does not suit these bounds."""
    if not isinstance(step, Number) or isinstance(step, bool) or not 0 < step < math.inf:
        raise InputError(f"A step must be a number above 0, not {step!r}.")
    if lower < upper < lower + step * (1 - ON_STEP):
        raise InputError(f"A step of {step} does not fit from {lower} to {upper}. Make it smaller.")
    if max(abs(lower), abs(upper)) / step > 1e9:
        raise InputError(f"A step of {step} is too fine for these bounds. Leave it out.")
