"""The parts of a limit. Each gives an excess, which is at most 0 where it holds."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from paretolab.common.problem.expressions import Expression, Nested, Vocabulary
from paretolab.common.util.arrays import Floats

# By how much a strict limit is violated where its sides are equal.
TIE = 1e-12
# Sides that differ by less than this share are equal but for rounding, as 0.1 + 0.2 and 0.3 are.
ROUNDING = 1e-14
EQUAL = 1e-9  # an equality allows more, since its designs also come back from spreadsheets
INFINITE_EXCESS = 1e3
# The excesses of what either holds or does not.
HOLDS = -1.0
BROKEN = 1.0
OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Comparison:
    """Two numbers with a sign between them. Its excess is a share of the limit's own size."""

    def __init__(
        self, left: Expression, sign: str, right: Expression, vocabulary: Vocabulary
    ) -> None:
        is_reversed = ">" in sign
        self.low, self.high = (right, left) if is_reversed else (left, right)
        self.sign = sign.replace(">", "<")
        self.names = list(dict.fromkeys([*left.names, *right.names]))
        self._varying = [name for name in self.names if name not in vocabulary.constants]
        self._low_varies, self._high_varies = (
            not {*side.names}.isdisjoint(self._varying) for side in (self.low, self.high)
        )
        # People choose designs right on such a limit, so it is met within rounding.
        self.is_on_inputs = all(name in vocabulary.inputs for name in self.names)

    def __call__(self, values: Mapping[str, Any], if_inactive: float | None) -> Floats:
        """`if_inactive` is its excess where inactive variables leave nothing to compare."""
        low, high = self.low(values), self.high(values)
        with np.errstate(all="ignore"):
            excess = self._excess(np.asarray(low), np.asarray(high), values)
        masks = [getattr(values[name], "mask", False) for name in self._varying]
        if all(mask is False for mask in masks):
            return excess
        is_void = np.ma.getmask(low) | np.ma.getmask(high) | functools.reduce(np.logical_and, masks)
        return np.where(is_void, if_inactive or HOLDS, excess)

    def as_lists(self) -> Nested:
        """An inequality's excess, like `Expression.as_lists`. `size` is what it is a share of."""
        low = self.low.as_lists()
        high = self.high.as_lists()
        bounds = [high if self._low_varies else low]
        if self._low_varies and self._high_varies:
            bounds = [low, high]
        return ["Div", ["Sub", low, high], ["size", *bounds]] if "<" in self.sign else np.nan

    def _excess(self, low: Floats, high: Floats, values: Mapping[str, Any]) -> Floats:
        size = np.maximum(abs(low), abs(high))
        if not (self._low_varies and self._high_varies):
            size = abs(high if self._low_varies else low)
        excess = (low - high) / np.where((size > 0) & (size < np.inf), size, 1.0)
        if self.is_on_inputs:
            terms = (abs(np.asarray(values[name])) for name in self.names)
            usual = np.where(size > 0, size, functools.reduce(np.maximum, terms, np.zeros(())))
            share = ROUNDING if "<" in self.sign else EQUAL
            excess = np.where(abs(low - high) <= share * usual, 0.0, excess)
        excess = np.where(np.isinf(excess), np.sign(excess) * INFINITE_EXCESS, excess)
        if self.sign == "!=":
            return np.where(excess == 0, BROKEN, HOLDS)
        if self.sign == "<":
            return np.where(excess == 0, TIE, excess)
        return abs(excess) if self.sign == "==" else excess


@dataclass(frozen=True)
class ChoiceTest:
    """Whether a choice is, or is not, a given one or the same as another variable's."""

    name: str
    other_name: str | None
    label: Any  # unless there is another name
    must_differ: bool

    @property
    def names(self) -> list[str]:
        """The names whose values it needs."""
        return [self.name, self.other_name] if self.other_name else [self.name]

    def __call__(self, values: Mapping[str, Any], if_inactive: float | None) -> Floats:
        """Without `if_inactive`, an inactive variable differs from everything."""
        own, other = values[self.name], values[self.other_name] if self.other_name else self.label
        is_inactive = np.ma.getmask(own) | np.ma.getmask(other)
        is_same = np.equal(np.asarray(own, object), np.asarray(other, object)) & ~is_inactive
        excess = np.where(is_same != self.must_differ, HOLDS, BROKEN)
        return excess if if_inactive is None else np.where(is_inactive, if_inactive, excess)

    def as_lists(self) -> Nested:
        """NaN, since it is no arithmetic."""
        return np.nan


class Junction:
    """Holds if all of its parts do, or else if any does."""

    def __init__(self, parts: Iterable["Clause"], needs_all: bool) -> None:
        self.parts = list(parts)
        self.needs_all = needs_all
        self.names: list[str] = [*dict.fromkeys(n for part in self.parts for n in part.names)]

    def __call__(self, values: Mapping[str, Any], if_inactive: float | None) -> Floats:
        """The largest of its parts' excesses, or else the least."""
        join: Callable[..., Any] = np.maximum if self.needs_all else np.fmin
        return np.asarray(functools.reduce(join, (p(values, if_inactive) for p in self.parts)))

    def as_lists(self) -> Nested:
        """Its excess, like `Expression.as_lists`."""
        parts = [part.as_lists() for part in self.parts]
        return parts[0] if len(parts) == 1 else ["max" if self.needs_all else "min", *parts]


Clause: TypeAlias = Comparison | ChoiceTest | Junction
