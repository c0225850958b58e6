"""The elements that a task has of the arrays in each reduction.

Only a bounded number of elements travel, however many points a curve has. Where some are left out,
an extreme takes the extremes of blocks of them, and a sum takes a sample and one number for the
rest. Either way, the elements still give an evaluated design's exact value.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from paretolab.common.algorithms.surrogate.composite.reductions import EXTREMES, Reduction
from paretolab.common.algorithms.surrogate.composite.trees import names_in, value_of
from paretolab.common.errors import InputError
from paretolab.common.problem.array_arithmetic import Operand
from paretolab.common.problem.case_arithmetic import CaseArithmetic
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints
from paretolab.common.util.arrays import Floats, Indices

# The most elements of one part of a reduction, and of all parts together.
MOST_IN_PART, MOST_ELEMENTS = 256, 1024
FEWEST_IN_PART = 4  # with less room than this, no reduction has elements


class ElementSample(NamedTuple):
    """One design's elements in one reduction, in two forms. Each has them by their keys."""

    points: int  # how many it had in all
    by_number: dict[str, Floats]  # which line up between designs that have equally many points
    by_place: dict[str, Floats]  # at even steps along the axis, for designs that have not


def samples_of(
    spec: Spec, reductions: Mapping[str, Reduction], X: Floats, recorded: Mapping[str, Any]
) -> dict[str, ElementSample]:
    """A design's elements in each reduction that has arrays. `recorded` has numbers and arrays."""
    if not any(isinstance(each, DataPoints) for each in recorded.values()):
        return {}
    cases = [CaseArithmetic(spec, case, X, recorded) for case in range(spec.calls)]
    operands = []
    for reduction in reductions.values():
        arithmetic = cases[reduction.case]
        names = [name for part in reduction.operand.parts.values() for name in names_in(part)]
        if any(map(arithmetic.is_array, names)) and all(map(arithmetic.has, names)):
            operands.append((reduction, names))
    parts = sum(len(reduction.operand.parts) for reduction, _ in operands)
    room = min(MOST_IN_PART, MOST_ELEMENTS // max(1, parts))
    samples = {}
    for reduction, names in operands if room >= FEWEST_IN_PART else ():
        # The simulator may have stopped early, and left arrays that do not fit.
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            values, points = cases[reduction.case].aligned(names)
            assert points
            samples[reduction.name] = Elements(reduction, values, points).sample(room)
    return samples


class Elements:
    """All of one design's elements in one reduction."""

    def __init__(self, reduction: Reduction, values: dict[str, Any], points: Operand) -> None:
        self._reduction = reduction
        counts = points.counts
        if reduction.function not in (*EXTREMES, "integral"):
            counts = counts & ~points.is_end
        values = {name: np.ma.filled(each, 0.0) for name, each in values.items()}
        self._parts = {
            key: np.broadcast_to(value_of(part, values), counts.shape)[counts]
            for key, part in reduction.operand.parts.items()
        }
        if reduction.function == "std":
            self._parts = {key: y - y.mean() for key, y in self._parts.items()}
        self._values = value_of(reduction.operand.outer, self._parts)
        self._numbers = np.arange(counts.sum(), dtype=float)
        self._x = self._numbers if points.x is None else points.x[counts]

    def sample(self, room: int) -> ElementSample:
        """With at most `room` elements in each part."""
        count = len(self._numbers)
        numbers = np.linspace(0, count - 1, min(count, room)).round()
        distances = abs(self._x - self._x[0])
        by_number = self._thinned(self._numbers, numbers) if count > room else self._whole()
        return ElementSample(
            count, by_number, self._thinned(distances, np.linspace(0, distances[-1], room))
        )

    def _whole(self) -> dict[str, Floats]:
        if self._reduction.is_extreme:
            return self._parts
        return self._parts | {self._reduction.key("weights"): self._weights(self._x)}

    def _thinned(self, places: Floats, kept: Floats) -> dict[str, Floats]:
        """The elements lie at `places`, which rise. Some at `kept` are to stand for them all."""
        reduction = self._reduction
        if reduction.is_extreme:
            blocks = np.interp(kept, places, self._values)
            np.maximum.at(blocks, _nearest(kept, places), self._values)
            return {reduction.key("blocks"): blocks}
        parts = {key: np.interp(kept, places, y) for key, y in self._parts.items()}
        weights = self._weights(np.interp(kept, places, self._x))
        of_all = np.sum(self._weights(self._x) * self._values)
        of_kept = np.sum(weights * value_of(reduction.operand.outer, parts))
        rest = np.array([of_all - of_kept])
        return parts | {reduction.key("weights"): weights, reduction.key("rest"): rest}

    def _weights(self, x: Floats) -> Floats:
        """Those with which the elements at these points add up. One stands for equal ones."""
        function = self._reduction.function
        if function == "integral":
            widths = abs(np.diff(x))
            return np.asarray((np.append(widths, 0) + np.append(0, widths)) / 2)
        total = len(self._x) if function == "sum" else 1
        return np.array([total / len(x)])


def _nearest(rising: Floats, places: Floats) -> Indices:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, places)


def lined_up(designs: Sequence[dict[str, ElementSample]]) -> Iterator[tuple[str, Floats]]:
    """Each key, with a row of elements for each design. It is NaN for one that lacks them."""
    for name in dict.fromkeys(name for samples in designs for name in samples):
        samples = {row: each[name] for row, each in enumerate(designs) if name in each}
        is_alike = len({each.points for each in samples.values()}) == 1
        rows = {row: each.by_number if is_alike else each.by_place for row, each in samples.items()}
        for key, first in next(iter(rows.values())).items():
            table = np.full((len(designs), len(first)), np.nan)
            for row, elements in rows.items():
                if len(elements.get(key, ())) == len(first):
                    table[row] = elements[key]
            yield key, table
