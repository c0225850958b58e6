"""The designs' curves and arrays for the report, with their readings and their limits."""

from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import Struct

from paretolab.analysis.array_limits import ArrayLimits, WorstElement, whole_of
from paretolab.common.problem.cases import NO_CASE
from paretolab.common.problem.expressions import Nested
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints, Evaluations
from paretolab.common.util.arrays import Floats
from paretolab.rendering.tables import stored_design
from paretolab.server.storage.store import Store
from paretolab.view.report.series import DrawnPoints, is_logarithmic, series_of

# These bound the page's size, at about 17 bytes for a point, and the time that it takes to make.
MOST_PLOTS = 24
MOST_POINTS = 120_000
MOST_MEASURED_POINTS = 20_000
MOST_POINTS_READ = 30_000_000
FEWEST_IN_SERIES, MOST_IN_SERIES = 100, 1_000
POINTS_PER_ITEM = 8  # the room that a series or a worst element takes besides its points


class Plot(Struct, frozen=True):
    """One result in one load case, or readings that are set against none."""

    name: str
    case: int
    is_curve: bool
    unit: str
    x_unit: str


class PlotFrame(Struct, frozen=True):
    """What a plot has whichever designs it shows."""

    plot: Plot
    is_logarithmic: bool  # its horizontal axis
    measured: list[str]
    is_result: bool = True


class LimitLine(Struct, frozen=True):
    """A limit's bound in one plot."""

    limit: str
    plot: int
    series: DrawnPoints


class DesignCurves(Struct, frozen=True):
    """What the page has of one design's arrays."""

    series: dict[int, DrawnPoints]  # by plot
    lines: list[LimitLine]
    worst: dict[str, WorstElement]  # by limit


class PageCurves(Struct, frozen=True):
    """All that the page has of arrays. A plot goes by its place in `frames`."""

    frames: list[PlotFrame]
    measured: dict[str, DrawnPoints]
    designs: dict[int, DesignCurves]  # by id. One for which there is no room is left out
    left_out: list[str]  # the results and readings that have no plot


def read_curves(store: Store, spec: Spec, ids: list[int], sharing: int) -> PageCurves:
    """The curves of as many of these designs as fit. The first `sharing` share the room equally."""
    if store.arrays.is_empty():
        return PageCurves([], {}, {}, [])
    collector = CurveCollector(spec)
    designs = {}
    room = MOST_POINTS
    points_read = 0
    for id in ids:
        design = stored_design(store, id)
        arrays = store.arrays.read(design.arrays_of(0))
        designs[id] = collector.curves_of(design, arrays, MOST_POINTS // sharing)
        room -= _room_for(designs[id])
        points_read += sum(map(len, arrays.values()))
        if room <= 0 or points_read > MOST_POINTS_READ:
            break
    return collector.for_page(designs)


def _room_for(curves: DesignCurves) -> int:
    series = [*curves.series.values(), *(line.series for line in curves.lines)]
    return sum(len(each.y) for each in series) + POINTS_PER_ITEM * (len(series) + len(curves.worst))


class CurveCollector:
    """Gives each array a plot as the designs come, for as long as there are plots."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._limits = ArrayLimits(spec)
        self._pairs = set(_compared_names(spec))
        self._places: dict[Plot, int] = {}
        self._frames: list[PlotFrame] = []
        self._left_out: dict[str, None] = {}

    def curves_of(
        self, design: Evaluations, arrays: Mapping[str, DataPoints], room: int
    ) -> DesignCurves:
        """One design's part of the page, in about so many points."""
        worst, bounds = self._limits.of(design, arrays)
        plotted = {}
        for name, case, points in self._named_first(arrays):
            if (place := self._place_for(name, case, points)) is not None:
                plotted[name, case] = (place, points)
        bounds = [each for each in bounds if (each.array, each.case) in plotted]
        long_series = len(plotted) + sum(len(each.y) > 2 for each in bounds)
        room -= POINTS_PER_ITEM * (len(plotted) + 2 * len(bounds) + len(worst))
        most = min(max(room // max(1, long_series), FEWEST_IN_SERIES), MOST_IN_SERIES)
        series = {
            place: series_of(_axis_of(each), each.y, most) for place, each in plotted.values()
        }
        lines = [
            LimitLine(
                each.limit, plotted[each.array, each.case][0], series_of(each.x, each.y, most)
            )
            for each in bounds
        ]
        return DesignCurves(series, lines, worst)

    def _named_first(self, arrays: Mapping[str, DataPoints]) -> list[tuple[str, int, DataPoints]]:
        """Each array with its plain name and its case. Those that the problem names come first."""
        spec = self._spec
        by_case = [spec.in_case(place, arrays) for place in range(len(spec.cases))] or [{**arrays}]
        found = [(name, case, x) for case, own in enumerate(by_case) for name, x in own.items()]
        named = spec.reduced_names | spec.plain_results
        return sorted(found, key=lambda each: (each[0] not in named, each[0]))

    def _place_for(self, name: str, case: int, points: DataPoints) -> int | None:
        plot = _plot_of(name, case, points)
        if plot not in self._places:
            if len(self._frames) == MOST_PLOTS:
                cases = self._spec.cases
                self._left_out[cases[case].column(name) if cases else name] = None
                return None
            self._places[plot] = len(self._frames)
            readings = list(self._readings_for(name, case))
            self._frames.append(PlotFrame(plot, _has_log_axis(points), readings))
        return self._places[plot]

    def _readings_for(self, result: str, case: int) -> Iterator[str]:
        """The measured values that the problem sets against a result in one case."""
        spec = self._spec
        measured = dict(spec.measured)
        column = spec.cases[case].column if spec.cases else str
        for other in sorted(b for a, b in self._pairs if a in (result, column(result))):
            yield from [name for name in (column(other), other) if name in measured][:1]

    def for_page(self, designs: dict[int, DesignCurves]) -> PageCurves:
        """These designs' curves with all the readings, in plots of their own where need be."""
        frames = list(self._frames)
        left_out = list(self._left_out)
        drawn = {name for frame in frames for name in frame.measured}
        for name, points in self._spec.measured:
            if name in drawn:
                continue
            if len(frames) == MOST_PLOTS:
                left_out.append(name)
                continue
            drawn.add(name)
            plot = _plot_of(name, NO_CASE, points)
            frames.append(PlotFrame(plot, _has_log_axis(points), [name], is_result=False))
        most = min(MOST_MEASURED_POINTS // max(1, len(drawn)), MOST_IN_SERIES)
        measured = {}
        for name, points in self._spec.measured:
            if name in drawn:
                is_read = ~np.isnan(points.y)
                measured[name] = series_of(_axis_of(points)[is_read], points.y[is_read], most)
        return PageCurves(frames, measured, designs, left_out)


def _plot_of(name: str, case: int, points: DataPoints) -> Plot:
    return Plot(name, case, points.x is not None, points.unit, points.axis_unit)


def _has_log_axis(points: DataPoints) -> bool:
    return points.x is not None and is_logarithmic(points.x)


def _axis_of(points: DataPoints) -> Floats:
    return np.arange(1.0, len(points) + 1) if points.x is None else points.x


def _compared_names(spec: Spec) -> Iterator[tuple[str, str]]:
    """The pairs of names, both ways round, that a difference, a ratio or a limit sets side by side.

    Readings that are first scaled, as in `level - gauge / 100`, do not belong on the same axis.
    """
    nodes = [each.as_lists() for term in spec.terms.values() for each in term.arguments]
    for limit in spec.limits.values():
        nodes += [["Sub", c.low.as_lists(), c.high.as_lists()] for c in limit.all_comparisons]
    while nodes:
        if isinstance(node := nodes.pop(), list):
            operation, *parts = node
            nodes += parts
            if operation in ("Sub", "Div"):
                one, other = (whole_of(each, spec.terms) for each in _without_function(*parts))
                yield from ((one, other), (other, one))


def _without_function(one: Nested, other: Nested) -> tuple[Nested, Nested]:
    """`log(flow) - log(gauge)` compares `flow` with `gauge`."""
    match one, other:
        case [function, inner], [other_function, other_inner] if function == other_function:
            return inner, other_inner
    return one, other
