"""Estimates the nearest design at which a trial's worst samples would meet the limits.

Each of those *critical* samples lies at an offset from the nominal design, and moves with it. The
limits' slopes are measured there, since they may be quite different at the nominal design. Each
estimate that is then evaluated brings them up to date (Broyden's method).
"""

from collections.abc import Callable

import numpy as np

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.server.storage.study import ToleranceStudy

# Beyond the worst sample, since the next trial has other ones: a share of the samples' range.
MARGIN = 0.02
# A probe moves a variable by this share of its spread, and at least by this share of its range.
PROBE_OF_SPREAD, PROBE_OF_RANGE = 0.25, 0.01


class NearestDesign:
    """Its points are the movable variables' values, as shares of their scales."""

    def __init__(
        self, study: ToleranceStudy, spec: Spec, trial: Population, half_widths: Floats
    ) -> None:
        self._study, self._spec, self._nominal = study, spec, trial.X[0]
        self._half_widths = half_widths
        self._columns = [each.column for each in study.movable]
        self._scales = np.array([each.scale for each in study.movable])
        samples = trial[~trial.lacks_objectives]
        excess = spec.excess(samples.G)
        worst, self._ranges = excess.max(axis=0), np.ptp(excess, axis=0)
        # The limits that are broken most, for how much they vary, have the first say.
        order = np.argsort(-worst / np.where(self._ranges > 0, self._ranges, np.inf), kind="stable")
        rows = np.resize([*dict.fromkeys(excess.argmax(axis=0)[order].tolist())], study.critical)
        self._critical, self.offsets = samples[rows], samples.X[rows] - self._nominal
        # Each limit is followed at the critical sample at which it is worst.
        self._followed_at = excess[rows].argmax(axis=0)
        self._room = worst - excess[rows].max(axis=0) + MARGIN * self._ranges

    def probes(self) -> Floats:
        """For each critical sample and movable variable: with that a little lower, and higher."""
        moved = np.tile(self._nominal, (len(self._columns), 2, 1))
        for pair, each in zip(moved, self._study.movable, strict=True):
            move = max(
                PROBE_OF_SPREAD * self._half_widths[each.column], PROBE_OF_RANGE * each.scale
            )
            move = each.step * np.ceil(move / each.step) if each.step else move
            values = self._nominal[each.column] + np.array([-move, move])
            pair[:, each.column] = values.clip(each.lower, each.upper)
        return np.vstack([moved.reshape(-1, len(offset)) + offset for offset in self.offsets])

    def after(self, probes: Population, corrections: Population) -> Floats | None:
        """The estimate, given the results of the earlier ones. None if the slopes allow none."""
        count, given = len(self.offsets), self._points(self._study.design)
        latest, slopes, at_given = [], [], []
        for place, offset in enumerate(self.offsets):
            own, last = self._limit_slopes(place, probes, corrections[place::count])
            latest.append(self._points(last.X[0] - offset))
            slopes.append(own)
            at_given.append(self._spec.excess(last.G)[0] + own @ (given - latest[-1]))
        if len(lacking := np.flatnonzero(corrections.lacks_objectives[-count:])):  # go half as far
            tried = self._points(corrections.X[-count:] - self.offsets)[lacking[0]]
            return self._design_at((latest[lacking[0]] + tried) / 2)
        followed = (self._followed_at, np.arange(len(self._room)))
        points = self._solved(
            np.array(slopes)[followed], np.array(at_given)[followed], self._costs(probes)
        )
        if points is None:
            return self._design_at(latest[0]) if corrections else None
        return self._design_at(points)

    def _points(self, X: Floats) -> Floats:
        return np.asarray(X[..., self._columns] / self._scales)

    def _slopes(
        self, place: int, probes: Population, results: Callable[[Population], Floats]
    ) -> Floats:
        """At one critical sample, a row for each result. It stands in for a probe without any."""
        size = 2 * len(self._columns)
        probes = probes[place * size : (place + 1) * size]
        lacking = np.flatnonzero(probes.lacks_objectives)
        probes = probes.replaced(lacking, self._critical[np.full_like(lacking, place)])
        lower, higher = probes[::2], probes[1::2]
        spans = (self._points(higher.X) - self._points(lower.X)).diagonal()
        return np.asarray((results(higher) - results(lower)).T / np.where(spans > 0, spans, np.inf))

    def _limit_slopes(
        self, place: int, probes: Population, corrections: Population
    ) -> tuple[Floats, Population]:
        """Brought up to date, with the latest evaluation there that has results."""
        excess, latest = self._spec.excess, self._critical[place : place + 1]
        slopes = self._slopes(place, probes, lambda designs: excess(designs.G))
        for row in np.flatnonzero(~corrections.lacks_objectives):
            tried = corrections[row : row + 1]
            step = self._points(tried.X[0]) - self._points(latest.X[0])
            if step @ step > 1e-18:
                surprise = (excess(tried.G) - excess(latest.G))[0] - slopes @ step
                slopes += np.outer(surprise, step / (step @ step))
            latest = tried
        return slopes, latest

    def _costs(self, probes: Population) -> Floats:
        """Of moves up and of moves down: each itself, and the shares of objectives it loses."""
        slopes = self._slopes(0, probes, lambda designs: designs.F)
        # An objective near 0 is measured by what a tenth of the ranges would do to it.
        sizes = np.maximum(abs(self._critical.F[0]), abs(slopes).sum(axis=1) / 10)
        slopes /= np.where(sizes > 0, sizes, 1)[:, None]
        return np.asarray(1 + np.hstack([slopes, -slopes]).clip(0).sum(axis=0))

    def _solved(self, slopes: Floats, at_given: Floats, costs: Floats) -> Floats | None:
        """The cheapest point that meets the linearised limits."""
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        movable, given = self._study.movable, self._study.design[self._columns]
        units = np.array([each.step or each.scale for each in movable])
        down = (given - [each.lower for each in movable]) / units
        up = ([each.upper for each in movable] - given) / units
        # The unknowns are the moves up and the moves down, in steps where a variable has them.
        per_unit, sizes = units / self._scales, np.where(self._ranges > 0, self._ranges, 1)
        rows = slopes * per_unit / sizes[:, None]
        found = milp(
            np.tile(per_unit, 2) * costs,
            constraints=LinearConstraint(
                np.hstack([rows, -rows]), ub=-(at_given + self._room) / sizes
            ),
            integrality=np.tile([bool(each.step) for each in movable], 2),
            bounds=Bounds(0, np.append(up, down) + 1e-9),
        )
        if not found.success:
            return None
        moves_up, moves_down = np.split(found.x, 2)
        return np.asarray((given + (moves_up - moves_down) * units) / self._scales)

    def _design_at(self, points: Floats) -> Floats:
        design = self._study.design.copy()
        for each, value in zip(self._study.movable, (points * self._scales).tolist(), strict=True):
            if each.step:
                value = each.lower + each.step * round((value - each.lower) / each.step)
            if abs(value - design[each.column]) > 1e-9 * each.scale:
                design[each.column] = np.clip(float(f"{value:.12g}"), each.lower, each.upper)
        return design
