"""Models each load case by itself. Each is often smooth, where their worst has kinks."""

import numpy as np

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.algorithms.surrogate.output import Output
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.pareto.population import Population
from paretolab.common.problem.cases import COMBINATIONS, ByCase, CaseValues
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices

MOST_PARTS = 6  # of an objective. Further cases share one process
# A descent follows every case within about this share of the objective's deviation from the worst.
SOFTNESS = 0.02


def objective_parts(spec: Spec, designs: Population) -> list[ByCase | None]:
    """For each objective as it is minimised, the cases to model. None if it is to be whole."""
    if not spec.cases:
        return [None] * len(spec.objectives)
    values, found = CaseValues.of(spec, designs), list[ByCase | None]()
    for objective, y in zip(spec.objectives, designs.F.T, strict=True):
        if (parts := values.by_case(objective)) and objective.maximised:
            parts = ByCase(-parts.values, {"max": "min", "min": "max"}.get(parts.how, parts.how))
        # While only constraints can guide, the objectives are stand-ins.
        is_real = parts and np.allclose(parts.combined(), y, rtol=1e-9, atol=0)
        found.append(_fewer(parts) if parts and is_real and len(parts.values) > 1 else None)
    return found


def _fewer(parts: ByCase) -> ByCase | None:
    if len(parts.values) <= MOST_PARTS:
        return parts
    if (governing := parts.governing) is None:  # a sum is as smooth as its terms
        return None
    order = np.argsort(-np.bincount(governing, minlength=len(parts.values)), kind="stable")
    rest = ByCase(parts.values[order[MOST_PARTS - 1 :]], parts.how).combined()
    return ByCase(np.vstack([parts.values[order[: MOST_PARTS - 1]], rest]), parts.how)


def constraint_parts(spec: Spec, designs: Population) -> tuple[Floats, list[float | None]]:
    """A column for each constraint, or for each case in which it must hold; and tolerances."""
    if not (spec.cases and spec.constraints):
        return designs.G, [each.tolerance for each in spec.constraints]
    values, columns, tolerances = CaseValues.of(spec, designs), [], []
    for constraint, whole in zip(spec.constraints, designs.G.T, strict=True):
        parts, own = values.by_case(constraint), [whole]
        is_worst = parts and parts.how not in ("mean", "sum", "min")
        if parts and is_worst and np.isfinite(parts.values[:, ~designs.lacks_objectives]).all():
            own = list(parts.values)
        columns += own
        tolerances += [constraint.tolerance] * len(own)
    return np.column_stack(columns), tolerances


class CombinedOutput:
    """Predicts an objective from a process for each case. It can stand in for an `Output`."""

    def __init__(
        self, rows: Features, parts: ByCase, fitted: Indices, variable_of: Indices
    ) -> None:
        self._parts = [Output(rows, y, fitted, variable_of, False) for y in parts.values]
        self._how, self._softness = parts.how, SOFTNESS * float(parts.combined().std()) + 1e-100
        self.left_out = self._combined([each.left_out for each in self._parts])
        self.processes = [process for each in self._parts for process in each.processes]

    def _combined(self, values: list[Floats]) -> Floats:
        return np.asarray(COMBINATIONS[self._how](values, axis=0))

    def resolve_detail(self) -> None:
        """As `Output.resolve_detail`, for each case."""
        for each in self._parts:
            each.resolve_detail()

    def lower_bounds(self, rows: Features, deviations: list[float]) -> Floats:
        """As `Output.lower_bounds`. A design that surprises in one case is taken to in all."""
        return self._combined([each.lower_bounds(rows, deviations) for each in self._parts])

    def paths(self, spreads: Floats, rng: np.random.Generator) -> "CombinedPaths":
        """Functions that are drawn from the cases' processes, and combined."""
        parts = [
            (each.process, Paths(each.process, spreads, rng))
            if each.process
            else float(each.left_out[0])
            for each in self._parts
        ]
        return CombinedPaths(parts, self._how, self._softness)


class CombinedPaths:
    """Like `Paths`, but in the objective's own units. A case that never varies is a number."""

    def __init__(
        self, parts: list[tuple[GaussianProcess, Paths] | float], how: str, softness: float
    ) -> None:
        self._parts, self._how, self._softness = parts, how, softness

    def __call__(self, rows: Features, log_slopes: Floats) -> tuple[Floats, Floats]:
        """Each path's value at its row, and its slopes along the numeric variables."""
        values, slopes = (
            np.zeros((len(self._parts), len(log_slopes))),
            np.zeros((len(self._parts), *log_slopes.shape)),
        )
        for place, part in enumerate(self._parts):
            if isinstance(part, float):
                values[place] = part
                continue
            process, paths = part
            warped, warped_slopes = paths(rows, log_slopes)
            values[place] = process.warp.inverse(np.clip(warped, *process.range))
            slopes[place] = warped_slopes * process.warp.inverse_slopes(values[place])[:, None]
        combined = COMBINATIONS[self._how](values, axis=0)
        weights = np.ones(values.shape)
        if self._how in ("max", "min"):  # following the worst alone would zigzag along a kink
            weights = np.exp(-abs(values - combined) / self._softness)
        if self._how != "sum":
            weights /= weights.sum(axis=0)
        return combined, (weights[..., None] * slopes).sum(axis=0)
