"""Improves designs by gradient steps on the surrogate, each within its own trust region.

Each design minimises one objective, while the others stay below its targets and the constraints
hold. A step is the nearest to steepest descent that meets the linearised limits. Where it cannot
meet them, it goes towards them, which is how a feasible design is first found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretolab.common.algorithms.surrogate.by_case import CombinedOutput
from paretolab.common.algorithms.surrogate.features import Encoder, Features
from paretolab.common.algorithms.surrogate.gaussian_process import GaussianProcess
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.algorithms.surrogate.predictor import USUAL, Surrogate
from paretolab.common.problem.admissible.plane import Plane
from paretolab.common.problem.admissible.projection import Projection
from paretolab.common.util.arrays import Floats, Indices, Mask

STEPS = 9
SWEEPS = 3
FIRST_STEP, LAST_STEP = 0.5, 0.05  # of the trust region's radius
# Every design descends on functions of its own, drawn with these shares of the posterior's spread.
# So a batch differs where the surrogate is unsure, and teaches it most there. The objectives' share
# falls between these radii, since a long step loses more by a wrong direction.
RADII = (0.02, 0.06)
OBJECTIVE_SPREADS = (1.4, 0.5)
CONSTRAINT_SPREAD = 0.25
# Along a limit only part of the gradient is left, and a step may lengthen that this many times.
MOST_GAIN = 30
# The share of its slope with which a variable counts while it presses on a bound.
PRESSING = 0.03
TINY = 1e-100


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

    paths: Callable[[Features, Floats], tuple[Floats, Floats]]  # as `Paths` are called
    bounds: Floats  # warped
    is_minimised: Mask
    is_equality: bool = False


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
    steps = Steps(limits, len(origin))
    for share in np.geomspace(FIRST_STEP, LAST_STEP, STEPS):
        rows = encode.of_points(points)
        log_slopes = encode.log_slopes(points)
        found = [limit.paths(rows, log_slopes) for limit in limits]
        linearised = [(values, slopes * units) for values, slopes in found]
        moved += steps.next(linearised, share * reach, lowest - moved, highest - moved)
        moved = _at_most(moved, reach)
        points[:, :size] = np.clip(origin + moved * units, -0.5, 0.5)
    return encode.moved(starts.X, points)


class Steps:
    """Solves each step's quadratic programme by sweeping over its multipliers (Hildreth's method).

    They carry over from step to step, so a few sweeps will do.
    """

    def __init__(self, limits: list[OutputLimit], count: int) -> None:
        self._limits = limits
        self._multipliers = np.zeros((len(limits), count))
        self._gain = np.ones(count)

    def next(
        self, linearised: list[tuple[Floats, Floats]], length: Floats, down: Floats, up: Floats
    ) -> Floats:
        """Steps of at most `length`, within `down` and `up`, from the limits' values and slopes."""
        normals = []
        excesses = []
        force = np.zeros_like(down)
        for limit, multipliers, (values, slopes) in zip(
            self._limits, self._multipliers, linearised, strict=True
        ):
            is_pressing = np.where(slopes > 0, down >= 0, up <= 0)
            steepness = _lengths(np.where(is_pressing, PRESSING * slopes, slopes))
            normals.append(slopes / steepness[:, None])
            least = -length if limit.is_equality else -np.inf
            excesses.append(np.clip((values - limit.bounds) / steepness, least, length))
            force += (limit.is_minimised + multipliers)[:, None] * normals[-1]
        scale = self._gain * length
        for _ in range(SWEEPS):
            for limit, multipliers, normal, excess in zip(
                self._limits, self._multipliers, normals, excesses, strict=True
            ):
                step = np.minimum(np.maximum(-scale[:, None] * force, down), up)
                change = (excess + np.einsum("ij,ij->i", normal, step)) / scale
                if not limit.is_equality:
                    change = np.maximum(change, -multipliers)
                multipliers += change
                force += change[:, None] * normal
        step = np.clip(-scale[:, None] * force, down, up)
        self._gain = np.clip(self._gain * np.clip(length / _lengths(step), 0.3, 2), 1, MOST_GAIN)
        return _at_most(step, length)


def _limits(surrogate: Surrogate, starts: Starts, rng: np.random.Generator) -> list[OutputLimit]:
    count = len(starts.X)
    limits = []
    spreads = np.interp(starts.radii, RADII, OBJECTIVE_SPREADS)
    for column, output in enumerate(surrogate.objectives):
        is_minimised = starts.minimised == column
        if isinstance(output, CombinedOutput):
            bounds = np.where(is_minimised, np.inf, starts.targets[:, column])
            limits.append(OutputLimit(output.paths(spreads, rng), bounds, is_minimised))
        elif process := output.process:
            lowest, highest = process.warp.inverse(np.array(process.range))
            with np.errstate(divide="ignore", invalid="ignore"):  # at the warp's origin
                targets = process.warp(np.clip(starts.targets[:, column], lowest, highest))
            bounds = np.where(is_minimised, np.inf, np.fmax(targets, process.range[0]))
            limits.append(OutputLimit(Paths(process, spreads, rng), bounds, is_minimised))
    rows = surrogate.encode(starts.X)
    for output, tolerance in surrogate.constraints:
        if process := output.process:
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
            return np.einsum("ij,ij->i", rows.points[:, : slopes.shape[1]] - origin, slopes), slopes

        return OutputLimit(distances, np.zeros(len(X)), np.zeros(len(X), bool), is_equality=True)

    return [*map(limit, plane.normals)]


def _units(processes: list[GaussianProcess], size: int) -> Floats:
    """The units in which the trust region is round. They are short where an output changes fast."""
    lengths = np.min([process.lengths[:size] for process in processes], axis=0)
    return np.asarray(np.sqrt(np.clip(lengths / np.exp(np.log(lengths).mean()), 0.1, 10)))


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)) + TINY)


def _at_most(rows: Floats, lengths: Floats) -> Floats:
    return np.asarray(rows * np.minimum(1, lengths / _lengths(rows))[:, None])
