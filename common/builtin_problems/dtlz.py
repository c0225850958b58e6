"""The problems of Deb, Thiele, Laumanns and Zitzler (2002), for any number of objectives."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from paretolab.common import caps
from paretolab.common.builtin_problems import base
from paretolab.common.util.arrays import Floats


def _sphere_g(rest: Floats) -> Floats:
    return np.asarray(np.square(rest - 0.5).sum(axis=1, keepdims=True))


def _multimodal_g(rest: Floats) -> Floats:
    offset = rest - 0.5
    ripples = offset * offset - np.cos(20 * np.pi * offset)
    return np.asarray(100 * (rest.shape[1] + ripples.sum(axis=1, keepdims=True)))


def _linear_g(rest: Floats) -> Floats:
    return np.asarray(9 / rest.shape[1] * rest.sum(axis=1, keepdims=True))


def _plane(position: Floats, g: Floats) -> Floats:
    return 0.5 * (1 + g) * base.nested_products(position, 1 - position)


def _sphere(position: Floats, g: Floats) -> Floats:
    angles = position * (np.pi / 2)
    return (1 + g) * base.nested_products(np.cos(angles), np.sin(angles))


def _patches(position: Floats, g: Floats) -> Floats:
    waves = (position * (1 + np.sin(3 * np.pi * position))).sum(axis=1, keepdims=True)
    return np.hstack([position, (2 + g) * (position.shape[1] + 1) - waves])


def _plane_front(objectives: int, points: int) -> Floats:
    return 0.5 * base.lattice_within(objectives, points)


def sphere_front(objectives: int, points: int) -> Floats:
    """About so many points, spread over the unit sphere's positive part."""
    directions = base.lattice_within(objectives, points)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _patches_front(objectives: int, points: int) -> Floats:
    # The last objective is a sum over the others, so each of those is optimal on the same ranges.
    curve = _patches(np.linspace(0, 1, base.FINE_GRID)[:, None], np.zeros(1))
    per_axis = max(2, round(points ** (1 / (objectives - 1))))
    values = base.non_dominated_part(curve, per_axis)[:, 0]
    return _patches(np.array(list(itertools.product(values, repeat=objectives - 1))), np.zeros(1))


@dataclass(frozen=True)
class Dtlz:
    """The first M − 1 variables give a place on the front; g, from the rest, the distance to it."""

    g: Callable[[Floats], Floats]
    shape: Callable[[Floats, Floats], Floats]
    front: Callable[[int, int], Floats]
    default_variables: int

    def __call__(self, X: Floats, objectives: int) -> Floats:
        return self.shape(X[:, : objectives - 1], self.g(X[:, objectives - 1 :]))

    def build(self, name: str, variables: int | None, objectives: int) -> base.Builtin:
        """The problem at this size. It needs at least as many variables as objectives."""
        count = max(self.default_variables, objectives) if variables is None else variables
        what = f"The number of variables of {name} with {objectives} objectives"
        caps.require_between(what, count, objectives, caps.VARIABLES)
        return base.Builtin(
            partial(self, objectives=objectives),
            front=partial(self.front, objectives),
            name=name,
            bounds=base.unit_box(count),
            objectives=objectives,
        )


DTLZ1 = Dtlz(_multimodal_g, _plane, _plane_front, 7)
DTLZ2 = Dtlz(_sphere_g, _sphere, sphere_front, 10)
DTLZ3 = Dtlz(_multimodal_g, _sphere, sphere_front, 10)
DTLZ7 = Dtlz(_linear_g, _patches, _patches_front, 10)
UNIMODAL_DTLZ1 = Dtlz(_sphere_g, _plane, _plane_front, 7)
