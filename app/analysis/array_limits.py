"""How a design's arrays and curves stand to the limits: their bounds, and the worst elements."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.problem.array_arithmetic import Operand
from paretolab.common.problem.case_arithmetic import CaseArithmetic
from paretolab.common.problem.cases import NO_CASE
from paretolab.common.problem.comparisons import Comparison
from paretolab.common.problem.expressions import Expression, Nested, Term, names_behind
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints, Evaluations
from paretolab.common.util.arrays import Floats, Mask

EXTREMES = {"min": np.min, "max": np.max}


class WorstElement(Struct, frozen=True):
    """The element of an array, or the point of a curve, that governs a limit."""

    case: int  # `NO_CASE` if it is the same in every load case, or if there are none
    place: float  # on a curve's axis, or else the element's number, from 1
    is_on_curve: bool
    x_unit: str
    ties: int  # how many other elements are just as bad
    subject: str  # the array, or else the expression, that has it. Empty if several have
    value: float  # of the subject


@dataclass(frozen=True)
class Bound:
    """What a limit allows of one array's own values, at each of some places."""

    limit: str
    array: str
    case: int
    x: Floats
    y: Floats


class ArrayLimits:
    """A problem's constraints, as far as they concern the elements of arrays."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def of(
        self, design: Evaluations, arrays: Mapping[str, DataPoints]
    ) -> tuple[dict[str, WorstElement], list[Bound]]:
        """One design's worst elements, by their limits, and the bounds on its arrays."""
        recorded = dict(zip(design.names, design.values[0].tolist(), strict=True))
        values = {**recorded, **arrays}
        spec = self._spec
        cases = [OneCase(spec, place, design.X[0], values) for place in range(spec.calls)]
        elements = {}
        bounds: list[Bound] = []
        for text, limit in spec.element_limits.items():
            checks = []
            for case in (each for each in cases if each.concerns(limit.names)):
                # The simulator may have stopped early, and left arrays that do not fit.
                with contextlib.suppress(InputError):
                    checks.append(case.check(limit))
                    bounds += case.bounds(text, limit)
            if element := _governing(checks, recorded.get(text, np.nan), len(cases)):
                elements[text] = element
        return elements, bounds


def _governing(
    checks: list[tuple[float, WorstElement | None]], recorded: float, cases: int
) -> WorstElement | None:
    """The worst of the cases' elements, provided that it explains the limit's recorded value."""
    if not checks:
        return None
    excess, element = max(checks, key=lambda check: check[0])
    if not element or not np.isclose(excess, recorded, rtol=1e-9, atol=1e-12):
        return None
    in_any_case = replace(element, case=NO_CASE)
    alike = [each for x, each in checks if x == excess and each and each.place == element.place]
    alike = [each for each in alike if not each.subject or each.value == element.value]
    return in_any_case if len(alike) == cases else element


class OneCase:
    """How a design stands to the limits in one load case."""

    def __init__(self, spec: Spec, place: int, X: Floats, recorded: Mapping[str, Any]) -> None:
        self._place = place
        self._combined = dict(spec.combine).keys()
        self._arithmetic = CaseArithmetic(spec, place, X, recorded)
        self._arrays = self._arithmetic.arrays
        self._terms = self._arithmetic.terms

    def concerns(self, names: list[str]) -> bool:
        """Whether these names have to do with arrays, and all have a value in this case alone."""
        if not any(name in self._terms or self._arithmetic.is_array(name) for name in names):
            return False
        return self._combined.isdisjoint(names) and all(map(self._arithmetic.has, names))

    def check(self, limit: Limit) -> tuple[float, WorstElement | None]:
        """The limit's excess, and the element that gives it, if a single one does."""
        values, points = self._arithmetic.aligned(limit.names)
        excesses = limit(values)
        if points:
            excesses = np.where(points.counts, excesses, -np.inf)
        worst = int(excesses.argmax())
        excess = float(excesses.flat[worst])
        for comparison in limit.all_comparisons:
            if np.broadcast_to(comparison(values, None), excesses.shape).flat[worst] != excess:
                continue
            if np.ma.is_masked(comparison.low(values)) or np.ma.is_masked(comparison.high(values)):
                break  # it holds because a variable is inactive
            if not points:
                return excess, self._extreme_in(comparison)
            sides = [side for side in (comparison.low, comparison.high) if self._is_simulated(side)]
            subject = sides[0] if len(sides) == 1 else None
            return excess, self._element(points, excesses == excess, subject, values)
        return excess, None

    def _is_simulated(self, side: Expression) -> bool:
        behind = (each for name in side.names for each in names_behind(name, self._terms))
        return any(map(self._arithmetic.is_array, side.names)) and bool(
            self._arrays.keys() & behind
        )

    def _extreme_in(self, comparison: Comparison) -> WorstElement | None:
        """The element that gives the comparison's only term its value, if that is an extreme."""
        terms = [self._terms[name] for name in comparison.names if name in self._terms]
        if len(terms) != 1 or terms[0].function not in EXTREMES:
            return None
        subject = terms[0].arguments[0]
        values, points = self._arithmetic.aligned(subject.names)
        assert points
        y = np.asarray(subject(values))
        extreme = EXTREMES[terms[0].function](y[points.counts])
        return self._element(points, points.counts & (y == extreme), subject, values)

    def _element(
        self, points: Operand, is_worst: Mask, subject: Expression | None, values: dict[str, Any]
    ) -> WorstElement:
        first = int(is_worst.argmax())
        text = ""
        value = np.nan
        if subject:
            node = _without_abs(subject)
            text = self._array_in(node) or subject.text
            value = (values[str(node)] if self._array_in(node) else subject(values))[first]
        return WorstElement(
            case=self._place,
            place=float(_places_of(points)[first]),
            is_on_curve=points.x is not None,
            x_unit=points.x_unit,
            ties=int(is_worst.sum()) - 1,
            subject=text,
            value=float(value),
        )

    def bounds(self, text: str, limit: Limit) -> Iterator[Bound]:
        """The limit's bounds, where one side of it is an array's own values or their size."""
        for each in limit.comparisons:
            for side, other in ((each.low, each.high), (each.high, each.low)):
                yield from self._bounds_on(side, other, text)

    def _bounds_on(self, side: Expression, other: Expression, text: str) -> Iterator[Bound]:
        if self._is_simulated(other):
            return
        node = side.as_lists()
        term = self._terms.get(node) if isinstance(node, str) else None
        if term and term.function in (*EXTREMES, "at"):
            side = term.arguments[0]
        if not (array := self._array_in(_without_abs(side))):
            return
        signs = [1] if _without_abs(side) == side.as_lists() else [1, -1]
        values, points = self._arithmetic.aligned([*side.names, *other.names])
        assert points
        if np.ma.is_masked(allowed := other(values)):
            return
        y = np.broadcast_to(allowed, points.y.shape)[points.counts]
        x = _places_of(points)[points.counts]
        if term and term.function == "at":
            x = np.array([self._arithmetic.result_of(term.arguments[1])])
            y = y[:1]
        elif (y == y[0]).all():
            x = np.unique(x[[0, -1]])
            y = y[: len(x)]
        for sign in signs:
            yield Bound(text, array, self._place, x, sign * y)

    def _array_in(self, node: Nested) -> str:
        """The array that this is, or of which it is a part. Otherwise an empty text."""
        return self._arrays.get(whole_of(node, self._terms), "")


def whole_of(node: Nested, terms: Mapping[str, Term]) -> str:
    """The name that a node is, without any `between` around it. Otherwise an empty text."""
    if not isinstance(node, str):
        return ""
    if node in terms and terms[node].is_curve:
        return whole_of(terms[node].arguments[0].as_lists(), terms)
    return node


def _without_abs(expression: Expression) -> Nested:
    node = expression.as_lists()
    return node[1] if isinstance(node, list) and node[0] == "abs" else node


def _places_of(points: Operand) -> Floats:
    return np.arange(1.0, len(points.y) + 1) if points.x is None else points.x
