"""The compromise that is suggested to someone who has no preferences yet."""

from msgspec import Struct

from paretolab.common.pareto.pruning import extremes, scaled
from paretolab.common.util.arrays import Floats

# A front bulges if some design's scaled objectives sum to less than this share of any end's sum.
BULGE = 0.95


class Knee(Struct, frozen=True):
    """The suggested design's row, and whether the front bulges towards the ideal there."""

    row: int
    bulges: bool


def knee_of(F: Floats) -> Knee | None:
    """With objectives scaled from 0 to 1 over the front, the design with the smallest sum.

    On a flat or concave front that would be an end, which is no compromise. There it is the
    design whose worst scaled objective is smallest.
    """
    if not len(F):
        return None
    Z = scaled(F)
    sums = Z.sum(axis=1)
    if sums.min() < BULGE * sums[extremes(Z)].min():
        return Knee(int(sums.argmin()), bulges=True)
    return Knee(int(Z.max(axis=1).argmin()), bulges=False)
