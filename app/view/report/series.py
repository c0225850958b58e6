"""Makes a curve small enough for a page, without losing its peaks."""

import math

import numpy as np
from msgspec import Struct

from paretolab.common.util.arrays import Floats, Indices

DIGITS = 6  # beyond those that all of a curve's values share
LOG_SPAN = 100  # the least ratio of the ends of a logarithmic axis


class DrawnPoints(Struct, frozen=True):
    """The points that a page draws of a curve or an array."""

    x: list[float]  # of an array, the elements' numbers
    y: list[float]  # what is not finite becomes null
    count: int  # before thinning


def series_of(x: Floats, y: Floats, most: int) -> DrawnPoints:
    """At most so many of these points."""
    kept = _peaks(x, y, most) if len(y) > most else np.arange(len(y))
    return DrawnPoints(_rounded(x[kept]), _rounded(y[kept]), len(y))


def is_logarithmic(x: Floats) -> bool:
    """Whether these points are spread by equal ratios rather than by equal steps."""
    low, middle, high = np.quantile(x, [0, 0.5, 1])
    if low <= 0 or high < LOG_SPAN * low:
        return False
    return bool(abs(math.log(middle / low) / math.log(high / low) - 0.5) < 0.1)


def _peaks(x: Floats, y: Floats, most: int) -> Indices:
    """Both ends, and the lowest and the highest point of each stretch, with a gap if it has one."""
    is_gap = ~np.isfinite(y)
    stretches = (most - 2) // (3 if is_gap.any() else 2)
    # A solver crowds its steps where much happens. A stretch is short both in steps and in length.
    along = np.linspace(0, 1, len(x))
    if x[0] != x[-1]:
        along = (along + (x - x[0]) / (x[-1] - x[0])) / 2
    starts = np.unique(np.searchsorted(along, np.arange(stretches) / stretches))
    lengths = np.diff(starts, append=len(y))
    values = np.where(is_gap, np.nan, y)
    lowest, highest = (each.reduceat(values, starts).repeat(lengths) for each in (np.fmin, np.fmax))
    stretch = np.arange(len(starts)).repeat(lengths)
    kept = [np.array([0, len(y) - 1])]
    for is_wanted in (values == lowest, values == highest, is_gap):
        _, first = np.unique(stretch[is_wanted], return_index=True)
        kept.append(np.flatnonzero(is_wanted)[first])
    return np.unique(np.concatenate(kept))


def _rounded(values: Floats) -> list[float]:
    finite = values[np.isfinite(values)]
    digits = DIGITS
    if len(finite) and (half_span := np.ptp(finite / 2)):
        digits += int(math.log10(abs(finite).max()) - math.log10(half_span))
    return [float(f"{each:.{digits}g}") for each in values.tolist()]
