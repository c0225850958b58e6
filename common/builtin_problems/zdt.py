"""The two-objective problems of Zitzler, Deb and Thiele (2000)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretolab.common import caps
from paretolab.common.builtin_problems.base import FINE_GRID, Builtin, non_dominated_part
from paretolab.common.util.arrays import Floats


def _linear_g(rest: Floats) -> Floats:
    return np.asarray(1 + 9 / rest.shape[1] * rest.sum(axis=1))


def _multimodal_g(rest: Floats) -> Floats:
    ripples = rest * rest - 10 * np.cos(4 * np.pi * rest)
    return np.asarray(1 + 10 * rest.shape[1] + ripples.sum(axis=1))


def _steep_g(rest: Floats) -> Floats:
    return np.asarray(1 + 9 * (rest.sum(axis=1) / rest.shape[1]) ** 0.25)


def _convex(f1: Floats, g: Floats) -> Floats:
    return np.asarray(g * (1 - np.sqrt(f1 / g)))


def _concave(f1: Floats, g: Floats) -> Floats:
    return np.asarray(g * (1 - np.square(f1 / g)))


def _disconnected(f1: Floats, g: Floats) -> Floats:
    return np.asarray(_convex(f1, g) - f1 * np.sin(10 * np.pi * f1))


def _uneven(x1: Floats) -> Floats:
    return np.asarray(1 - np.exp(-4 * x1) * np.sin(6 * np.pi * x1) ** 6)


@dataclass(frozen=True)
class Zdt:
    """f1 depends on the first variable, and g, which is 1 on the front, on the rest."""

    g: Callable[[Floats], Floats]
    f2: Callable[[Floats, Floats], Floats]
    default_variables: int
    f1: Callable[[Floats], Floats] = np.asarray
    rest_bounds: tuple[float, float] = (0, 1)

    def __call__(self, X: Floats) -> Floats:
        F = np.empty((len(X), 2))
        f1 = self.f1(X[:, 0])
        F[:, 0] = f1
        F[:, 1] = self.f2(f1, self.g(X[:, 1:]))
        return F

    def bounds(self, variables: int) -> tuple[Floats, Floats]:
        """Lower and upper bounds for so many variables. The first is always from 0 to 1."""
        lower, upper = (np.full(variables, float(bound)) for bound in self.rest_bounds)
        lower[0] = 0
        upper[0] = 1
        return lower, upper

    def front(self, points: int) -> Floats:
        """About so many points of its exact front."""
        least = self.f1(np.linspace(0, 1, FINE_GRID)).min()
        f1 = np.linspace(least, 1, max(FINE_GRID, 4 * points))
        return non_dominated_part(np.column_stack([f1, self.f2(f1, np.ones(1))]), points)

    def build(self, name: str, variables: int | None, objectives: int) -> Builtin:
        """The problem with so many variables, or with its usual number."""
        count = self.default_variables if variables is None else variables
        caps.require_between(f"The number of variables of {name}", count, 2, caps.VARIABLES)
        return Builtin(self, front=self.front, name=name, bounds=self.bounds(count), objectives=2)


ZDT1 = Zdt(_linear_g, _convex, 30)
ZDT2 = Zdt(_linear_g, _concave, 30)
ZDT3 = Zdt(_linear_g, _disconnected, 30)
ZDT4 = Zdt(_multimodal_g, _convex, 10, rest_bounds=(-5, 5))
ZDT6 = Zdt(_steep_g, _concave, 10, f1=_uneven)
