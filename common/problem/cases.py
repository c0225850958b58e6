"""Load cases: how the values of a design's cases give its objectives and its constraints."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from paretolab.common import caps
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Constraint, Objective, Spec, utilisation_of
from paretolab.common.util.arrays import Floats, Indices

COMBINATIONS: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "sum": np.sum,
    "min": np.min,
    "max": np.max,
}
FURTHEST = "furthest from 0"  # the worst case of an equality
NO_CASE = -1


class ByCase(NamedTuple):
    """An objective or a constraint before its cases are combined."""

    values: Floats  # the cases are the first axis
    how: str  # one of `COMBINATIONS`, or `FURTHEST`

    @property
    def governing(self) -> Indices | None:
        """The case that gives the value, among those that have one. None if they all add to it."""
        if self.how in ("mean", "sum"):
            return None
        sizes = {"max": self.values, "min": -self.values, FURTHEST: abs(self.values)}[self.how]
        return np.asarray(np.where(np.isnan(sizes), -np.inf, sizes).argmax(axis=0))

    @property
    def sole_governing(self) -> Indices | None:
        """Like `governing`, but `NO_CASE` where every case has the same value."""
        if (governing := self.governing) is None:
            return None
        return np.where((self.values == self.values[0]).all(axis=0), NO_CASE, governing)

    def combined(self) -> Floats:
        """One value for all cases, which is NaN if any lacks its own."""
        if (governing := self.governing) is None:
            return np.asarray(COMBINATIONS[self.how](self.values, axis=0))
        return np.where(np.isnan(self.values).any(axis=0), np.nan, _in_case(self.values, governing))


class CaseValues:
    """Every name's values for a design, or for rows of them, from columns such as `stress_idle`."""

    def __init__(self, spec: Spec, X: Floats, columns: Mapping[str, Any]) -> None:
        self._spec = spec
        self._rows = X.shape[:-1]
        self._how = dict(spec.combine)
        self._columns = columns
        named = (name for each in spec.judged for name in spec.names_in(each))
        self._values = spec.inputs.values(
            X, {*named, *spec.result_names, *spec.by_case_results, *self._how}
        )
        for name in spec.returned:
            of_cases = {
                column: np.broadcast_to(columns.get(column, np.nan), self._rows)
                for column in (case.column(name) for case in spec.cases)
            }
            self._values |= of_cases | {name: np.stack([*of_cases.values()])}
        self._before_combining = {
            name: ByCase(self._filled(self._values[name], np.nan), self._how[name])
            for name in self._how.keys() & self._values.keys()
        }
        with np.errstate(all="ignore"):
            self._values |= {name: each.combined() for name, each in self._before_combining.items()}

    @classmethod
    def of(cls, spec: Spec, designs: Population) -> "CaseValues":
        """The values of evaluated designs."""
        columns = dict(zip(spec.result_names, spec.results_of(designs).T, strict=True))
        return cls(spec, designs.X, columns)

    def _filled(self, values: Any, where_inactive: float) -> Floats:
        values = np.ma.filled(values, where_inactive)
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self._rows))

    def _differs_by_case(self, values: Any) -> bool:
        return np.ndim(values) > len(self._rows)

    def _of(self, result: Objective | Constraint) -> Floats:
        spec = self._spec
        name = result.name
        if isinstance(result, Objective) and result.is_formula:
            return self._filled(spec.formulas[name](self._values), 0.0)
        if isinstance(result, Constraint) and result.is_limit:
            return self._with_arrays(name, self._filled(spec.limits[name](self._values), 0.0))
        return self._filled(self._values[name], 0.0)

    def _with_arrays(self, limit: str, excess: Floats) -> Floats:
        """A limit that names an array has been worked out in each case that it concerns."""
        names = [case.column(utilisation_of(limit)) for case in self._spec.cases]
        if not any(name in self._columns for name in names):
            return excess
        columns = (np.broadcast_to(self._columns.get(name, np.nan), self._rows) for name in names)
        recorded = np.stack([*columns]) - 1
        if not self._differs_by_case(excess):
            recorded = np.fmax.reduce(recorded)
        return np.where(np.isnan(recorded), excess, recorded)

    def by_case(self, result: Objective | Constraint) -> ByCase | None:
        """Its values in the cases, unless it has only one for the whole design."""
        if result.name in self._before_combining:
            return self._before_combining[result.name]
        if not self._differs_by_case(values := self._of(result)):
            return None
        if isinstance(result, Objective):
            return ByCase(values, self._how.get(result.name, "min" if result.maximised else "max"))
        return ByCase(values, "max" if result.tolerance is None else FURTHEST)

    def in_each_case(self) -> dict[str, Floats]:
        """The results for which a limit or a filter must hold in every case, by their names."""
        spec = self._spec
        found = {name: self._filled(self._values[name], np.nan) for name in spec.by_case_results}
        for objective in spec.objectives:
            if objective.is_formula and self._differs_by_case(values := self._of(objective)):
                found[objective.name] = values
        return {name: values for name, values in found.items() if name not in self._how}

    def governing(self, result: Objective | Constraint) -> Indices | None:
        """The case that alone gives an objective or a constraint its value, if one does."""
        if by_case := self.by_case(result):
            return by_case.sole_governing
        spec = self._spec
        found = []
        for name in spec.names_in(result):
            if name in self._before_combining:
                found.append(self._before_combining[name].sole_governing)
            for place, case in enumerate(spec.cases):
                if name in map(case.column, [*spec.returned, *spec.inputs.by_case]):
                    found.append(np.full(self._rows, place))
        is_one = found and all(np.all(each == found[0]) for each in found)
        return found[0] if is_one else None

    def combination(self, result: Objective | Constraint) -> str:
        """How the cases are combined in an objective or a constraint. Empty if in several ways."""
        if by_case := self.by_case(result):
            return by_case.how
        ways = {self._how.get(name, "") for name in self._spec.names_in(result)}
        return ways.pop() if len(ways) == 1 else ""

    def results(self) -> dict[str, Floats]:
        """The value of each of `Spec.result_names`."""
        found: dict[str, Floats] = {}
        governing: dict[str, Indices] = {}  # of the first objective or limit that has the name
        for each in self._spec.judged:
            if not (by_case := self.by_case(each)):
                found[each.name] = self._of(each)
                continue
            with np.errstate(all="ignore"):
                found[each.name] = by_case.combined()
            if (cases := by_case.governing) is None:
                continue
            governing = dict.fromkeys(self._spec.names_in(each), cases) | governing
            if isinstance(each, Constraint) and each.name not in self._how:
                # A case that breaks it settles that, even if another has stopped before it.
                worst = _in_case(by_case.values, cases)
                is_broken = worst > 0 if each.tolerance is None else abs(worst) > each.tolerance
                found[each.name] = np.where(is_broken, worst, found[each.name])
        for name in self._spec.outputs:
            values = self._filled(self._values[name], np.nan)
            if name in governing and self._differs_by_case(values):
                values = _in_case(values, governing[name])
            found[name] = values
        return found


def _in_case(values: Floats, cases: Indices) -> Floats:
    return np.asarray(np.take_along_axis(values, cases[None], axis=0)[0])


def case_columns(spec: Spec, values: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What each case returned, under names such as `stress_idle`, without the limits."""
    columns = {
        case.column(name): value
        for case, call_spec, returned in zip(spec.cases, spec.call_specs, values, strict=True)
        for name, value in returned.items()
        if name not in call_spec.computed_names
    }
    wanted = {name: columns.pop(name) for name in spec.wanted_names if name in columns}
    room = caps.VALUES - len(spec.result_names)
    others = [name for name in columns if name not in spec.result_set][:room]
    return wanted | {name: columns[name] for name in others}
