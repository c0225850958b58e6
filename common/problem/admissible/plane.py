"""Linear equalities on variables, such as `a + b + c == 1`, and the way onto their plane."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.comparisons import Comparison
from paretolab.common.problem.inputs import Inputs
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices, Mask

# Shares of the variables' ranges: a design this near the plane is on it, and a value this near to
# one that its variable can take is one.
ON_PLANE, ON_STEP = 1e-14, 1e-12
PROBES = 20  # pairs of designs on which an equality is tested for being linear
BEND = 1e-9  # the share by which it may differ from linear there


class Plane:
    """The designs that meet all of a problem's equalities on variables. False if it has none.

    It raises `InputError` for an equality that is not linear, or that no search could meet.
    `normals` has a unit row for each equality, by the shares of the ranges of the `columns`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._space = Space(spec.variables)
        self._texts: list[str] = []
        self._equalities: list[Comparison] = []
        slopes = np.zeros((0, len(self._space)))
        for text, limit in spec.variable_limits.items():
            for equality in (each for each in limit.comparisons if each.sign == "=="):
                if (found := self._slopes_of(text, equality)).any():
                    self._texts.append(text)
                    self._equalities.append(equality)
                    slopes = np.vstack([slopes, found])
        self.columns: Indices = np.flatnonzero(slopes.any(axis=0))
        self._lower, self._upper = self._space.lower[self.columns], self._space.upper[self.columns]
        self.ranges = self._upper - self._lower
        self._sizes = np.linalg.norm(slopes[:, self.columns] * self.ranges, axis=1)
        self.normals = slopes[:, self.columns] * self.ranges / self._sizes[:, None]

    @property
    def texts(self) -> set[str]:
        """The limits that hold its equalities."""
        return {*self._texts}

    def __bool__(self) -> bool:
        return bool(self._equalities)

    def _slopes_of(self, text: str, equality: Comparison) -> Floats:
        """How its sides' difference changes with each stored value. Choices count as fixed."""
        spec = self._spec
        space = self._space
        names = spec.inputs.behind(equality.names)
        if by_case := names & spec.inputs.by_case:
            raise InputError(
                f"The equality {text[:100]!r} names {min(by_case)}, which differs between the "
                "cases, so no design could meet it in all. Name one case, or use <= and >=."
            )
        named = (pair for name, pair in spec.inputs.variables.items() if name in names)
        columns = [c for c, each in named if each.domain.numeric and each.lower < each.upper]
        caps.require_between("The variables in an equality", len(columns), 0, caps.IN_EQUALITY)
        unconditional = tuple(replace(each, when="") for each in spec.variables)
        all_active = replace(spec, variables=unconditional).inputs
        ends = np.tile(space.lower, (len(columns) + 1, 1))
        ends[np.arange(len(columns)), columns] = space.upper[columns]
        *at_upper, at_lower = _differences(equality, all_active, ends)
        rng = np.random.default_rng(0)
        slopes = np.zeros(len(space))
        starts = space.sample(PROBES, rng)
        moved = starts.copy()
        moved[:, columns] = space.sample(PROBES, rng)[:, columns]
        before, after = (_differences(equality, all_active, X) for X in (starts, moved))
        with np.errstate(all="ignore"):
            slopes[columns] = (np.array(at_upper) - at_lower) / (space.upper - space.lower)[columns]
            errors = abs(after - before - ((moved - starts) * slopes).sum(axis=1))
        if (errors <= BEND * abs(np.append(before, after)).max()).all():
            return slopes
        if np.isin(columns, space.discrete).all():  # so it is a limit like any other
            return np.zeros(len(space))
        raise InputError(
            f"The equality {text[:100]!r} is not linear in its variables, so the search cannot "
            "keep to it. Solve it for one of them, and make that a derived value."
        )

    def require_solvable(self) -> None:
        """Refuse equalities that contradict each other or the bounds, and name the fewest."""
        conditional = {each.name for each in self._spec.inputs.conditional}
        choices = {each.name for each in self._spec.variables if not each.domain.numeric}
        rows = [
            row
            for row, each in enumerate(self._equalities)
            if self._spec.inputs.behind(each.names).isdisjoint(conditional | choices)
        ]
        if not rows or self._is_solvable(rows, within_bounds=True):
            return
        for row in list(rows):
            others = [each for each in rows if each != row]
            if others and not self._is_solvable(others, within_bounds=True):
                rows = others
        texts = " and ".join(dict.fromkeys(repr(self._texts[row][:100]) for row in rows))
        if not self._is_solvable(rows, within_bounds=False):
            raise InputError(f"The equalities {texts} contradict each other. Mend or remove one.")
        if len(rows) > 1:
            fault = f"The equalities {texts} contradict each other"
        else:
            fault = f"The equality {texts} cannot be met"
        raise InputError(f"{fault} within the bounds. Widen those, or mend an equality.")

    def _is_solvable(self, rows: list[int], within_bounds: bool) -> bool:
        from scipy.optimize import linprog  # slow to import

        wanted = -self._distances(self._space.lower[None])[0, rows]
        bounds = (0, 1) if within_bounds else (None, None)
        nothing = np.zeros(len(self.columns))
        return bool(linprog(nothing, A_eq=self.normals[rows], b_eq=wanted, bounds=bounds).success)

    def _distances(self, X: Floats) -> Floats:
        """How far each design lies from each equality's plane, with a sign."""
        differences = [_differences(each, self._spec.inputs, X) for each in self._equalities]
        return np.asarray(np.column_stack(differences) / self._sizes)

    def projected(self, X: Floats, is_fixed: Mask, rounded: Callable[[Floats], Floats]) -> Floats:
        """Each design moved onto the plane by the shortest way, as far as bounds and steps allow.

        Variables that pass a bound, or fall between the values that are `rounded` to, are fixed a
        few at a time. The others then make up for them.
        """
        distances = self._distances(X)
        X = X.copy()
        rows = np.flatnonzero((abs(distances) > ON_PLANE).any(axis=1))
        is_free = ~is_fixed[rows][:, self.columns]
        distances = distances[rows]
        while len(rows):
            start = X[rows][:, self.columns]
            moved = start + self.ranges * self._step(distances, is_free)
            whole = X[rows]
            whole[:, self.columns] = np.clip(moved, self._lower, self._upper)
            allowed = rounded(whole)[:, self.columns]
            to_fix = is_free & _next_to_fix(moved, allowed, self._lower, self._upper)
            is_done = np.asarray(~to_fix.any(axis=1))
            taken = np.where(to_fix | is_done[:, None], allowed, start)
            X[rows[:, None], self.columns] = taken
            distances = distances + np.einsum(
                "ek,nk->ne", self.normals, (taken - start) / self.ranges
            )
            rows = rows[~is_done]
            distances = distances[~is_done]
            is_free = (is_free & ~to_fix)[~is_done]
        return X + 0.0

    def _step(self, distances: Floats, is_free: Mask) -> Floats:
        normals = self.normals * is_free[:, None, :]
        inverse = np.linalg.pinv(np.einsum("nek,nfk->nef", normals, normals), 1e-12, hermitian=True)
        return np.asarray(
            -np.einsum("nek,ne->nk", normals, np.einsum("nef,nf->ne", inverse, distances))
        )


def _next_to_fix(moved: Floats, allowed: Floats, lower: Floats, upper: Floats) -> Mask:
    """Those furthest beyond a bound or else, of those between steps, the half nearest to one."""
    beyond = np.maximum(lower - moved, moved - upper) / (upper - lower)
    furthest = beyond.max(axis=1, keepdims=True)
    gaps = abs(allowed - moved) / (upper - lower)
    is_between = gaps > ON_STEP
    places = np.where(is_between, gaps, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
    nearest = is_between & (2 * places < is_between.sum(axis=1, keepdims=True))
    return np.asarray(np.where(furthest > ON_STEP, beyond >= furthest / 2, nearest))


def _differences(equality: Comparison, inputs: Inputs, X: Floats) -> Floats:
    """The difference of its sides for each design, or 0 where inactive variables void it."""
    values = inputs.values(X, equality.names)
    difference = np.asarray(equality.low(values)) - np.asarray(equality.high(values))
    return np.broadcast_to(np.where(equality(values, None) < 0, 0.0, difference), len(X))
