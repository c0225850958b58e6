"""Predicts a design's objectives and constraints, and whether it can be evaluated at all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.composite.choice import Composites
from paretolab.common.algorithms.surrogate.composite.output import CompositeOutput
from paretolab.common.algorithms.surrogate.features import Encoder, Features
from paretolab.common.algorithms.surrogate.hints import best_hinted, with_hints
from paretolab.common.algorithms.surrogate.output import FEWEST_ROWS, HUGE, TINY, Output
from paretolab.common.algorithms.surrogate.warping import penalties
from paretolab.common.algorithms.task import ElementTables
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.space import Space, first_occurrences
from paretolab.common.problem.spec import Constraint, Spec
from paretolab.common.record import Status
from paretolab.common.util.arrays import Floats, Indices, Mask

# To bound the time, fewer designs are used as the outputs to be modelled grow between these two.
OUTPUTS = (2, 8)
TRAINING_ROWS = (340, 220)  # for the predictions
FITTED_ROWS = (160, 100)  # for the hyperparameters
RECENT_ROWS = 30
# Further constraints share one process, for the worst of them.
MOST_CONSTRAINTS = 12


class Outlook(NamedTuple):
    """By how many deviations predictions are shifted from their means."""

    optimism: float  # objectives are this much better, which explores
    caution: float  # constraints are this much worse
    slack: float = 0.0  # the violation that counts as none


MEAN = Outlook(0.0, 0.0)
USUAL = Outlook(0.3, 0.5)
BOLD = Outlook(1.5, -1.5)


class Guidance(NamedTuple):
    """What the search has beyond the problem and its designs' numbers."""

    focus: Filters
    hints: Population | None
    elements: ElementTables | None = None


class Predictions(Population, frozen=True, eq=False):
    """`G` and `outputs` are empty, and `violation` includes the expectation of a failure."""

    chance: Floats  # that a design works and is feasible
    deviations: Floats  # of the objectives, in their own units

    @property
    def population(self) -> Population:
        """The predicted designs, as if they had been evaluated."""
        return Population(*astuple(self)[:-2])


class Surrogate:
    """The models of a problem's results, and of where it fails.

    Each objective gets a process, and so does each constraint that some design has violated.
    Failed designs and those with penalties are left out of these, and train one more. Where a
    result is folded from other values, a model of those takes its place if it predicts better.
    """

    @classmethod
    def fit(
        cls,
        spec: Spec,
        space: Space,
        known: Population,
        rng: np.random.Generator,
        guidance: Guidance | None = None,
    ) -> "Surrogate | None":
        """`known` is in the order of evaluation. None if there is too little to learn from."""
        usable = ~known.lacks_objectives
        if usable.sum() < FEWEST_ROWS:  # only constraints can guide
            usable = np.asarray(np.isfinite(known.G).all(axis=1)) & ~known.failed
            status = np.where(usable, Status.OK.value, known.status)
            known = replace(known, F=np.where(usable[:, None], 0.0, known.F), status=status)
        if usable.any():
            for column in np.hstack([known.F, known.G]).T:
                usable[usable] = ~penalties(column[usable])
        if usable.sum() < FEWEST_ROWS or not len(space.free):
            return None
        return cls(spec, space, known, usable, rng, guidance or Guidance(Filters(spec, ()), None))

    def __init__(
        self,
        spec: Spec,
        space: Space,
        known: Population,
        usable: Mask,
        rng: np.random.Generator,
        guidance: Guidance,
    ) -> None:
        self.known = known  # with objectives of 0 while only constraints can guide
        self.usable = usable  # the rows that have every value, and no penalty
        outputs = len(spec.objectives) + int((spec.excess(known.G) > 0).any(axis=0).sum())
        most_trained = int(np.interp(outputs, OUTPUTS, TRAINING_ROWS))
        self._most_fitted = int(np.interp(outputs, OUTPUTS, FITTED_ROWS))
        self._spec = spec
        # Designs that stopped at a violated constraint still teach where that one holds.
        is_cut_short = known.lacks_objectives & ~known.failed
        cut_short = known[is_cut_short][-most_trained // 2 :]
        failed = known.X[~usable & ~is_cut_short][-most_trained // 2 :]
        training = known[usable]
        training = training[_representatives(training, most_trained, rng)]
        self._training = training
        self._fitted = _representatives(training, self._most_fitted, rng)
        self._hints = guidance.hints or known[:0]
        self.hinted = best_hinted(self._hints, guidance.focus)
        encoded = np.vstack([training.X, failed, cut_short.X, self._hints.X])
        self.encode = Encoder(space, encoded, spec.inputs, has_layers=bool(self._hints))

        rows = self.encode(training.X)
        ranked = guidance.focus.as_constraints(training)
        variable_of = self.encode.variable_of
        self._choice = Composites(spec, ranked, guidance.elements, rows, self._fitted, variable_of)
        self.objectives, uses_hints = self._fit_objectives(rows)
        # Whether hints have proved useful, and are still most of what is known.
        self.follows_hints = uses_hints and len(self._hints) > len(known)
        self._exact = _exact_objectives(spec, training)
        self.constraints = self._fit_constraints(cut_short, guidance.focus, rng)
        self._failure = self._fit_failure(failed, rng) if len(failed) else None
        if self._failure:
            self.constraints.append((self._failure, None))
        models = [*self.objectives, *(output for output, _ in self.constraints)]
        self.composites = [each for each in models if isinstance(each, CompositeOutput)]
        self.error = self._error(training)

    def _fit_objectives(self, rows: Features) -> tuple[list[Output | CompositeOutput], bool]:
        """A model of each, and whether any draws on the hints."""
        training = self._training
        hints = self._hints
        variable_of = self.encode.variable_of
        outputs: list[Output | CompositeOutput] = []
        uses_hints = False
        for column, objective in enumerate(self._spec.objectives):
            y = training.F[:, column]
            hinted_y = hints.F[:, column]
            plain = Output(rows, y, self._fitted, variable_of, is_constraint=False)
            output = with_hints(plain, self.encode, training.X, y, hints.X, hinted_y, False)
            composite = self._choice.model_of(objective, y, output.left_out)
            outputs.append(composite or output)
            uses_hints |= output is not plain and not composite
        return outputs, uses_hints

    def _fit_constraints(
        self, cut_short: Population, focus: Filters, rng: np.random.Generator
    ) -> list[tuple[Output | CompositeOutput, float | None]]:
        """A model of each that some design violates, with its tolerance if it is an equality."""
        designs = join([self._training, cut_short])
        hints = self._hints
        models: list[tuple[Output | CompositeOutput, float | None]] = []
        for values, hinted_y, constraint in _constraints_to_model(
            self._spec, focus, designs, hints
        ):
            rows = np.flatnonzero(~np.isnan(values))
            fitted = self._fitted
            if len(rows) > len(self._training):
                fitted = np.sort(rng.permutation(len(rows))[: self._most_fitted])
            X, y = designs.X[rows], values[rows]
            plain = Output(self.encode(X), y, fitted, self.encode.variable_of, is_constraint=True)
            output = with_hints(plain, self.encode, X, y, hints.X, hinted_y, True)
            models.append(self._chosen_model(constraint, y, output))
        return models

    def _chosen_model(
        self, constraint: Constraint | None, y: Floats, whole: Output
    ) -> tuple[Output | CompositeOutput, float | None]:
        if not constraint:
            return whole, None
        # The training designs come first, and all have a value.
        y = y[: len(self._training)]
        left_out = whole.left_out[: len(self._training)]
        if constraint.tolerance is not None:
            y = abs(y) - constraint.tolerance
            left_out = abs(left_out) - constraint.tolerance
        composite = self._choice.model_of(constraint, y, left_out)
        return (composite, None) if composite else (whole, constraint.tolerance)

    def _fit_failure(self, failed: Floats, rng: np.random.Generator) -> Output:
        """A constraint that is -1 for the designs that worked, and 1 for those that failed."""
        working = self._training.X
        labels = np.append(np.full(len(working), -1.0), np.ones(len(failed)))
        of_failed = len(working) + rng.permutation(len(failed))[: self._most_fitted // 2]
        of_working = rng.permutation(self._fitted)[: self._most_fitted - len(of_failed)]
        rows = self.encode(np.vstack([working, failed]))
        fitted = np.append(of_working, of_failed)
        return Output(rows, labels, fitted, self.encode.variable_of, is_constraint=True)

    def _error(self, training: Population) -> float:
        """The usual error for a recent design that is left out, over the best ones' spread."""
        recent = training.F[-RECENT_ROWS:]
        spread = np.maximum(
            np.ptp(training.F[best_first(training, RECENT_ROWS)], axis=0),
            np.ptp(np.quantile(recent, [0.25, 0.5], axis=0), axis=0),
        )
        left_out = np.column_stack([each.left_out[-RECENT_ROWS:] for each in self.objectives])
        errors = abs(left_out - recent) / np.clip(np.where(spread > 0, spread, HUGE), 0, HUGE)
        return float(np.median(errors.max(axis=1)))

    def predict(self, X: Floats, outlook: Outlook = USUAL) -> Predictions:
        """What these designs would give."""
        rows = self.encode(X)
        leanings = [outlook.optimism, -1.0, 0.0]
        F, worse, mean = np.dstack([each.lower_bounds(rows, leanings) for each in self.objectives])
        for column in self._exact:
            F[:, column] = worse[:, column] = mean[:, column] = _exactly(self._spec, column, X)
        violation = np.zeros(len(X))
        chance = np.ones(len(X))
        for output, tolerance in self.constraints:
            excess, holds = output.excess(rows, tolerance, outlook.caution)
            violation = violation + excess
            chance = chance * holds
        if outlook.caution < 0:  # whatever may be feasible is taken to be
            violation = np.maximum(violation - outlook.slack, 0)
            chance = np.ones(len(X))
        nothing = F[:, :0]
        status = np.full(len(X), Status.OK.value)
        ids = np.arange(len(X))
        deviations = worse - mean
        return Predictions(ids, X, F, nothing, nothing, status, violation, chance, deviations)

    def rules_out(self, X: Floats) -> Mask:
        """The designs that will probably fail."""
        if not self._failure:
            return np.zeros(len(X), bool)
        _, chance = self._failure.excess(self.encode(X), None)
        return chance < 0.5


def _exact_objectives(spec: Spec, known: Population) -> list[int]:
    """The columns of those that follow from the variables, and so need no predicting."""
    inputs = spec.inputs.names - spec.inputs.by_case if spec.formulas else set()
    columns = [c for c, each in enumerate(spec.objectives) if inputs >= {*spec.names_in(each)}]
    # A function may return its own value under that name, and stand-ins are no values at all.
    return [c for c in columns if np.allclose(_exactly(spec, c, known.X), known.F[:, c], atol=0)]


def _exactly(spec: Spec, column: int, X: Floats) -> Floats:
    formula = spec.formulas[spec.objectives[column].name]
    values = spec.signs[column] * np.ma.filled(formula(spec.inputs.values(X, formula.names)), 0.0)
    return np.asarray(np.nan_to_num(values, nan=HUGE, posinf=HUGE, neginf=HUGE))


def _constraints_to_model(
    spec: Spec, focus: Filters, known: Population, hints: Population
) -> Iterator[tuple[Floats, Floats, Constraint | None]]:
    """Each one's values for the known designs and the hints, and which of the problem's it is."""
    everyone = join([known, hints])
    excess = focus.excess(everyone)
    G = np.hstack([everyone.G, np.where(np.isfinite(excess), excess, np.nan)])
    for y, constraint in _violated_constraints(G, [*spec.constraints, *[None] * len(focus)]):
        if (~np.isnan(y[: len(known)])).any():
            yield y[: len(known)], y[len(known) :], constraint


def _violated_constraints(
    G: Floats, constraints: list[Constraint | None]
) -> list[tuple[Floats, Constraint | None]]:
    """The values of those that some design violates."""
    tolerances = [each.tolerance if each else None for each in constraints]
    are_equalities = [each is not None for each in tolerances]
    excess = np.where(are_equalities, abs(G) - [each or 0.0 for each in tolerances], G)
    violations = (excess > 0).sum(axis=0)
    violated = np.argsort(-violations, kind="stable")[: np.count_nonzero(violations)]
    found = [(G[:, column], constraints[column]) for column in violated[:MOST_CONSTRAINTS]]
    if len(others := violated[MOST_CONSTRAINTS:]):
        rest = np.clip(excess[:, others], -HUGE, HUGE)
        sizes = np.maximum(np.nanmedian(abs(rest), axis=0), TINY)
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
    return np.sort(preferred[first_occurrences(preferred)[:count]])
