"""One step of many descents at once, each towards its own goal and within its own limits.

A step is the nearest to steepest descent that meets the linearised limits. Where it cannot meet
them, it goes towards them, which is how a feasible design is first found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paretolab.common.algorithms.surrogate.output import TINY
from paretolab.common.util.arrays import Floats, Mask, row_dots

SWEEPS = 3
# Along a limit only part of the gradient is left, and a step may lengthen that this many times.
MOST_GAIN = 30
# Along a curved valley far less is left. A step is solved several times, to find the gain at
# which it has its length.
CURVED_GAINS = (0.01, 1e6)
GAIN_TRIES = 3
MOST_MULTIPLIER = 100  # which a limit that cannot be met would raise without end
# The share of its slope with which a variable counts while it presses on a bound.
PRESSING = 0.03


class LocalLimit(NamedTuple):
    """An output near the descents' designs, which they keep at or below a bound, or minimise."""

    excess: Floats  # over the bound
    slopes: Floats
    is_minimised: Mask
    is_equality: bool
    curvature: Floats | float = 0.0

    def normalised(self, length: Floats, down: Floats, up: Floats) -> "LocalLimit":
        """In units in which it has a slope of 1, with no more excess than a step can remove."""
        is_pressing = np.where(self.slopes > 0, down >= 0, up <= 0)
        steepness = _lengths(np.where(is_pressing, PRESSING * self.slopes, self.slopes))
        least = -length if self.is_equality else -np.inf
        return self._replace(
            excess=np.clip(self.excess / steepness, least, length),
            slopes=self.slopes / steepness[:, None],
            curvature=self.curvature / steepness[:, None, None],
        )


class Steps:
    """Solves each step's quadratic programme by sweeping over its multipliers (Hildreth's method).

    They carry over from step to step, so a few sweeps will do.
    """

    lengths = np.geomspace(0.5, 0.05, 9)  # as shares of the trust region's radius

    def __init__(self, limits: int, count: int) -> None:
        self._multipliers = np.zeros((limits, count))
        self._gain = np.ones(count)

    def next(
        self, limits: Sequence[LocalLimit], length: Floats, down: Floats, up: Floats
    ) -> Floats:
        """Steps of at most `length`, within `down` and `up`. The limits are normalised."""
        force = np.zeros_like(down)
        for limit, multipliers in zip(limits, self._multipliers, strict=True):
            force += (limit.is_minimised + multipliers)[:, None] * limit.slopes
        scale = self._gain * length
        for _ in range(SWEEPS):
            for limit, multipliers in zip(limits, self._multipliers, strict=True):
                step = np.minimum(np.maximum(-scale[:, None] * force, down), up)
                change = (limit.excess + row_dots(limit.slopes, step)) / scale
                if not limit.is_equality:
                    change = np.maximum(change, -multipliers)
                multipliers += change
                force += change[:, None] * limit.slopes
        step = np.clip(-scale[:, None] * force, down, up)
        self._gain = np.clip(self._gain * np.clip(length / _lengths(step), 0.3, 2), 1, MOST_GAIN)
        return at_most(step, length)


class NewtonSteps(Steps):
    """The same with the limits' curvature, which is damped as by Levenberg and Marquardt."""

    lengths = np.geomspace(0.7, 0.02, 10)

    def next(
        self, limits: Sequence[LocalLimit], length: Floats, down: Floats, up: Floats
    ) -> Floats:
        for _ in range(GAIN_TRIES):
            step = self._solve(limits, self._gain * length, down, up)
            self._gain *= np.clip(length / _lengths(step), 0.1, 10)
            self._gain = np.clip(self._gain, *CURVED_GAINS)
        return np.clip(at_most(step, length), down, up)

    def _solve(
        self, limits: Sequence[LocalLimit], scale: Floats, down: Floats, up: Floats
    ) -> Floats:
        """A variable that is pressed against its bound stays there."""
        weights = np.array([limit.is_minimised for limit in limits]) + self._multipliers
        normals = np.stack([limit.slopes for limit in limits], axis=-1)
        force = np.einsum("dvl,ld->dv", normals, weights)
        is_free = np.where(force > 0, down < 0, up > 0)
        identity = np.eye(force.shape[1])
        hessian = identity / scale[:, None, None]
        for limit, weight in zip(limits, weights, strict=True):
            hessian += np.maximum(weight, 0)[:, None, None] * limit.curvature
        hessian = np.where(is_free[:, :, None] & is_free[:, None], hessian, identity)
        hessian += 1e-12 * np.trace(hessian, axis1=1, axis2=2)[:, None, None] * identity
        # The step that a multiplier of 1 takes away, for each limit.
        responses = np.linalg.solve(hessian, normals * is_free[:, :, None]).transpose(2, 0, 1)
        step: Floats = -np.einsum("ldv,ld->dv", responses, weights)
        for _ in range(SWEEPS):
            for limit, multipliers, response in zip(
                limits, self._multipliers, responses, strict=True
            ):
                excess = limit.excess + row_dots(limit.slopes, step)
                wanted = multipliers + excess / (abs(row_dots(limit.slopes, response)) + TINY)
                least = -MOST_MULTIPLIER if limit.is_equality else 0
                change = np.clip(wanted, least, MOST_MULTIPLIER) - multipliers
                multipliers += change
                step -= change[:, None] * response
        return step


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(row_dots(rows, rows)) + TINY)


def at_most(rows: Floats, lengths: Floats) -> Floats:
    """The rows, each shortened to its length if it is longer."""
    return np.asarray(rows * np.minimum(1, lengths / _lengths(rows))[:, None])
