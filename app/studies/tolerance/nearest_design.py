"""Estimates the nearest design at which a trial's samples would meet the limits.

Each sample lies at an offset from the nominal design, and moves with it. All of them count, since a
move that mends the worst may make another worse. A few *critical* samples are evaluated again to
teach the limits' models: with each variable moved a little, and then around each estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from threadpoolctl import threadpool_limits

from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.server.storage.study import ToleranceStudy
from paretolab.studies.tolerance.limit_model import LimitModels, most_broken_first

# A probe moves a variable by this share of its spread, and at least by this share of its range.
PROBE_OF_SPREAD, PROBE_OF_RANGE = 0.25, 0.01
# Each step of the search on the models linearises each limit at so many of its worst samples.
MOST_STEPS, CUTS_PER_STEP = 30, 5
# A predicted excess below this counts as none. Where it cannot be avoided, it has this cost.
LEAST_EXCESS, EXCESS_COST = 1e-3, 1e3


class Cuts(NamedTuple):
    """Linearised limits: each has the excess `at_given` + `slopes` @ the move from that design."""

    slopes: Floats
    at_given: Floats

    def extended(self, move: Floats, excess: Floats, slopes: Floats) -> "Cuts":
        """With those of the worst samples after this move, and without any that prove wrong there.

        A cut may ask too much where its limit is not convex.
        """
        is_valid = self.at_given + self.slopes @ move <= excess.max() + LEAST_EXCESS
        worst = np.argsort(-excess, kind="stable")[:CUTS_PER_STEP]
        return Cuts(
            np.vstack([self.slopes[is_valid], slopes[worst]]),
            np.append(self.at_given[is_valid], excess[worst] - slopes[worst] @ move),
        )


class NearestDesign:
    """Its moves are those of the movable variables from the given design, in their own units."""

    def __init__(
        self, study: ToleranceStudy, spec: Spec, trial: Population, half_widths: Floats
    ) -> None:
        self._study = study
        self._spec = spec
        self._nominal = trial.X[0]
        self._half_widths = half_widths
        self._columns = [each.column for each in study.movable]
        self._scales = np.array([each.scale for each in study.movable])
        self._samples = samples = trial[~trial.lacks_objectives]
        excess = spec.excess(samples.G)
        worst = excess.argmax(axis=0)[most_broken_first(excess)]
        rows = np.resize([*dict.fromkeys(worst.tolist())], study.critical)
        self._critical = samples[rows]
        self.offsets = samples.X[rows] - self._nominal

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
        """The estimate, given the results around earlier ones. None if no move would help."""
        count = len(self.offsets)
        tried = np.vstack([self._nominal, corrections.X[::count] - self.offsets[0]])
        has_worked = np.append(True, ~corrections.lacks_objectives.reshape(-1, count).any(axis=1))
        latest = tried[has_worked][-1]
        if not has_worked[-1]:  # go half as far
            return self._design_at(self._move_to((latest + tried[-1]) / 2))
        others = join([probes, corrections])
        others = others[~others.lacks_objectives]
        # Threads would split sums differently, and a resumed study could take other steps.
        with threadpool_limits(1), np.errstate(over="ignore"):
            limits = LimitModels.fit(self._spec, self._study.movable, self._samples, others)
            design = self._cheapest(limits, latest, self._costs(probes))
        return None if (design == self._nominal).all() else design

    def _costs(self, probes: Population) -> Floats:
        """Of moves up and of moves down: each itself, and the shares of objectives it loses."""
        probes = probes[: 2 * len(self._columns)]
        lacking = np.flatnonzero(probes.lacks_objectives)
        probes = probes.replaced(lacking, self._critical[np.zeros_like(lacking)])
        lower = probes[::2]
        higher = probes[1::2]
        spans = (higher.X - lower.X)[:, self._columns].diagonal() / self._scales
        slopes = (higher.F - lower.F).T / np.where(spans > 0, spans, np.inf)
        # An objective near 0 is measured by what a tenth of the ranges would do to it.
        sizes = np.maximum(abs(self._critical.F[0]), abs(slopes).sum(axis=1) / 10)
        slopes /= np.where(sizes > 0, sizes, 1)[:, None]
        return np.asarray(1 + np.hstack([slopes, -slopes]).clip(0).sum(axis=0))

    def _cheapest(self, limits: LimitModels, design: Floats, costs: Floats) -> Floats:
        """On the models, by Kelley's cutting planes, beginning at this design."""
        kept = [Cuts(np.zeros((0, len(self._columns))), np.zeros(0)) for _ in limits.models]
        tried: dict[bytes, tuple[float, Floats]] = {}
        while kept and len(tried) < MOST_STEPS and design.tobytes() not in tried:
            move = self._move_to(design)
            (X, stretch) = self._around(design, limits.samples)
            most_excess = 0.0
            for place, (model, old) in enumerate(zip(limits.models, kept, strict=True)):
                excess, slopes = model(X)
                most_excess = max(most_excess, excess.max())
                kept[place] = old.extended(move, excess, (slopes * stretch)[:, self._columns])
            cost = costs @ (np.append(move, -move).clip(0) / np.tile(self._scales, 2))
            cost += EXCESS_COST * max(0, most_excess - LEAST_EXCESS)
            tried[design.tobytes()] = (cost, design)
            cuts = Cuts(*map(np.concatenate, zip(*kept, strict=True)))
            design = self._design_at(self._solved(cuts, costs))
        return min(tried.values(), key=lambda each: each[0], default=(0, design))[1]

    def _around(self, design: Floats, samples: Floats) -> tuple[Floats, Floats]:
        """The samples, moved to this design, and how far each of their values moves with it."""
        relative = [each.column for each in self._study.deviations if each.is_relative]
        relative = [column for column in relative if self._nominal[column]]
        stretch = np.ones(samples.shape)
        stretch[:, relative] = samples[:, relative] / self._nominal[relative]
        bounds = np.array([(each.lower, each.upper) for each in self._spec.variables]).T
        return (samples + stretch * (design - self._nominal)).clip(*bounds), stretch

    def _solved(self, cuts: Cuts, costs: Floats) -> Floats:
        """The cheapest move that meets the cuts, or else comes nearest to that."""
        movable = self._study.movable
        given = self._study.design[self._columns]
        units = np.array([each.step or each.scale for each in movable])
        down = (given - [each.lower for each in movable]) / units
        up = ([each.upper for each in movable] - given) / units
        # The unknowns are the moves up, the moves down, and the excess that is left.
        # Moves are in steps where a variable has them.
        rows = cuts.slopes * units
        is_stepped = [bool(each.step) for each in movable]
        found = milp(
            np.append(np.tile(units / self._scales, 2) * costs, EXCESS_COST),
            constraints=LinearConstraint(
                np.hstack([rows, -rows, -np.ones((len(rows), 1))]), ub=-cuts.at_given
            ),
            integrality=[*is_stepped, *is_stepped, False],
            bounds=Bounds(0, np.concatenate([up, down, [np.inf]]) + 1e-9),
        )
        if not found.success:
            return self._move_to(self._nominal)
        moves_up, moves_down = np.split(found.x[:-1], 2)
        return np.asarray((moves_up - moves_down) * units)

    def _move_to(self, design: Floats) -> Floats:
        return np.asarray((design - self._study.design)[self._columns])

    def _design_at(self, move: Floats) -> Floats:
        design = self._study.design.copy()
        values = design[self._columns] + move
        for each, value in zip(self._study.movable, values.tolist(), strict=True):
            if each.step:
                value = each.lower + each.step * round((value - each.lower) / each.step)
            if abs(value - design[each.column]) > 1e-9 * each.scale:
                design[each.column] = np.clip(float(f"{value:.12g}"), each.lower, each.upper)
        return design
