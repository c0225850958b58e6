"""Improves designs by gradient steps on the surrogate, each within its own trust region.

Each design minimises one objective, while the others stay below its targets and the constraints
hold.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from paretolab.common.algorithms.surrogate.composite.output import CompositeOutput
from paretolab.common.algorithms.surrogate.features import Encoder, Features
from paretolab.common.algorithms.surrogate.gaussian_process import Kernel
from paretolab.common.algorithms.surrogate.output import HUGE
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.algorithms.surrogate.predictor import USUAL, Surrogate
from paretolab.common.algorithms.surrogate.steps import LocalLimit, NewtonSteps, Steps, at_most
from paretolab.common.problem.admissible.plane import Plane
from paretolab.common.problem.admissible.projection import Projection
from paretolab.common.util.arrays import Floats, Indices, Mask, row_dots

# Every design descends on functions of its own, drawn with these shares of the posterior's spread.
# So a batch differs where the surrogate is unsure, and teaches it most there. The objectives' share
# falls between these radii, since a long step loses more by a wrong direction.
RADII = (0.02, 0.06)
OBJECTIVE_SPREADS = (1.4, 0.5)
CONSTRAINT_SPREAD = 0.25
# On a model of parts all descents follow the mean, so those along a limit would all end just beyond
# it. They keep the margin by which their ends will be judged, and this share of a step besides.
STEP_MARGIN = 0.2
# Newton's steps take time for each design, variable and modelled value. This bounds their product,
# for each output that is predicted from its parts.
MOST_SLOPES = 80_000
FEWEST_NEWTON_DESCENTS = 10


@dataclass(frozen=True)
class Starts:
    """Designs to descend from, and what each is to achieve."""

    X: Floats
    minimised: Indices  # the objective
    targets: Floats  # for the other objectives
    radii: Floats  # the most that it may move: the root mean square, in the variables' ranges


@dataclass(frozen=True)
class OutputLimit:
    """An output that the descents keep below their `bounds`, or at them, or that some minimise."""

    model: CompositeOutput | Callable[[Features, Floats], tuple[Floats, Floats]]  # such as `Paths`
    bounds: Floats  # warped
    is_minimised: Mask
    is_equality: bool = False
    keeps_margin: bool = False  # as a constraint that is predicted from its parts does

    def near(self, rows: Features, log_slopes: Floats, units: Floats, steps: Floats) -> LocalLimit:
        """Its form at these rows, for steps of these lengths in these units."""
        roles = (self.is_minimised, self.is_equality)
        if not isinstance(self.model, CompositeOutput):
            values, slopes = self.model(rows, log_slopes)
            return LocalLimit(values - self.bounds, slopes * units, *roles)
        with np.errstate(all="ignore"):
            found = self.model.expansion(rows, log_slopes, units, steps)
            curvature = found.curvature(np.ones(found.values.shape))
        excess = _where_defined(found.values[:, 0]) - self.bounds
        slopes = _where_defined(found.slopes[..., 0].T)
        if self.keeps_margin:
            cautious, mean = self.model.lower_bounds(rows, [USUAL.caution, 0.0])
            excess += mean - cautious + STEP_MARGIN * steps * np.linalg.norm(slopes, axis=1)
        return LocalLimit(excess, slopes, *roles, _where_defined(curvature))


def _where_defined(values: Floats | float) -> Floats:
    return np.where(np.abs(values) < HUGE, values, 0.0)


def most_descents(surrogate: Surrogate) -> int:
    """How many there is time for, with Newton's steps."""
    values = np.mean([each.width for each in surrogate.composites])
    size = len(surrogate.encode.numbers)
    # Solving a step takes about as long as so many further values would.
    return max(FEWEST_NEWTON_DESCENTS, int(MOST_SLOPES / max(1, size * (values + size))))


def descend(
    surrogate: Surrogate,
    starts: Starts,
    rng: np.random.Generator,
    projection: Projection | None = None,
) -> Floats:
    """The designs at which the descents end. Choices stay as they are."""
    encode = surrogate.encode
    size = len(surrogate.encode.numbers)
    outputs = [*surrogate.objectives, *(output for output, _ in surrogate.constraints)]
    processes = [process for output in outputs for process in output.processes]
    if not size or not processes:
        return starts.X
    limits = _limits(surrogate, starts, rng)
    units = _units(processes, size)
    points = encode(starts.X).points
    origin = points[:, :size].copy()
    reach = starts.radii * np.sqrt(size)
    lowest, highest = (-0.5 - origin) / units, (0.5 - origin) / units
    if projection:
        is_held = projection.held(starts.X, rng)[:, encode.numbers]
        lowest, highest = np.where(is_held, 0.0, lowest), np.where(is_held, 0.0, highest)
        limits += _equalities(projection.plane, encode, starts.X)
    moved = np.zeros_like(origin)
    steps = (NewtonSteps if surrogate.composites else Steps)(len(limits), len(origin))
    for share in steps.lengths:
        rows = encode.of_points(points)
        log_slopes = encode.log_slopes(points)
        length = share * reach
        room = (length, lowest - moved, highest - moved)
        local = [each.near(rows, log_slopes, units, length).normalised(*room) for each in limits]
        moved = at_most(moved + steps.next(local, *room), reach)
        points[:, :size] = np.clip(origin + moved * units, -0.5, 0.5)
    return encode.moved(starts.X, points)


def _limits(surrogate: Surrogate, starts: Starts, rng: np.random.Generator) -> list[OutputLimit]:
    count = len(starts.X)
    limits = []
    spreads = np.interp(starts.radii, RADII, OBJECTIVE_SPREADS)
    for column, output in enumerate(surrogate.objectives):
        is_minimised = starts.minimised == column
        if isinstance(output, CompositeOutput):
            bounds = np.where(is_minimised, np.inf, starts.targets[:, column])
            limits.append(OutputLimit(output, bounds, is_minimised))
        elif process := output.process:
            lowest, highest = process.warp.inverse(np.array(process.range))
            with np.errstate(divide="ignore", invalid="ignore"):  # at the warp's origin
                targets = process.warp(np.clip(starts.targets[:, column], lowest, highest))
            bounds = np.where(is_minimised, np.inf, np.fmax(targets, process.range[0]))
            limits.append(OutputLimit(Paths(process, spreads, rng), bounds, is_minimised))
    rows = surrogate.encode(starts.X)
    for output, tolerance in surrogate.constraints:
        if isinstance(output, CompositeOutput):
            limit = OutputLimit(output, np.zeros(count), np.zeros(count, bool), keeps_margin=True)
            limits.append(limit)
        elif process := output.process:
            is_equality = tolerance is not None
            margins = np.zeros(count) if is_equality else USUAL.caution * process.predict(rows)[1]
            paths = Paths(process, np.full(count, CONSTRAINT_SPREAD), rng)
            bounds = process.warp(np.zeros(1)) - margins
            limits.append(OutputLimit(paths, bounds, np.zeros(count, bool), is_equality))
    return limits


def _equalities(plane: Plane, encode: Encoder, X: Floats) -> list[OutputLimit]:
    """The limits that keep descents from these designs within the plane."""
    origin = encode(X).points[:, : len(encode.numbers)]

    def limit(normal: Floats) -> OutputLimit:
        by_value = np.zeros(X.shape)
        by_value[:, plane.columns] = normal / plane.ranges
        slopes = by_value[:, encode.numbers] * encode.value_slopes(X)

        def distances(rows: Features, _: Floats) -> tuple[Floats, Floats]:
            return row_dots(rows.points[:, : slopes.shape[1]] - origin, slopes), slopes

        return OutputLimit(distances, np.zeros(len(X)), np.zeros(len(X), bool), is_equality=True)

    return [*map(limit, plane.normals)]


def _units(processes: Sequence[Kernel], size: int) -> Floats:
    """The units in which the trust region is round. They are short where an output changes fast."""
    lengths = np.min([process.lengths[:size] for process in processes], axis=0)
    return np.asarray(np.sqrt(np.clip(lengths / np.exp(np.log(lengths).mean()), 0.1, 10)))
