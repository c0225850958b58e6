"""Brings designs to the form that a problem's conditions, counts and equalities ask for."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.admissible.plane import Plane
from paretolab.common.problem.expressions import Expression
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Variable
from paretolab.common.util.arrays import Floats, Indices, Mask

# A value within this share of its range from 0 is a residue of rounding, and no ingredient.
RESIDUE = 1e-9


class MostNonZero(NamedTuple):
    """A limit such as `count(a, b, c) <= 2`."""

    columns: Indices
    zeros: Floats  # the stored value of each one's 0, or NaN if it cannot be 0
    most: int


class Projection:
    """Projects designs onto the conditions, counts and equalities. It is false without any."""

    def __init__(
        self, spec: Spec, as_evaluated: Callable[[Floats], Floats], fixed: Floats | None = None
    ) -> None:
        """`fixed` is a design with NaN for each variable that is free."""
        self._fixed = np.full(len(spec.variables), np.nan) if fixed is None else fixed
        self._is_fixed = ~np.isnan(self._fixed)
        self._inputs = spec.inputs
        self._space = Space(spec.variables)
        self._as_evaluated = as_evaluated
        self.plane = Plane(spec)
        self.counts = list(_counts(spec))
        # An upper limit on a count is kept below, and a residue cannot pass for meeting it.
        residues = _largest_residues(spec, _expressions(spec, with_upper_limits=False))
        self._residues = np.where(self._is_fixed, 0.0, residues)

    def __bool__(self) -> bool:
        has_counts = self.counts or self._residues.any()
        return bool(self._inputs.conditional or self.plane or has_counts or self._is_fixed.any())

    def __call__(self, X: Floats) -> Floats:
        """The nearest designs that meet them. Where none is found, a limit stays broken."""
        X = np.where(self._is_fixed, self._fixed, np.where(self._is_residue(X), 0.0, X))
        X = self._as_evaluated(self._inputs.canonical(X)).copy()
        is_fixed = self._inputs.inactive(X)
        for count in self.counts:
            is_zero = self._to_be_zero(X, count, is_fixed)
            X[:, count.columns] = np.where(is_zero, count.zeros, X[:, count.columns])
            is_fixed[:, count.columns] |= is_zero
        is_fixed |= self._is_fixed
        if self.plane:
            # What lies on a bound stays there if it can, since a good mixture has few parts.
            is_on_bound = (self._space.lower == X) | (self._space.upper == X)
            X = self.plane.projected(X, is_fixed | is_on_bound, self._rounded)
            X = self.plane.projected(X, is_fixed, self._rounded)
            while (is_residue := self._is_residue(X)).any():
                is_fixed |= is_residue
                X = self.plane.projected(np.where(is_residue, 0.0, X), is_fixed, self._rounded)
        return self._inputs.canonical(X)

    def _is_residue(self, X: Floats) -> Mask:
        return np.asarray((X != 0) & (abs(X) <= self._residues))

    def strays(self, X: Floats) -> Mask:
        """The designs in which a fixed variable has another value, or is inactive."""
        if not self._is_fixed.any():
            return np.zeros(len(X), bool)
        differs = (self._fixed != X) | self._inputs.inactive(X)
        return np.asarray(differs[:, self._is_fixed].any(axis=1))

    def held(self, X: Floats, rng: np.random.Generator) -> Mask:
        """The values that a small step from these designs had better leave as they are.

        They are the inactive and the fixed ones, and the zeros of a count. In half of the designs
        one zero is let go, which may then take another's place.
        """
        is_held = self._inputs.inactive(X) | self._is_fixed
        for count in self.counts:
            is_zero = X[:, count.columns] == count.zeros
            freed = (rng.random(is_zero.shape) * is_zero).argmax(axis=1)
            is_zero[np.arange(len(X)), freed] &= rng.random(len(X)) < 0.5
            is_held[:, count.columns] |= is_zero
        return is_held

    def _rounded(self, X: Floats) -> Floats:
        X = X.copy()
        X[:, self._space.discrete] = np.rint(X[:, self._space.discrete])
        return self._as_evaluated(X)

    def _to_be_zero(self, X: Floats, count: MostNonZero, is_fixed: Mask) -> Mask:
        """Those that are 0 already, and the smallest of the others until few enough are left."""
        ranges = (self._space.upper - self._space.lower)[count.columns]
        sizes = abs(X[:, count.columns] - count.zeros) / np.where(ranges > 0, ranges, 1)
        sizes = np.where(is_fixed[:, count.columns], 0.0, np.nan_to_num(sizes, nan=np.inf))
        places = np.argsort(-sizes, axis=1, kind="stable").argsort(axis=1)
        return np.asarray(((places >= count.most) | (sizes == 0)) & ~np.isnan(count.zeros))


def _expressions(spec: Spec, with_upper_limits: bool) -> Iterator[Expression]:
    """The problem's expressions. An upper limit is one such as `count(a, b, c) <= 2`."""
    yield from (*spec.formulas.values(), *spec.inputs.derived.values())
    for each in (each for limit in spec.limits.values() for each in limit.all_comparisons):
        yield each.high
        if with_upper_limits or not ("<" in each.sign and each.low.counted):
            yield each.low


def _largest_residues(spec: Spec, expressions: Iterable[Expression]) -> Floats:
    """For each variable, how near to 0 it is taken for 0. That is 0 unless these count it."""
    counted = spec.inputs.behind(name for each in expressions for name in each.counted_anywhere)
    residues = np.zeros(len(spec.variables))
    for column, each in enumerate(spec.variables):
        if each.name in counted and not each.domain.discrete and each.lower <= 0 <= each.upper:
            residues[column] = RESIDUE * (each.upper - each.lower)
    return residues


def without_residues(spec: Spec, X: Floats) -> Floats:
    """The designs with 0 for each counted value that differs from it only by rounding."""
    largest = _largest_residues(spec, _expressions(spec, with_upper_limits=True))
    return np.where(abs(X) <= largest, 0.0, X)


def _counts(spec: Spec) -> Iterator[MostNonZero]:
    inputs = spec.inputs
    # A place of a permutation cannot be made 0 alone.
    variables = {each.name for each in spec.variables if not each.order}
    for text, limit in spec.variable_limits.items():
        for each in limit.comparisons:
            if each.sign == "!=":
                continue
            sides = [(each.low, each.high)]
            if each.sign == "==":
                sides.append((each.high, each.low))
            for count, bound in sides:
                is_of_variables = count.counted and variables >= {*count.counted}
                is_constant = inputs.constants.keys() >= {*bound.names}
                if not (is_of_variables and is_constant):
                    continue
                value = np.nan_to_num(bound(inputs.constants))
                number = float(np.clip(value, -1, len(count.counted) + 1))
                most = math.ceil(number) - 1 if each.sign == "<" else math.floor(number)
                yield _most_non_zero(text, [inputs.variables[name] for name in count.counted], most)


def _most_non_zero(text: str, named: list[tuple[int, Variable]], most: int) -> MostNonZero:
    zeros = np.array([_stored_zero(variable) for _, variable in named])
    never = [
        v.name for (_, v), zero in zip(named, zeros, strict=True) if np.isnan(zero) and not v.when
    ]
    if never and len(never) > most:
        raise InputError(
            f"The limit {text[:100]!r} cannot be met, since {', '.join(never[:12])} cannot be 0. "
            "Let their bounds include 0."
        )
    return MostNonZero(np.array([column for column, _ in named]), zeros, most)


def _stored_zero(variable: Variable) -> float:
    try:
        stored = float(variable.domain.to_stored(variable.name, 0))
    except InputError:
        return math.nan
    return stored if variable.lower <= stored <= variable.upper else math.nan
