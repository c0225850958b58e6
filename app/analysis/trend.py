"""Whether the front was still improving when the run ended."""

from typing import Literal

import numpy as np
from msgspec import Struct

from paretolab.analysis.convergence import Curve
from paretolab.common.pareto.population import Population

LAST_SHARE = 0.25
# Of the hypervolume or, with one objective, of its best value.
IMPROVING = 0.005


class Trend(Struct, frozen=True):
    """What the last quarter of a run added to its front."""

    verdict: Literal["improving", "levelled", "complete", "unknown"]
    last: int = 0  # evaluations that were looked at
    gain: float | None = None  # as a share; None if the first feasible design came among them
    newcomers: int = 0  # designs of the front that came among them


def trend_of(curve: Curve, front: Population, evaluations: int, is_exhausted: bool) -> Trend:
    """Compare the end of the curve with its value a quarter of the run earlier."""
    if is_exhausted:
        return Trend("complete")
    if not curve.values or evaluations < 8:
        return Trend("unknown")
    place = int(np.searchsorted(curve.evaluations, (1 - LAST_SHARE) * evaluations, "right")) - 1
    since = curve.evaluations[place] if place >= 0 else int((1 - LAST_SHARE) * evaluations)
    newcomers = int((front.ids >= since).sum())
    if place < 0:
        return Trend("improving", evaluations - since, None, newcomers)
    before, now = curve.values[place], curve.values[-1]
    size = abs(now)
    if front.F.shape[1] == 1:  # its best value may be 0
        size = max(size, abs(before), abs(now - curve.values[0]) / 100)
    gain = abs(now - before) / size if size else 0.0
    return Trend(
        "improving" if gain > IMPROVING else "levelled", evaluations - since, gain, newcomers
    )
