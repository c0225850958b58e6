"""Works out expressions and limits for one evaluation's arrays and curves.

The arrays in an expression are first brought to the same points. The rest is the arithmetic of
numbers, element by element. Whatever does not fit together raises `InputError`.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.expressions import Expression, Nested, Term
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.units import convert
from paretolab.common.record import DataPoints
from paretolab.common.util.arrays import Floats, Mask

REDUCTIONS: dict[str, Callable[[Floats], Any]] = {
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "mean": np.mean,
    "rms": lambda y: np.sqrt(np.mean(y * y)),
    "std": np.std,
}
# Points are the same within this share of their axis' length, as 0.1 * 3 and 0.3 are.
SAME_POINT = 1e-9
# The operations whose result has the unit of their arguments, which must agree in it.
_KEEP_UNIT = ("Add", "Sub", "USub", "UAdd", "abs", "min", "max", "sum", "hypot")


@dataclass(frozen=True)
class Operand:
    """An array or a curve within a calculation."""

    name: str
    y: Floats
    x: Floats | None
    counts: Mask  # false for a blank reading
    is_end: Mask  # true for a point that `between` has interpolated
    is_measured: bool = False  # whether its points are those of readings
    x_unit: str = ""

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest point of a curve."""
        assert self.x is not None
        points = self.x[self.counts]
        return float(points.min()), float(points.max())

    def require_covered(self, low: float, high: float, needed_by: str) -> None:
        """Refuse points beyond the curve's ends, where nothing is known of it."""
        first, last = self.span
        slack = SAME_POINT * (last - first)
        if not first - slack <= low <= high <= last + slack:
            needed = f"from {low:.10g} to {high:.10g}" if low != high else f"at {low:.10g}"
            raise InputError(
                f"{self.name} runs from {first:.10g} to {last:.10g}, so it does not cover "
                f"{needed_by}, {needed}. Extend it, or check that the axes have the same unit."
            )

    def at(self, points: Floats) -> Floats:
        """A curve's values at other points, by linear interpolation."""
        assert self.x is not None
        x = self.x[self.counts]
        y = self.y[self.counts]
        step = 1 if x[0] <= x[-1] else -1
        return np.asarray(np.interp(points, x[::step], y[::step]))


class ArrayArithmetic:
    """One evaluation's values by name. Those of terms are worked out when they are needed."""

    def __init__(
        self,
        values: Mapping[str, Any],
        measured: Mapping[str, DataPoints],
        terms: Mapping[str, Term],
    ) -> None:
        """`values` has numbers and `DataPoints`, and `terms` every term that may come up."""
        self._given = {**values, **measured}
        self._measured = measured
        self._terms = dict(terms)
        self._known: dict[str, Any] = {}

    def has(self, name: str) -> bool:
        """Whether this name has a value, or is a term whose names all have."""
        if name in self._given or name not in self._terms:
            return name in self._given
        return all(map(self.has, self._terms[name].names))

    def is_array(self, name: str) -> bool:
        """Whether this name has several values."""
        if name in self._given or name not in self._terms:
            return isinstance(self._given.get(name), DataPoints)
        return self._terms[name].is_curve and self.has(name)

    def result_of(self, expression: Expression) -> float | DataPoints:
        """An expression's number, or its values at the points that count."""
        result = self._evaluated(expression)
        if not isinstance(result, Operand):
            return result
        x = None if result.x is None else result.x[result.counts]
        unit = self._unit_of(expression.as_lists())
        return DataPoints.of(result.y[result.counts], x, unit, result.x_unit)

    def number(self, term: str) -> float:
        """The value of a term that is no curve."""
        return float(self._value(term))

    def excess(self, limit: Limit, aliases: Mapping[str, str]) -> float:
        """That of a limit's worst element. In the limit, an alias stands for another name."""
        for alias in aliases.keys() & limit.names:
            if (name := aliases[alias]) in self._given:
                self._given[alias] = self._given[name]
            else:
                self._terms[alias] = self._terms[name]
        for each in limit.all_comparisons:
            self._unit_of(["Sub", each.low.as_lists(), each.high.as_lists()])
            self._refuse_count(each.low)
            self._refuse_count(each.high)
        values, points = self.aligned(limit.names)
        assert points
        return float(np.broadcast_to(limit(values), points.y.shape)[points.counts].max())

    def _value(self, name: str) -> Any:
        if name not in self._known:
            if name not in self._given:
                with np.errstate(all="ignore"):
                    self._known[name] = self._term(self._terms[name])
            elif isinstance(points := self._given[name], DataPoints):
                self._known[name] = _operand(name, points, name in self._measured)
            else:
                self._known[name] = self._given[name]
        return self._known[name]

    def _term(self, term: Term) -> float | Operand:
        operand, *places = map(self._evaluated, term.arguments)
        if not isinstance(operand, Operand):
            raise InputError(
                f"{term.text} needs an array or a curve, but {term.arguments[0].text} is one "
                "number. Return all its values, or name it alone. Load cases are combined by "
                "`combine`."
            )
        if term.function in REDUCTIONS:
            # An interpolated end may be an extreme, but is no further point in a sum.
            is_extreme = term.function in ("min", "max")
            y = operand.y[operand.counts if is_extreme else operand.counts & ~operand.is_end]
            if not len(y):
                raise InputError(f"{operand.name} holds none of the curve's points. Widen it.")
            return float(REDUCTIONS[term.function](y))
        if operand.x is None:
            raise InputError(
                f"{term.text} needs a curve, but {operand.name} has no axis. Give it as "
                "Curve(x, y), or with `over` in a problem.toml."
            )
        if term.function == "integral":
            x = operand.x[operand.counts]
            y = operand.y[operand.counts]
            return float(np.sum(abs(np.diff(x)) * (y[1:] + y[:-1]) / 2))
        numbers = [each for each in places if isinstance(each, float) and not np.isnan(each)]
        if len(numbers) < len(places) or numbers[0] > numbers[-1]:
            raise InputError(f"In {term.text}, each place must be one number, the lower one first.")
        if term.function == "between":
            return _between(operand, numbers[0], numbers[1], term.text)
        operand.require_covered(numbers[0], numbers[0], term.text)
        return float(operand.at(np.array(numbers))[0])

    def _evaluated(self, expression: Expression) -> float | Operand:
        self._unit_of(expression.as_lists())
        self._refuse_count(expression)
        values, points = self.aligned(expression.names)
        result = np.ma.filled(expression(values), 0.0)
        return replace(points, name=expression.text, y=result) if points else float(result)

    def _refuse_count(self, expression: Expression) -> None:
        if any(map(self.is_array, expression.counted_anywhere)):
            raise InputError(
                f"In {expression.text}, count cannot take a result that is an array. Return the "
                "count as a number."
            )

    def aligned(self, names: list[str]) -> tuple[dict[str, Any], Operand | None]:
        """The names' values at their common points, and those points if there are any."""
        values = {name: self._value(name) for name in names}
        arrays = {name: each for name, each in values.items() if isinstance(each, Operand)}
        if not arrays:
            return values, None
        # Readings come first, since they decide the points.
        ordered = sorted(arrays.values(), key=lambda each: (each.x is None, not each.is_measured))
        points = functools.reduce(_common_points, ordered)
        if not points.counts.any():
            raise InputError(f"{' and '.join(arrays)} have no reading in common. Part them.")
        for name, each in arrays.items():
            if points.x is None or _fits(each, points):
                values[name] = each.y
            else:
                values[name] = each.at(points.x)
        return values, points

    def _unit_of(self, node: Nested) -> str:
        """The unit of a part of an expression, if it is known. Units that clash are refused."""
        if isinstance(node, float):
            return ""
        if isinstance(node, str):
            if node in self._given:
                return str(self._given[node].unit) if self.is_array(node) else ""
            term = self._terms[node]
            is_area = term.function == "integral"
            return "" if is_area else self._unit_of(term.arguments[0].as_lists())
        operation, *parts = node
        units = [(part, unit) for part in parts if (unit := self._unit_of(part))]
        if operation not in _KEEP_UNIT or not units:
            return ""
        for part, unit in units[1:]:
            if not _is_same_unit(unit, units[0][1]):
                one, other = (p if isinstance(p, str) else "a part" for p in (units[0][0], part))
                raise InputError(
                    f"The units differ: {one} is in {units[0][1]}, and {other} in {unit}. Give "
                    "both in one unit. In a problem.toml, `unit` converts either."
                )
        return units[0][1]


def _operand(name: str, points: DataPoints, is_measured: bool) -> Operand:
    is_blank = np.isnan(points.y)
    if is_blank.any() and not is_measured:
        first = int(is_blank.argmax())
        place = f"element {first + 1:,}" if points.x is None else f"{points.x[first]:.10g}"
        raise InputError(
            f"{name} has a gap: it is NaN at {place}. Only measured values may be blank."
        )
    no_ends = np.zeros(len(points), bool)
    has_readings = is_measured and points.x is not None
    return Operand(name, points.y, points.x, ~is_blank, no_ends, has_readings, points.axis_unit)


def _is_same_unit(one: str, other: str) -> bool:
    return not one or not other or one == other or convert(1.0, one, other) == 1


def _fits(operand: Operand, points: Operand) -> bool:
    """Whether its values need no interpolation to stand at those points."""
    if operand.x is None or points.x is None or operand.x is points.x:
        return True
    slack = SAME_POINT * abs(points.x[-1] - points.x[0])
    return len(operand.x) == len(points.x) and bool((abs(operand.x - points.x) <= slack).all())


def _common_points(first: Operand, second: Operand) -> Operand:
    """Where two meet. The first is a curve if either is, and measured if either is."""
    if not _is_same_unit(first.x_unit, second.x_unit):
        raise InputError(
            f"The units of the axes differ: {first.name} is over {first.x_unit}, and "
            f"{second.name} over {second.x_unit}. Give both in one unit. In a problem.toml, "
            "`over_unit` converts either."
        )
    first = replace(first, x_unit=first.x_unit or second.x_unit)
    if second.x is None and len(first.y) != len(second.y):
        raise InputError(
            f"The lengths do not match: {first.name} has {len(first.y):,} values, and "
            f"{second.name} has {len(second.y):,}. Give both as many, or give both as curves."
        )
    if _fits(second, first):
        return replace(first, counts=first.counts & second.counts)
    if second.is_measured:
        raise InputError(
            f"{first.name} and {second.name} were measured at different points. Compare each "
            "with a result on its own, as in rms(a - one) + rms(b - other)."
        )
    if first.is_measured:
        second.require_covered(*first.span, f"the readings of {first.name}")
        return first
    inner, outer = sorted((first, second), key=lambda each: each.span[1] - each.span[0])
    low, high = inner.span
    outer.require_covered(low, high, inner.name)
    assert inner.x is not None and outer.x is not None
    x = np.union1d(inner.x[inner.counts], outer.x[(outer.x > low) & (outer.x < high)])
    is_end = np.isin(x, inner.x[inner.is_end])
    return replace(first, y=np.empty(len(x)), x=x, counts=np.ones(len(x), bool), is_end=is_end)


def _between(curve: Operand, low: float, high: float, name: str) -> Operand:
    """A part of a curve. A simulated one must reach both ends, and gets a point at each."""
    assert curve.x is not None
    slack = SAME_POINT * abs(curve.x[-1] - curve.x[0])
    inside = curve.counts & (curve.x >= low - slack) & (curve.x <= high + slack)
    x = curve.x[inside]
    y = curve.y[inside]
    is_end = curve.is_end[inside]
    if not curve.is_measured:
        curve.require_covered(low, high, name)
        ends = np.array([end for end in (low, high) if not (abs(x - end) <= slack).any()])
        x = np.append(x, ends)
        order = np.argsort(x if curve.x[0] <= curve.x[-1] else -x, kind="stable")
        x = x[order]
        y = np.append(y, curve.at(ends))[order]
        is_end = np.append(is_end, np.ones(len(ends), bool))[order]
    elif not len(x):
        raise InputError(f"{name} holds no reading. Widen it.")
    return replace(curve, name=name, y=y, x=x, counts=np.ones(len(x), bool), is_end=is_end)
