"""WFG1, 4, 8 and 9 of Huband, Hingston, Barone and While (2006).

Each scales its variables to [0, 1], transforms them, and reduces them to M − 1 positions on the
front and one distance from it. The transformations keep the names that they have in the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from paretolab.common import caps
from paretolab.common.builtin_problems.base import Builtin, lattice_within, nested_products
from paretolab.common.builtin_problems.dtlz import sphere_front
from paretolab.common.util.arrays import Floats

DEFAULT_DISTANCE_VARIABLES = 20
OPTIMUM = 0.35


def position_variables(objectives: int) -> int:
    """The paper's k: two for each position, and four when there is just one position."""
    return max(4, 2 * (objectives - 1))


def _unit(y: Floats) -> Floats:
    """Rounding can leave a value just outside [0, 1], where a power of it would be NaN."""
    return np.minimum(np.maximum(y, 0.0), 1.0)


def _s_linear(y: Floats) -> Floats:
    return _unit(np.abs(y - OPTIMUM) / np.where(y <= OPTIMUM, OPTIMUM, 1 - OPTIMUM))


def _s_multi(y: Floats, minima: int, hill: float) -> Floats:
    away = _s_linear(y) / 2
    wave = np.cos((4 * minima + 2) * np.pi * (0.5 - away))
    return _unit((1 + wave + 4 * hill * away * away) / (hill + 2))


def _s_decept(y: Floats, aperture: float = 0.001, decoy: float = 0.05) -> Floats:
    corners = [0, OPTIMUM - aperture, OPTIMUM, OPTIMUM + aperture, 1]
    return np.asarray(np.interp(y, corners, [decoy, 1, 0, 1, decoy]))


def _b_flat(y: Floats, level: float = 0.8, start: float = 0.75, end: float = 0.85) -> Floats:
    below = level * np.maximum(start - y, 0) / start
    above = (1 - level) * np.maximum(y - end, 0) / (1 - end)
    return _unit(level - below + above)


def _b_param(y: Floats, mean_of_others: Floats) -> Floats:
    exponent = np.interp(mean_of_others, [0, 0.5, 1], [0.02, 1, 50])
    return np.asarray(y**exponent)


def _r_sum(y: Floats) -> Floats:
    return np.asarray(y.sum(axis=1) / y.shape[1])


def _r_nonsep(y: Floats) -> Floats:
    count = y.shape[1]
    half = (count + 1) // 2
    # Once sorted, the values and all their pairwise distances add up to one weighted sum.
    weights = 1 + 2 * (2 * np.arange(count) - count + 1)
    total = (np.sort(y, axis=1) * weights).sum(axis=1)
    return np.asarray(total / (half * (1 + 2 * count - 2 * half)))


def _reduce(reduction: Callable[[Floats], Floats], y: Floats, objectives: int) -> Floats:
    """One column for each group of position variables, then one for the distance variables."""
    k = position_variables(objectives)
    size = k // (objectives - 1)
    groups = [y[:, start : start + size] for start in range(0, k, size)]
    return np.column_stack([reduction(group) for group in (*groups, y[:, k:])])


def _wfg1(y: Floats, objectives: int) -> Floats:
    k = position_variables(objectives)
    y[:, k:] = _b_flat(_s_linear(y[:, k:]))
    weights = _doubles(y.shape[1])[None]
    return _reduce(_r_sum, y**0.02 * weights, objectives) / _reduce(_r_sum, weights, objectives)


def _wfg4(y: Floats, objectives: int) -> Floats:
    return _reduce(_r_sum, _s_multi(y, 30, 10), objectives)


def _wfg8(y: Floats, objectives: int) -> Floats:
    k = position_variables(objectives)
    mean_before = np.cumsum(y, axis=1)[:, k - 1 : -1] / np.arange(k, y.shape[1])
    y[:, k:] = _s_linear(_b_param(y[:, k:], mean_before))
    return _reduce(_r_sum, y, objectives)


def _wfg9(y: Floats, objectives: int) -> Floats:
    k = position_variables(objectives)
    mean_after = (np.cumsum(y[:, :0:-1], axis=1) / np.arange(1, y.shape[1]))[:, ::-1]
    y[:, :-1] = _b_param(y[:, :-1], mean_after)
    y[:, :k] = _s_decept(y[:, :k])
    y[:, k:] = _s_multi(y[:, k:], 30, 95)
    return _reduce(_r_nonsep, y, objectives)


def _concave(position: Floats) -> Floats:
    angles = position * (np.pi / 2)
    return nested_products(np.sin(angles), np.cos(angles))


def _convex_and_mixed(position: Floats) -> Floats:
    angles = position * (np.pi / 2)
    shape = nested_products(1 - np.cos(angles), 1 - np.sin(angles))
    first = position[:, 0]
    shape[:, -1] = 1 - first + np.sin(10 * np.pi * first) / (10 * np.pi)
    return _unit(shape)


def _convex_and_mixed_front(objectives: int, points: int) -> Floats:
    """A grid of positions would crowd into one corner, so aim them along even directions."""
    directions = lattice_within(objectives, points)
    position = np.empty((len(directions), objectives - 1))
    inner = directions[:, 0]
    for column in range(1, objectives):
        # Solves (1 − cos a, 1 − sin a) · scale = (inner, last) for the angle and the scale.
        last = directions[:, column]
        cross = np.sqrt(2 * inner * last)
        position[:, -column] = np.arctan2(inner + cross, last + cross) / (np.pi / 2)
        inner = inner + last + cross
    return _convex_and_mixed(position)


def _doubles(count: int) -> Floats:
    """2, 4, 6, ...: the variables' upper bounds, and the objectives' scales."""
    return np.arange(2, 2 * count + 1, 2, dtype=np.float64)


@dataclass(frozen=True)
class Wfg:
    """The definition of one such problem: its transformations and its front's shape."""

    transform: Callable[[Floats, int], Floats]
    shape: Callable[[Floats], Floats] = _concave
    unit_front: Callable[[int, int], Floats] = sphere_front

    def __call__(self, X: Floats, objectives: int) -> Floats:
        reduced = _unit(self.transform(X / _doubles(X.shape[1]), objectives))
        return reduced[:, -1:] + _doubles(objectives) * self.shape(reduced[:, :-1])

    def front(self, objectives: int, points: int) -> Floats:
        """About so many points of its exact front."""
        return _doubles(objectives) * self.unit_front(objectives, points)

    def build(self, name: str, variables: int | None, objectives: int) -> Builtin:
        """The problem at this size. It needs at least one distance variable."""
        k = position_variables(objectives)
        count = k + DEFAULT_DISTANCE_VARIABLES if variables is None else variables
        what = f"The number of variables of {name} with {objectives} objectives"
        caps.require_between(what, count, k + 1, caps.VARIABLES)
        return Builtin(
            partial(self, objectives=objectives),
            front=partial(self.front, objectives),
            name=name,
            bounds=(0, _doubles(count)),
            objectives=objectives,
        )


WFG1 = Wfg(_wfg1, _convex_and_mixed, _convex_and_mixed_front)
WFG4 = Wfg(_wfg4)
WFG8 = Wfg(_wfg8)
WFG9 = Wfg(_wfg9)
