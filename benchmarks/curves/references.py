"""Reference fronts and best values, from scipy's local searches and pymoo's NSGA-II alone."""

import numpy as np
from forms import Calibration, Definition, Sizing
from quality import evenly_spaced
from quality_peers import run_peer
from scipy.optimize import least_squares, minimize

from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.pruning import scaled, tilted
from paretolab.common.util.arrays import Floats

STARTS, WEIGHTS, NSGA2_RUN = 60, 60, 10_000
ITERATIONS = 100


class Search:
    """Local searches in the unit cube, which keep every feasible design that they try."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        # Lowering the worst stops at its aim, so it aims this share of the front beyond the least.
        self.reach = 0.1 if isinstance(definition, Sizing) else 0.0
        self.points: list[Floats] = []
        self.values: list[list[float]] = []

    def results(self, point: Floats) -> dict:
        """Simulate a point, and keep it if it is feasible."""
        point = np.clip(point, 0, 1)
        results = self.definition.results(point)
        F, G = self.definition.fold(results)
        if max(G, default=0) <= 0:
            self.points.append(point)
            self.values.append(F)
        return results

    def descend(self, start: Floats, share: float) -> None:
        """Search for the place on the front where the first objective has this share of the say."""
        if isinstance(self.definition, Calibration):
            self._fit(self.definition, start, share)
        elif isinstance(self.definition, Sizing):
            self._lower_the_worst(self.definition, start, share)

    def best(self, share: float) -> Floats:
        """The kept point from which to search for that place."""
        aim, weights = self._weighing(share)
        return self.points[((self.values - aim) * weights).max(axis=1).argmin()]

    def _weighing(self, share: float) -> tuple[Floats, Floats]:
        """The objectives to aim at, and weights that allow for the extent of the front."""
        F = np.array(self.values)
        if F.shape[1] == 1:
            return F.min(axis=0), np.ones(1)
        front = without_tails(F)
        extent = np.ptp(front if len(front) > 1 else F, axis=0)
        return front.min(axis=0) - self.reach * extent, np.array([share, 1 - share]) / extent

    def _fit(self, definition: Calibration, start: Floats, share: float) -> None:
        aim, weights = self._weighing(share)

        # scipy's steps are relative, so the cube is moved away from 0.
        def residuals(moved: Floats) -> Floats:
            errors = definition.residuals(self.results(moved - 1))
            # Near the front, these weights on the squares act as `weights` on their roots.
            factors = np.sqrt(weights / aim / [len(each) for each in errors])
            return np.concatenate([f * each for f, each in zip(factors, errors, strict=True)])

        step = definition.step
        least_squares(residuals, start + 1, bounds=(1, 2), diff_step=step, max_nfev=ITERATIONS)

    def _lower_the_worst(self, definition: Sizing, start: Floats, share: float) -> None:
        """A last variable is a ceiling over every weighted element, which makes it all smooth."""
        aim, weights = self._weighing(share)

        def slack(extended: Floats) -> Floats:
            results, ceiling = self.results(extended[:-1]), extended[-1]
            objectives = zip(definition.objectives.values(), aim, weights, strict=True)
            rooms = [ceiling - w * (elements(results) - low) for elements, low, w in objectives]
            # The margin makes the search end on the feasible side.
            rooms += [-elements(results) - 1e-6 for elements in definition.limits.values()]
            return np.hstack(rooms)

        F, _ = definition.fold(self.results(start))
        minimize(
            lambda extended: extended[-1],
            np.append(start, np.max((F - aim) * weights)),
            method="SLSQP",
            bounds=[(0, 1)] * len(start) + [(None, None)],
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": ITERATIONS, "eps": definition.step},
        )


def without_tails(F: Floats) -> Floats:
    """The front of two objectives, less the points that win in one only by a rounding error."""
    F = F[non_dominated(F)]
    return F[non_dominated(tilted(scaled(F), 1e-3))]


def reference_front(definition: Definition) -> Floats:
    """The best of searches from random starts, and for two objectives of two sweeps and NSGA-II.

    With one objective it has one row.
    """
    rng, search = np.random.default_rng(201), Search(definition)
    size = len(definition.variables)
    while len(search.values) < 20:
        search.results(rng.random(size))
    for share in rng.permutation(np.linspace(0.01, 0.99, STARTS)):
        search.descend(rng.random(size), share)
    if len(search.values[0]) == 1:
        return np.min(search.values, axis=0, keepdims=True)
    # The shares crowd towards the ends, where the front is flat.
    shares = (1 - np.cos(np.linspace(0.05, np.pi - 0.05, 2 * WEIGHTS))) / 2
    for share in [*shares[::2], *shares[::-2]]:
        search.descend(search.best(share), share)
    [evolved] = run_peer("NSGA-II", definition.folded(), [NSGA2_RUN], seed=201)
    return evenly_spaced(without_tails(np.vstack([search.values, evolved])), 300)
