"""The operators among which `auto` shares out its children.

Each takes the rows of some parents and returns one child for each, in search coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paretolab.common.algorithms import operators
from paretolab.common.pareto.pruning import scaled
from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Indices

# Neighbours are the nearest among this many random members, so the cost per child is constant.
NEIGHBOUR_SAMPLE = 32
NEIGHBOURS = 4
MIRRORED = 0.15  # the share of children that bounce off a bound instead of stopping on it
SBX_INDEX = 15
TVM_GAMMA = 2.0


def favoured_rows(size: int, count: int, pressure: float, rng: np.random.Generator) -> Indices:
    """Random rows of a population that is ordered best first, the better ones more often.

    At a pressure of 1 all are equally likely; at 3, half come from the best eighth.
    """
    return (rng.random(count) ** pressure * size).astype(np.int64)


@dataclass(frozen=True)
class Nursery:
    """What the operators draw on, and the moves that they share."""

    points: Floats  # the members, best first, so that a lower row is a better design
    F: Floats
    retired: Floats  # points that lately lost their place in the population
    progress: float
    pressure: float
    space: Space
    rng: np.random.Generator

    @cached_property
    def _scaled(self) -> Floats:
        return scaled(np.minimum(self.F, np.finfo(float).max), 0.9)

    def uniform(self, low: float, high: float, rows: Indices) -> Floats:
        """A column with one number for each child."""
        return self.rng.uniform(low, high, (len(rows), 1))

    def others(self, rows: Indices) -> Indices:
        """For each row, any other."""
        size = len(self.points)
        return (rows + 1 + (self.rng.random(len(rows)) * (size - 1)).astype(np.int64)) % size

    def neighbours(self, rows: Indices) -> Indices:
        """(neighbours, rows): members near each row in objective space, in random order."""
        sample = self.rng.permutation(len(self.points))[:NEIGHBOUR_SAMPLE]
        distance = np.where(rows[:, None] == sample, np.inf, 0.0)
        for column in self._scaled.T:
            distance += np.square(column[sample] - column[rows, None])
        count = max(1, min(NEIGHBOURS, len(sample) - 1))
        nearest = distance.argsort(axis=1, kind="stable")[:, :count]
        return self.rng.permuted(sample[nearest.T], axis=0)

    def step(self, base: Floats, plus: Floats, minus: Floats, F: float | Floats) -> Floats:
        return operators.add_difference(base, plus, minus, F, self.space, self.rng)

    def cross(self, rows: Indices, mutants: Floats, CR: float | Floats) -> Floats:
        """Each parent with a share CR of its mutant's variables, and always at least one."""
        taken = operators.crossover_mask("bin", len(rows), CR, self.space, self.rng)
        return np.where(taken, mutants, self.points[rows])

    def within_bounds(self, points: Floats) -> Floats:
        """Optima often lie on a bound, but clipping every stray would pile the members up there."""
        clipped = np.minimum(np.maximum(points, self.space.lower), self.space.upper)
        mirrored = self.rng.random((len(points), 1)) < MIRRORED
        return np.where(mirrored, clipped + (clipped - points), clipped)

    def nudged(self, points: Floats) -> Floats:
        """Move one variable of each point by between about 1% and 30% of its range."""
        space, rng, count = self.space, self.rng, len(points)
        if not len(space.free):
            return points
        rows, (which, size) = np.arange(count), rng.random((2, count))
        columns = space.free[(which * len(space.free)).astype(np.int64)]
        values, width = points[rows, columns], space.width[columns]
        steps = width * 0.01 * 30**size * rng.standard_normal(count)
        if len(space.discrete):
            # A step of less than 1 would be rounded away.
            whole = np.copysign(np.maximum(abs(steps), 1), steps)
            steps = np.where(np.isin(columns, space.discrete), whole, steps)
            another = (np.rint(values) + np.ceil(rng.random(count) * (width - 1))) % width
            steps = np.where(np.isin(columns, space.choices), another - values, steps)
        # Clipping would undo a step outwards from a bound.
        ahead = values + steps
        outside = (ahead < space.lower[columns]) | (ahead > space.upper[columns])
        moved = points.copy()
        moved[rows, columns] = np.where(outside, values - steps, ahead)
        return moved


def de_sparse(nursery: Nursery, rows: Indices) -> Floats:
    """DE rand/1 in a few variables, for variables that act on their own."""
    points, plus = nursery.points, nursery.others(rows)
    base, minus = nursery.others(rows), nursery.others(plus)
    return nursery.cross(rows, nursery.step(points[base], points[plus], points[minus], 0.5), 0.1)


def de_local(nursery: Nursery, rows: Indices) -> Floats:
    """A step by the difference of two neighbours, which follows a front or a constraint."""
    points, near = nursery.points, nursery.neighbours(rows)
    F = nursery.uniform(0.3, 0.9, rows)
    return nursery.step(points[rows], points[near[0]], points[near[-1]], F)


def de_line(nursery: Nursery, rows: Indices) -> Floats:
    """A step along the line through the parent and a neighbour, from the worse to the better."""
    points, near = nursery.points, nursery.neighbours(rows)[0]
    better, worse = points[np.minimum(rows, near)], points[np.maximum(rows, near)]
    return nursery.step(points[rows], better, worse, nursery.uniform(0.2, 1.5, rows))


def de_guided(nursery: Nursery, rows: Indices) -> Floats:
    """DE current-to-best/1, where the best is any of the leading fifth."""
    plus = nursery.others(rows)
    return _towards_leader(nursery, rows, plus, nursery.points[nursery.others(plus)])


def de_momentum(nursery: Nursery, rows: Indices) -> Floats:
    """The same with a retired point subtracted, which continues the population's recent move."""
    retired = nursery.retired[nursery.rng.integers(len(nursery.retired), size=len(rows))]
    return _towards_leader(nursery, rows, nursery.others(rows), retired)


def _towards_leader(nursery: Nursery, rows: Indices, plus: Indices, minus: Floats) -> Floats:
    points, F = nursery.points, nursery.uniform(0.4, 1.05, rows)
    guided = nursery.step(points[rows], points[nursery.others(rows) // 5], points[rows], F)
    return nursery.cross(rows, nursery.step(guided, points[plus], minus, F), 0.9)


def sbx(nursery: Nursery, rows: Indices) -> Floats:
    """Simulated binary crossover: some variables take values close to those of a good mate."""
    points, rng = nursery.points, nursery.rng
    mates = favoured_rows(len(points) - 1, len(rows), nursery.pressure, rng)
    own, theirs = points[rows], points[(mates + (mates >= rows)) % len(points)]
    u = rng.random(own.shape)
    beta = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (SBX_INDEX + 1))
    beta[:, nursery.space.choices] = 1
    mutants = theirs + (beta - 1) / 2 * (theirs - own)
    return nursery.cross(rows, mutants, nursery.uniform(0.1, 0.5, rows))


def sbx_nudge(nursery: Nursery, rows: Indices) -> Floats:
    return nursery.nudged(sbx(nursery, rows))


def sbmac(nursery: Nursery, rows: Indices) -> Floats:
    """Max-mean arithmetical crossover of the best nearby member with the population's mean.

    Each child has its own ceiling on its noise and the elite's weight, so some land near the mean.
    The noise, time-variant and in proportion to the population's spread, keeps that from shrinking
    too soon.
    """
    points, near = nursery.points, nursery.neighbours(rows)
    elite, virtual = points[np.minimum(rows, near.min(axis=0))], points.mean(axis=0)
    ceiling = nursery.uniform(0, 1, rows)
    alpha = ceiling * nursery.rng.random(elite.shape)
    sigma = operators.tvm_sigma(nursery.progress, TVM_GAMMA, len(rows), nursery.rng)
    spread = abs(points - virtual).mean(axis=0)
    noise = 2 * ceiling * sigma * spread * nursery.rng.standard_normal(elite.shape)
    children: Floats = virtual + alpha * (elite - virtual) + noise
    if len(columns := nursery.space.choices):
        # Choices have no mean, so any other member stands in for it.
        picked = np.where(alpha > 0.5, elite, points[nursery.others(rows)])
        children[:, columns] = picked[:, columns]
    return children


def tvm(nursery: Nursery, rows: Indices) -> Floats:
    """Time-variant mutation of one variable: wide at first, fine towards the end of the budget."""
    mutants = operators.time_variant_mutation(
        nursery.points[rows], nursery.progress, TVM_GAMMA, nursery.space, nursery.rng
    )
    return nursery.cross(rows, mutants, 0.0)


def reset(nursery: Nursery, rows: Indices) -> Floats:
    """One variable drawn anew, which brings back parts of the front that were lost."""
    space = nursery.space
    anywhere = space.lower + nursery.rng.random((len(rows), len(space))) * space.width
    return nursery.cross(rows, anywhere, 0.0)


OPERATORS: dict[str, Callable[[Nursery, Indices], Floats]] = {
    "de-sparse": de_sparse,
    "de-local": de_local,
    "de-line": de_line,
    "de-guided": de_guided,
    "de-momentum": de_momentum,
    "sbx": sbx,
    "sbx-nudge": sbx_nudge,
    "sbmac": sbmac,
    "tvm": tvm,
    "reset": reset,
}
