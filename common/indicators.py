"""Measures of a front's quality. All take minimised objectives, one row for each point.

Rows that are not finite are failed evaluations, and are left out. An empty front gets the worst
value: infinity where lower is better, and 0 where higher is.
"""

import math

import moocore
import numpy as np
from numpy.typing import ArrayLike

from paretolab.common.errors import InputError
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.reference_directions import lattice
from paretolab.common.util.arrays import Floats

# By objectives, the most points whose exact hypervolume takes about a tenth of a second.
MOST_POINTS_FOR_EXACT_VOLUME = {4: 12_000, 5: 2_500, 6: 300, 7: 100, 8: 50, 9: 35, 10: 25}
VOLUME_DIRECTIONS = 32_768

# The weight lattices of the CEC 2007 suite, by objectives.
R2_DIVISIONS = {2: 500, 3: 30, 5: 8}
R2_SUM_SHARE = 0.01


def convergence(F: ArrayLike, reference: ArrayLike) -> float:
    """Υ: the mean distance from each point to the nearest reference point. Lower is better.

    It cannot fall far below the reference's own spacing, and it does not see gaps in the front.

    Args:
        F: The minimised objectives, with a row for each point.
        reference: Points of the true front, in the same form.
    """
    found, wanted = _with_reference(F, reference)
    return float(moocore.igd(_wide(wanted), _wide(found))) if len(found) else math.inf


def igd(F: ArrayLike, reference: ArrayLike) -> float:
    """The mean distance from each reference point to the nearest point. Lower is better.

    Args:
        F: The minimised objectives, with a row for each point.
        reference: Points of the true front, in the same form.
    """
    found, wanted = _with_reference(F, reference)
    return float(moocore.igd(_wide(found), _wide(wanted))) if len(found) else math.inf


def igd_plus(F: ArrayLike, reference: ArrayLike) -> float:
    """IGD that counts only the objectives in which a point is worse. Lower is better.

    Args:
        F: The minimised objectives, with a row for each point.
        reference: Points of the true front, in the same form.
    """
    found, wanted = _with_reference(F, reference)
    return float(moocore.igd_plus(_wide(found), _wide(wanted))) if len(found) else math.inf


def diversity(F: ArrayLike, reference: ArrayLike) -> float:
    """Deb's Δ: 0 for equal gaps from one end of the reference to the other. Lower is better.

    Beyond two objectives points have no order, so a gap is the distance to the nearest neighbour,
    and the ends are the reference points that are largest in each objective.

    Args:
        F: The minimised objectives, with a row for each point.
        reference: Points of the true front, in the same form.
    """
    found, wanted = _with_reference(F, reference)
    if not len(found):
        return math.inf
    if found.shape[1] <= 2:
        found, wanted = (points[np.lexsort(points.T[::-1])] for points in (found, wanted))
        gaps = np.linalg.norm(np.diff(found, axis=0), axis=1)
        to_ends = np.linalg.norm(found[[0, -1]] - wanted[[0, -1]], axis=1).sum()
    else:
        rows = range(len(found)) if len(found) > 1 else []  # one point has no neighbour
        gaps = np.array([_nearest(found[row], np.delete(found, row, axis=0)) for row in rows])
        to_ends = sum(_nearest(end, found) for end in wanted[wanted.argmax(axis=0)])
    unevenness = np.abs(gaps - gaps.mean()).sum() if len(gaps) else 0.0
    length = to_ends + gaps.sum()
    return float((to_ends + unevenness) / length) if length else 0.0


def hypervolume(F: ArrayLike, reference_point: ArrayLike) -> float:
    """The volume that the points dominate below the reference point. Higher is better.

    Exact time grows exponentially with the objectives. Where `hypervolume_is_exact` says no, this
    is a quasi-Monte Carlo estimate, the same on every call and usually within 1%.

    Args:
        F: The minimised objectives, with a row for each point.
        reference_point: The worst value of each objective that still counts.
    """
    corner = _vector(reference_point, "reference point")
    found = _points(F, len(corner))
    found = found[(found < corner).all(axis=1)]
    found = found[non_dominated(found)]
    if len(found) <= 1:
        return float((corner - found).prod(axis=1).sum())
    if hypervolume_is_exact(*found.shape):
        return float(moocore.hypervolume(found, corner))
    # The estimate samples directions evenly, which is accurate only if the scales are alike.
    span = corner - found.min(axis=0)
    share = moocore.hv_approx((found - corner) / span, 0.0, nsamples=VOLUME_DIRECTIONS)
    return float(share * span.prod())


def hypervolume_is_exact(points: int, objectives: int) -> bool:
    """Whether `hypervolume` is exact for this many non-dominated points."""
    return objectives <= 3 or points <= MOST_POINTS_FOR_EXACT_VOLUME.get(objectives, 1)


def nps(F: ArrayLike) -> int:
    """The number of Pareto solutions: distinct points that no other dominates.

    Args:
        F: The minimised objectives, with a row for each point.
    """
    return int(non_dominated(_points(F)).sum())


def i_r2(F: ArrayLike, lower: ArrayLike, upper: ArrayLike, reference_utility: float) -> float:
    """I_R2 of the CEC 2007 suite: how far `r2_utility` falls short. Lower is better.

    Args:
        F: The minimised objectives, with a row for each point.
        lower: The best value of each objective, by which it is scaled.
        upper: The worst value of each objective. Points beyond it are left out.
        reference_utility: The utility of the suite's reference set.
    """
    return reference_utility - r2_utility(F, lower, upper)


def r2_utility(F: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The best point's utility, averaged over weight vectors, as the CEC 2007 suite has it.

    Objectives are scaled from `lower` to `upper`; points beyond `upper` are left out. The utility
    rewards little but the best value of each objective, so read it beside the hypervolume.
    """
    least, most = _vector(lower, "lower bound"), _vector(upper, "upper bound")
    if least.shape != most.shape or (least >= most).any():
        raise InputError(f"Each lower bound must be below its upper one, not {least} and {most}.")
    found = _points(F, len(most))
    gains = 1 - (found[(found <= most).all(axis=1)] - least) / (most - least)
    if not len(gains):
        return -math.inf
    weighed = (gains * each for each in lattice(len(most), R2_DIVISIONS.get(len(most), 4)))
    best = [(each.max(axis=1) + R2_SUM_SHARE * each.sum(axis=1)).max() for each in weighed]
    return float(np.mean(best))


def _nearest(point: Floats, others: Floats) -> float:
    return math.sqrt(np.square(others - point).sum(axis=1).min())


def _wide(points: Floats) -> Floats:
    """moocore wants two objectives or more. A column of zeros changes no distance."""
    return points if points.shape[1] > 1 else np.hstack([points, np.zeros_like(points)])


def _with_reference(F: ArrayLike, reference: ArrayLike) -> tuple[Floats, Floats]:
    if reference is None or not len(wanted := _points(reference)):
        raise InputError("The reference front is empty. Give at least one point of it.")
    return _points(F, wanted.shape[1]), wanted


def _points(F: ArrayLike, objectives: int | None = None) -> Floats:
    points = np.asarray(F, dtype=float)
    if points.size == 0:
        return np.empty((0, objectives or 1))
    if points.ndim != 2 or objectives not in (None, points.shape[1]):
        raise InputError(
            f"A front must have a row for each point and {objectives or 'its'} objectives "
            f"as columns, but its shape is {points.shape}."
        )
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _vector(values: ArrayLike, what: str) -> Floats:
    vector = np.array(values, dtype=float, ndmin=1)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError(f"The {what} must be one finite number per objective, not {values!r}.")
    return vector
