"""Monotone transforms under which an output is easier to model, such as a stress's logarithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paretolab.common.util.arrays import Floats, Indices, Mask

# A penalty is a value this many times further from the best than any ordinary one.
PENALTY_GAP = 100
# How far a logarithm's origin may lie beyond the last value, in median distances from that value.
OFFSETS = (0.1, 0.5, 2.5)
# A transform must make the values this much likelier, in nats, to be preferred to none.
SURCHARGE = 3.0
# Values that pile up at an origin would make any logarithm seem likely. So none counts as nearer
# than this share of the median distance.
PILE = 0.3


@dataclass(frozen=True)
class Warp:
    """`side` is 1 for log(y − origin), −1 for −log(origin − y), and 0 for y itself."""

    side: int = 0
    origin: Any = 0.0  # a number, or one for each column of values

    def __call__(self, y: Floats) -> Floats:
        return self.side * np.log(self.side * (y - self.origin)) if self.side else y

    def inverse(self, z: Floats) -> Floats:
        """From warped values back to the output's own."""
        return self.origin + self.side * np.exp(np.minimum(self.side * z, 600)) if self.side else z

    def of_columns(self, columns: Indices) -> "Warp":
        """The same for some of its columns."""
        return Warp(self.side, self.origin[columns])

    def cost(self, y: Floats) -> Floats:
        """What it adds to the negative log-likelihood of each column of values."""
        if not self.side:
            return np.zeros(y.shape[1:])
        distances = abs(y - self.origin)
        distances = np.maximum(distances, PILE * np.median(distances, axis=0))
        return np.asarray(np.log(distances).sum(axis=0) + SURCHARGE)


def warps_for(y: Floats, is_constraint: bool) -> list[Warp]:
    """The warps to try. A constraint's are defined at 0, so it can be predicted to hold or fail."""
    warps = [Warp()]
    if len(np.unique(y)) <= 2:  # a warp would only move the threshold between the two
        return warps
    for side in (1, -1):
        values = side * y
        edge = min(values.min(), 0.0) if is_constraint else values.min()
        distance = max(np.median(np.unique(values) - edge), 1e-9 * np.ptp(values), 1e-9 * abs(edge))
        origins = [edge - share * distance for share in OFFSETS]
        # A stress, or a stress over its limit less 1, follows a power law from this origin.
        natural = -1.0 if is_constraint else 0.0
        if natural < edge - 1e-4 * distance:
            origins.append(natural)
        warps += [Warp(side, side * origin) for origin in origins]
    return warps


def warps_for_columns(Y: Floats) -> list[Warp]:
    """The warps to try on many columns of values, which all vary."""
    warps = [Warp(0, np.zeros(Y.shape[1]))]
    for side in (1, -1):
        values = side * Y
        edge = values.min(axis=0)
        least = np.maximum(0.01 * np.ptp(values, axis=0), 1e-9 * abs(edge))
        distance = np.maximum(np.median(values, axis=0) - edge, least)
        # A stress, or a stress over its limit less 1, follows a power law from these origins.
        natural = np.where(edge > 1e-4 * distance, 0.0, -1.0)
        natural = np.where(natural < edge - 1e-4 * distance, natural, edge - OFFSETS[0] * distance)
        warps += [Warp(side, side * each) for each in (natural, edge - OFFSETS[1] * distance)]
    return warps


def penalties(y: Floats) -> Mask:
    """Which values are penalties such as 1e20, by which a function says that it has no result."""
    ordered = np.sort(y / 2)
    above = ordered - ordered[0]
    for last in np.flatnonzero(above[1:] / PENALTY_GAP > above[:-1]).tolist():
        ordinary = ordered[: last + 1]
        top = ordered[last + 1 :]
        # A search that converges on a bound leaves such gaps too, below values that vary.
        are_varied = len(np.unique(ordinary)) > max(2, last / 2)
        are_alike = len(np.unique(top)) <= max(1, len(top) / 2)
        are_huge = top[0] / PENALTY_GAP > abs(ordinary).max()
        if are_varied and are_huge and (are_alike or len(top) < len(y) / 4):
            return np.asarray(y / 2 > ordinary[-1])
    return np.zeros(len(y), dtype=bool)
