"""The operators among which `auto` shares out its children."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretolab.common import operators
from paretolab.common.arrays import Floats, Indices
from paretolab.common.space import Space


@dataclass(frozen=True)
class Parents:
    """A group's members in search coordinates, best first, with what operators need to know."""

    points: Floats
    objectives: Floats
    progress: float
    space: Space
    rng: np.random.Generator

    def neighbours(self, rows: Indices, count: int) -> Indices:
        """(count, rows): members near each row in objective space."""
        drawn = operators.draw_donors(rows, len(self.points), 1, self.rng)
        size = len(self.points)
        others = (drawn.T + self.rng.permutation(size)[:24]) % size
        distance = np.square(self.objectives[others] - self.objectives[rows, None]).sum(axis=2)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, :count]
        return self.rng.permuted(np.take_along_axis(others, nearest, axis=1), axis=1).T

    def cross(self, rows: Indices, mutants: Floats, CR: float) -> Floats:
        taken = operators.crossover_mask("bin", len(rows), CR, self.space, self.rng)
        return np.where(taken, mutants, self.points[rows])

    def step(self, base: Floats, plus: Indices, minus: Indices, F: float | Floats) -> Floats:
        points = self.points
        return operators.add_difference(base, points[plus], points[minus], F, self.space, self.rng)


def de_sparse(parents: Parents, rows: Indices) -> Floats:
    base, plus, minus = operators.draw_donors(rows, len(parents.points), 3, parents.rng)
    return parents.cross(rows, parents.step(parents.points[base], plus, minus, 0.5), 0.1)


def de_local(parents: Parents, rows: Indices) -> Floats:
    plus, minus = parents.neighbours(rows, 4)[:2]
    return parents.cross(rows, parents.step(parents.points[rows], plus, minus, 0.6), 0.95)


def de_guided(parents: Parents, rows: Indices) -> Floats:
    donors = operators.draw_donors(rows, len(parents.points), 3, parents.rng)
    guided = parents.step(parents.points[rows], donors[0] // 4, rows, 0.6)
    return parents.cross(rows, parents.step(guided, donors[1], donors[2], 0.6), 0.9)


def sbmac(parents: Parents, rows: Indices) -> Floats:
    others = parents.points[parents.neighbours(rows, 4)]
    alpha = parents.rng.random(others.shape[1:])
    children: Floats = alpha * parents.points[rows] + (1 - alpha) * others.mean(axis=0)
    children[:, parents.space.choices] = others[0][:, parents.space.choices]
    return children


def tvm(parents: Parents, rows: Indices) -> Floats:
    moved = operators.time_variant_mutation(
        parents.points[rows], parents.progress, 2.0, parents.space, parents.rng
    )
    return parents.cross(rows, moved, 0.0)


OPERATORS: dict[str, Callable[[Parents, Indices], Floats]] = {
    "de-sparse": de_sparse,
    "de-local": de_local,
    "de-guided": de_guided,
    "sbmac": sbmac,
    "tvm": tvm,
}
