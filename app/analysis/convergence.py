"""The front's quality against evaluations, and whether it was still improving at the end.

The cost of the curve grows with the logarithm of the run's length.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from paretolab.common.indicators import hypervolume
from paretolab.common.pareto.dominance import front_of, non_dominated
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.storage.store import Store

# The curve has a point each time the run has grown by this factor.
GROWTH = 1.1
# Of the evaluations between two points, at most the last WINDOW are read.
WINDOW = 1_000
REFERENCE = 1.1
MOST_EXACT_OBJECTIVES = 3
DIRECTIONS = 1_024
# A run is improving if this last share of it gained that share of the hypervolume or, with one
# objective, of the best value.
LAST_SHARE = 0.25
IMPROVING = 0.005


class ProgressCurve(Struct, frozen=True):
    """Hypervolume or, with one objective, the best value, from the first feasible design on."""

    evaluations: list[int]
    values: list[float]
    explanation: str


@dataclass(frozen=True)
class Stretch:
    """The non-dominated objective values among the ids from `start` up to `end`."""

    start: int
    end: int
    F: Floats


@dataclass(frozen=True)
class ObjectiveScale:
    """Takes each minimised objective from 0 at its best to 1 at its worst.

    It holds halves, because a range may exceed the largest float.
    """

    half_ideal: Floats
    half_span: Floats

    @classmethod
    def of(cls, front: Floats, others: list[Floats]) -> "ObjectiveScale":
        """Over the front. An objective that is constant there ends at the others' worst."""
        ideal = front.min(axis=0) / 2
        span = front.max(axis=0) / 2 - ideal
        if not span.all():
            span = np.where(span > 0, span, np.vstack([front, *others]).max(axis=0) / 2 - ideal)
            span[span <= 0] = 1.0
        return cls(ideal, span)

    def scaled(self, F: Floats) -> Floats:
        """These values on the scale."""
        with np.errstate(over="ignore"):
            return (F / 2 - self.half_ideal) / self.half_span

    def values_at(self, share: float) -> Floats:
        """The objectives' values at this place on the scale."""
        with np.errstate(over="ignore"):
            return 2 * (self.half_ideal + share * self.half_span)


@dataclass(frozen=True)
class Arrivals:
    """A run's good objective values in the order in which they came, from the first feasible on.

    Each measure has a value for each of the `ends`, which is that of all designs until then.
    """

    ends: list[int]  # the evaluations after each lot
    lots: list[Floats]
    is_sampled: bool

    def best_values(self, spec: Spec) -> list[float]:
        """Of a single objective, in the user's sign."""
        least = np.minimum.accumulate([F.min(initial=np.inf) for F in self.lots])
        return list((least * spec.signs).tolist())

    def hypervolumes(self, scale: ObjectiveScale) -> list[float]:
        """The share that is dominated of the box from 0 to `REFERENCE`."""
        objectives = len(scale.half_span)
        measure = _exact if objectives <= MOST_EXACT_OBJECTIVES else _estimated
        return list(measure(_boxes(self.lots, scale), objectives))

    def distances(self, scale: ObjectiveScale, reference: Floats) -> list[float]:
        """IGD+ from these points. It is worked out lot by lot, to look at each design once."""
        wanted = scale.scaled(reference)
        nearest = np.full(len(wanted), np.inf)
        distances = []
        for F in self.lots:
            squares = np.zeros((len(F), len(wanted)))
            with np.errstate(over="ignore"):
                for found, target in zip(scale.scaled(F).T, wanted.T, strict=True):
                    squares += np.maximum(found[:, None] - target, 0) ** 2
            nearest = np.minimum(nearest, squares.min(axis=0, initial=np.inf))
            distances.append(float(np.sqrt(nearest).mean()))
        return distances


class History:
    """Reads each stretch of a run once, as soon as none of its evaluations is still out."""

    def __init__(self) -> None:
        self._stretches: list[Stretch] = []
        self._complete = 0
        self._withdrawn = 0

    def catch_up(self, store: Store, spec: Spec, settled: int) -> None:
        """Read the stretches that are new. Every id below `settled` has been stored."""
        if (withdrawn := Findings.of(store).withdrawn) != self._withdrawn:
            self._withdrawn = withdrawn
            self._complete = 0
        del self._stretches[self._complete :]
        start = self._stretches[-1].end if self._stretches else 0
        while start < store.end_of_ids:
            mark = math.floor(start * GROWTH) + 1
            end = min(mark, store.end_of_ids)
            F = front_among(store, spec, max(start, end - WINDOW), end)
            if start == 0:
                F = np.vstack([F, front_of(store.reused(spec)).F])
            self._stretches.append(Stretch(start, end, F))
            if mark <= settled:
                self._complete += 1
            start = end

    def arrivals(self, best: Population, evaluations: int) -> Arrivals:
        """They skip none of `best`, the run's non-dominated designs."""
        ends: list[int] = []
        lots: list[Floats] = []
        for stretch in self._stretches:
            skipped = (best.ids >= stretch.start) & (best.ids < stretch.end - WINDOW)
            F = np.vstack([stretch.F, best.F[skipped]])
            if len(F) or ends:
                ends.append(min(stretch.end, evaluations))
                lots.append(F)
        is_sampled = any(stretch.end - stretch.start > WINDOW for stretch in self._stretches)
        return Arrivals(ends, lots, is_sampled)

    def curve(self, spec: Spec, front: Floats, best: Population, evaluations: int) -> ProgressCurve:
        """The curve, scaled by `front`. It skips none of `best`, the non-dominated designs."""
        if not len(best):
            return ProgressCurve([], [], "")
        arrivals = self.arrivals(best, evaluations)
        objectives = len(spec.objectives)
        if objectives == 1:
            values = arrivals.best_values(spec)
        else:
            values = arrivals.hypervolumes(ObjectiveScale.of(front, arrivals.lots))
        return ProgressCurve(arrivals.ends, values, _explanation(objectives, arrivals.is_sampled))


def front_among(store: Store, spec: Spec, start: int, end: int) -> Floats:
    """The non-dominated objective values of the stored evaluations with these ids."""
    parts = [spec.empty_population()]
    missing = end - start
    for batch in store.records.batches(start):
        parts.append(spec.population(batch[batch.ids < end]))
        missing -= len(parts[-1])
        if not missing:
            break
    return front_of(join(parts)).F


def _boxes(lots: list[Floats], scale: ObjectiveScale) -> Iterator[Floats]:
    """The sides of the box that each point dominates: 1 at the ideal, 0 at the reference point."""
    for F in lots:
        sides = 1 - scale.scaled(F) / REFERENCE
        yield np.minimum(sides[(sides > 0).all(axis=1)], 1.0)


def _exact(arrivals: Iterator[Floats], objectives: int) -> Iterator[float]:
    front = np.empty((0, objectives))
    for sides in arrivals:
        front = np.vstack([front, -sides])
        front = front[non_dominated(front)]
        yield hypervolume(front, np.zeros(objectives))


def _estimated(arrivals: Iterator[Floats], objectives: int) -> Iterator[float]:
    """Follows rays from the reference point, so that the whole curve looks at each point once.

    The rays go to points spread evenly over the unit box's far faces. If a share r of a ray is
    dominated, so is r ** objectives of the thin cone around it.
    """
    targets = 1 - np.random.default_rng(0).random((objectives, DIRECTIONS), dtype=np.float32)
    stretch = targets.max(axis=0) / targets
    reach = np.zeros(DIRECTIONS)
    for sides in arrivals:
        shares = np.ones((len(sides), DIRECTIONS), dtype=np.float32)
        for side, factor in zip(sides.T.astype(np.float32), stretch, strict=True):
            np.minimum(shares, side[:, None] * factor, out=shares)
        reach = np.maximum(reach, shares.max(axis=0, initial=0.0))
        yield float(np.mean(reach**objectives))


def _explanation(objectives: int, sampled: bool) -> str:
    text = "The best feasible value found so far."
    if objectives > 1:
        text = (
            "Each objective is scaled so that the latest front spans 0 (best) to 1 (worst). The "
            f"curve is the share of the box from 0 to {REFERENCE} that the designs found so far "
            "dominate, so it compares moments of this run, not different runs."
        )
    return text + caveats_of_curve(objectives, sampled)


def caveats_of_curve(objectives: int, sampled: bool) -> str:
    """Sentences on why a curve is not exact, each after a blank."""
    text = ""
    if objectives > MOST_EXACT_OBJECTIVES:
        text += f" It is estimated along {DIRECTIONS:,} directions."
    if sampled:
        text += " A run this long is sampled, which can understate its progress."
    return text


class Trend(Struct, frozen=True):
    """What the last quarter of a run added to its front."""

    verdict: Literal["improving", "levelled", "complete", "unknown"]
    last: int = 0  # evaluations that were looked at
    gain: float | None = None  # as a share; None if the first feasible design came among them
    newcomers: int = 0  # designs of the front that came among them


def trend_of(
    curve: ProgressCurve, front: Population, evaluations: int, is_exhausted: bool
) -> Trend:
    """Compare the end of the curve with its value a quarter of the run earlier."""
    if is_exhausted:
        return Trend("complete")
    if not curve.values or evaluations < 8:
        return Trend("unknown")
    place = int(np.searchsorted(curve.evaluations, (1 - LAST_SHARE) * evaluations, "right")) - 1
    since = curve.evaluations[place] if place >= 0 else int((1 - LAST_SHARE) * evaluations)
    newcomers = int((front.ids >= since).sum())
    if place < 0:
        return Trend("improving", evaluations - since, None, newcomers)
    before, now = curve.values[place], curve.values[-1]
    size = abs(now)
    if front.F.shape[1] == 1:  # its best value may be 0
        size = max(size, abs(before), abs(now - curve.values[0]) / 100)
    gain = abs(now - before) / size if size else 0.0
    verdict: Literal["improving", "levelled"] = "improving" if gain > IMPROVING else "levelled"
    return Trend(verdict, evaluations - since, gain, newcomers)
