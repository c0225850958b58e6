"""Predicts a design's objectives and constraints, and whether it can be evaluated at all."""

import numpy as np
from msgspec.structs import astuple, replace

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.features import Encoder
from paretolab.common.algorithms.surrogate.output import HUGE, Output
from paretolab.common.algorithms.surrogate.warping import penalties
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Status
from paretolab.common.util.arrays import Floats, Indices, Mask

# Predictions draw on the first number of designs, and hyperparameters on the second.
TRAINING_ROWS, FITTED_ROWS = 240, 100
FEWEST_ROWS, RECENT_ROWS = 3, 30
# Further constraints share one process, for the worst of them.
MOST_CONSTRAINTS = 12
# Objectives are predicted this many deviations better than their means, which explores.
OPTIMISM = 0.3


class Predictions(Population, frozen=True, eq=False):
    """`G` and `outputs` are empty, and `violation` includes the expectation of a failure."""

    chance: Floats  # that a design works and is feasible

    @property
    def population(self) -> Population:
        return Population(*astuple(self)[:-1])


class Surrogate:
    @classmethod
    def fit(
        cls, spec: Spec, space: Space, known: Population, rng: np.random.Generator
    ) -> "Surrogate | None":
        """`known` is in the order of evaluation. None if there is too little to learn from."""
        usable = ~known.lacks_objectives
        if usable.sum() < FEWEST_ROWS and not known.feasible.any():  # only constraints can guide
            usable = np.asarray(np.isfinite(known.G).all(axis=1)) & ~known.failed
            status = np.where(usable, Status.OK.value, known.status)
            known = replace(known, F=np.where(usable[:, None], 0.0, known.F), status=status)
        if usable.any():
            for column in np.hstack([known.F, known.G]).T:
                usable[usable] = ~penalties(column[usable])
        can_learn = usable.sum() >= FEWEST_ROWS and len(space.free)
        return cls(spec, space, known, usable, rng) if can_learn else None

    def __init__(
        self, spec: Spec, space: Space, known: Population, usable: Mask, rng: np.random.Generator
    ) -> None:
        self.usable = usable  # the rows that have every value, and no penalty
        # Designs that stopped at a violated constraint still teach where that one holds.
        is_cut_short = known.lacks_objectives & ~known.failed
        cut_short = known[is_cut_short][-TRAINING_ROWS // 2 :]
        training, failed = known[usable], known.X[~usable & ~is_cut_short][-TRAINING_ROWS // 2 :]
        training = training[_representatives(training, TRAINING_ROWS, rng)]
        self.encode = Encoder(space, np.vstack([training.X, failed, cut_short.X]))
        rows, variable_of = self.encode(training.X), self.encode.variable_of
        fitted = _representatives(training, FITTED_ROWS, rng)
        self._objectives = [Output(rows, y, fitted, variable_of, False) for y in training.F.T]
        self._constraints = []
        both = join([training, cut_short])
        for y, tolerance in _violated_constraints(spec, both.G):
            has, some = np.flatnonzero(~np.isnan(y)), fitted
            if len(has) > len(training):
                some = np.sort(rng.permutation(len(has))[:FITTED_ROWS])
            output = Output(self.encode(both.X[has]), y[has], some, variable_of, True)
            self._constraints.append((output, tolerance))
        self._failure = None
        if len(failed):
            labels = np.append(np.full(len(training), -1.0), np.ones(len(failed)))
            some = len(training) + rng.permutation(len(failed))[: FITTED_ROWS // 2]
            fitted = np.append(rng.permutation(fitted)[: FITTED_ROWS - len(some)], some)
            rows = self.encode(np.vstack([training.X, failed]))
            self._failure = Output(rows, labels, fitted, variable_of, True)
            self._constraints.append((self._failure, None))
        self.error = self._error(training)

    def _error(self, training: Population) -> float:
        """The usual error for a recent design that is left out, over the best ones' spread."""
        recent = training.F[-RECENT_ROWS:]
        spread = np.maximum(
            np.ptp(training.F[best_first(training, RECENT_ROWS)], axis=0),
            np.ptp(np.quantile(recent, [0.25, 0.5], axis=0), axis=0),
        )
        left_out = np.column_stack([each.left_out[-RECENT_ROWS:] for each in self._objectives])
        errors = abs(left_out - recent) / np.clip(np.where(spread > 0, spread, HUGE), 0, HUGE)
        return float(np.median(errors.max(axis=1)))

    def predict(self, X: Floats, optimistic: bool = True) -> Predictions:
        rows, deviations = self.encode(X), OPTIMISM if optimistic else 0.0
        F = np.column_stack([each.lower_bound(rows, deviations) for each in self._objectives])
        violation, chance = np.zeros(len(X)), np.ones(len(X))
        for output, tolerance in self._constraints:
            excess, holds = output.excess(rows, tolerance)
            violation, chance = violation + excess, chance * holds
        nothing, status = F[:, :0], np.full(len(X), Status.OK.value)
        return Predictions(np.arange(len(X)), X, F, nothing, nothing, status, violation, chance)

    def rules_out(self, X: Floats) -> Mask:
        """The designs that will probably fail."""
        chance = self._failure.excess(self.encode(X), None)[1] if self._failure else np.ones(len(X))
        return chance < 0.5


def _violated_constraints(spec: Spec, G: Floats) -> list[tuple[Floats, float | None]]:
    """The values of those that some design violates, with the tolerances of equalities."""
    tolerances, excess = [each.tolerance for each in spec.constraints], spec.excess(G)
    violations = (excess > 0).sum(axis=0)
    violated = np.argsort(-violations, kind="stable")[: np.count_nonzero(violations)]
    found = [(G[:, column], tolerances[column]) for column in violated[:MOST_CONSTRAINTS]]
    if len(others := violated[MOST_CONSTRAINTS:]):
        rest = np.clip(excess[:, others], -HUGE, HUGE)
        sizes = np.maximum(np.nanmedian(abs(rest), axis=0), 1 / HUGE)
        found.append((np.fmax.reduce(rest / sizes, axis=1), None))
    return found


def _representatives(known: Population, count: int, rng: np.random.Generator) -> Indices:
    """The rows of the best, the latest and a sample of the rest, in the order of evaluation."""
    rows = np.arange(len(known))
    if len(rows) <= count:
        return rows
    preferred = np.concatenate(
        [best_first(known, count // 3), rows[-count // 3 :], rng.permutation(rows)]
    )
    return np.sort(preferred[np.sort(np.unique(preferred, return_index=True)[1])[:count]])
