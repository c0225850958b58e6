"""Objectives that never change, and variables that change nothing.

Either usually means that the designs do not reach the simulator. `check`, a run's first rounds,
its summary and its report all ask here, and say only what their evaluations show:

1. An objective is identical for several different designs, and its value is no likely penalty.
2. Several pairs of designs differ only in some variables and have identical results, and no pair
   shows an effect. The results must differ from pair to pair, so that one flat region does not
   count. If a surrogate can be fitted, it must agree.
3. A surrogate predicts every result as well without a variable, unless that moved with others.
   It sees no arrays, and an error such as `rms(level - gauge)` is flat around a good fit. So it
   is not asked if the problem has such terms.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from paretolab.analysis.pairs import outcomes_of, ties_among
from paretolab.analysis.screening import can_screen, spare_variables
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissible.plane import Plane
from paretolab.common.problem.space import Space, first_occurrences
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import counted, listed
from paretolab.server.storage.store import Store

# The key under which a run stores the names of the results that its problem.toml works out.
EXPRESSIONS = "expressions"
FEWEST_DESIGNS = 6
FEWEST_PAIRS = 3
# Of a long run, the first designs are looked at, and its front.
MOST_DESIGNS = 2_000
MOST_VALUES = 500_000
# While a run goes on, a rough surrogate is believed only with this many designs for each variable.
EARLY_ROWS = 10
# From here on, a whole number may be a penalty that the search has yet to get away from.
LEAST_PENALTY = 999
# The surrogate can judge a variable only if this share of its variance is not that of the others.
LEAST_OWN_VARIANCE = 0.1


@dataclass(frozen=True)
class NoEffect:
    """What some evaluations show. The variables are given by their columns."""

    spec: Spec
    designs: int  # different ones that were looked at
    constants: dict[str, float]  # objectives, each with its only value
    tied: dict[int, int]  # variables, each with its pairs of designs that have identical results
    spare: list[int]  # variables in which only the surrogate finds no effect
    is_flat: bool = False  # whether all the results from the simulator are constant

    def warnings(self) -> list[str]:
        """A few sentences for each kind of finding."""
        texts = []
        if self.constants:
            values = listed(
                f"{name} is {value:.10g} {self.spec.unit_of(name)}".rstrip()
                for name, value in self.constants.items()
            )
            texts.append(
                f"An objective is the same for each of {self.designs:,} different designs: "
                f"{values}. Unless that is a penalty or a floor, see that the simulator gets the "
                "variables, and that it does not give an old result."
            )
        if self.tied:
            texts.append(self._about_tied())
        if self.spare:
            names = self._names(self.spare)
            it = "it" if len(self.spare) == 1 else "them"
            texts.append(
                f"A surrogate fitted to {self.designs:,} designs finds no effect of {names} on any "
                f"result from the simulator. See that the simulator gets {it}. A weak effect can "
                "escape the surrogate, and `paretolab check` measures it."
            )
        return texts

    def _about_tied(self) -> str:
        verb, it = ("changes", "it") if len(self.tied) == 1 else ("change", "them")
        pairs = counted(min(self.tied.values()), "pair")
        evidence = f"they were identical in {pairs} of designs that differ only in {it}"
        if self.is_flat:
            evidence = f"they are identical for {self.designs:,} different designs"
        return (
            f"{self._names(self.tied)} {verb} nothing in the simulator's results: {evidence}. "
            f"See that the simulator gets {it}, and uses {it}."
        )

    def _names(self, columns: Iterable[int]) -> str:
        variables = (self.spec.variables[column] for column in sorted(columns))
        return listed(each.order or each.name for each in variables)


def find_no_effect(
    spec: Spec,
    designs: Population,
    expressions: Collection[str] = (),
    *,
    is_noisy: bool = False,
    is_early: bool = False,
    may_fit: bool = True,
) -> NoEffect:
    """Look at evaluated designs. `is_early`: more will follow. `may_fit`: time for a surrogate.

    A variable is judged by the results that came from the simulator. The `expressions` and the
    limits are worked out afterwards, and follow a variable whether or not the simulator got it.
    """
    space = Space(spec.variables)
    designs = _distinct(designs[np.isfinite(designs.violation)])
    results = simulated_results(spec, designs, expressions)
    outcomes = outcomes_of(results)
    complete = designs[~designs.lacks_objectives]
    places = len(np.unique(outcomes))
    if len(complete) < max(2, min(FEWEST_DESIGNS, space.size or FEWEST_DESIGNS)):
        return NoEffect(spec, len(complete), {}, {}, [])

    constants = {}
    for objective, sign, values in zip(spec.objectives, spec.signs, complete.F.T, strict=True):
        if (values != values[0]).any():
            continue
        if not _may_be_penalty(values[0], complete, places, is_early):
            constants[objective.name] = float(sign * values[0] + 0.0)
        elif places == 1:
            return NoEffect(spec, len(complete), {}, {}, [])
    if not results.shape[1]:
        return NoEffect(spec, len(complete), constants, {}, [])

    X = _with_numbered_orders(space, designs.X)
    ties = ties_among(space, X, outcomes)
    is_shown = (ties.pairs >= FEWEST_PAIRS) & (ties.places >= min(FEWEST_PAIRS, places))
    varies = np.ptp(X, axis=0) > 0
    if places == 1:
        is_shown = varies
    suspects = np.flatnonzero(varies if is_noisy else varies & ~ties.has_effect)
    spare = None
    suspects = np.setdiff1d(suspects, _tied_to_others(spec))
    may_fit = may_fit and not spec.terms
    if may_fit and places > 1 and len(suspects) and can_screen(space, *results.shape):
        tied = np.flatnonzero(is_shown)
        is_strict = is_noisy or (is_early and len(designs) < EARLY_ROWS * max(4, len(space.free)))
        spare = spare_variables(spec.variables, designs.X, results, suspects, tied, is_strict)
    if spare is not None:
        # A search's pairs lie where it has gone, and the variable may matter elsewhere.
        is_shown &= np.isin(np.arange(len(space)), spare)
    pairs = {column: int(ties.pairs[column]) for column in np.flatnonzero(is_shown).tolist()}
    spare = [c for c in spare or () if c not in pairs and not _follows_others(space, designs.X, c)]
    return NoEffect(spec, len(complete), constants, pairs, spare, is_flat=places == 1)


def _with_numbered_orders(space: Space, X: Floats) -> Floats:
    """The designs, with each permutation as one choice in its first column, and 0 in the others."""
    X = X.copy()
    for order in space.orders:
        numbers = outcomes_of(X[:, order])
        X[:, order] = 0
        X[:, order.start] = numbers
    return X


def _tied_to_others(spec: Spec) -> list[int]:
    """The variables that others can stand in for, so that a surrogate may do without them."""
    if spec.candidates:
        return list(range(len(spec.variables)))
    names = spec.inputs.behind(each.name for each in spec.inputs.conditional)
    conditional = [column for name, (column, _) in spec.inputs.variables.items() if name in names]
    return [*conditional, *Plane(spec).columns.tolist()]


def _follows_others(space: Space, X: Floats, column: int) -> bool:
    """Whether others can stand in for a variable in these designs, as they often can on a front."""
    points = space.to_search(X)
    points = (points - points.mean(axis=0)) / np.where(space.width > 0, space.width, 1)
    own = points[:, column]
    others = np.delete(points, column, axis=1)
    unexplained = own - others @ np.linalg.lstsq(others, own)[0]
    return bool(unexplained.var() < LEAST_OWN_VARIANCE * own.var())


def simulated_results(spec: Spec, designs: Population, expressions: Collection[str]) -> Floats:
    """The columns of the designs' results that came from the function or the program."""
    results = spec.results_of(designs)
    missing = {spec.result_names[column] for column in np.flatnonzero(np.isnan(results).all(0))}
    # A function may return a limit itself, in place of what the limit names.
    limits = {name for name in spec.limit_names if missing.isdisjoint(spec.limits[name].names)}
    formulas = {
        name
        for name, each in spec.formulas.items()
        if spec.result_set >= {*each.names} - spec.inputs.names
    }
    left_out = {*expressions, *limits, *formulas, *spec.given_results, *missing}
    if spec.cases:
        left_out |= {case.column(name) for name in expressions for case in spec.cases}
        left_out |= spec.computed_names
    return results[:, [name not in left_out for name in spec.result_names]]


def _distinct(designs: Population) -> Population:
    """Each design's first evaluation, in the order of the ids."""
    designs = designs[np.argsort(designs.ids, kind="stable")]
    return designs[first_occurrences(outcomes_of(designs.X))]


def _may_be_penalty(value: float, designs: Population, places: int, is_early: bool) -> bool:
    """Whether an objective's only value, as it is minimised, may just mark bad designs."""
    is_for_infeasible = places > 1 and not designs.feasible.any()
    return value % 1 == 0 and (is_for_infeasible or (is_early and value >= LEAST_PENALTY))


def designs_to_look_at(store: Store, spec: Spec, front: Population) -> Population:
    """The run's first designs and its front. Reused ones are left out, as other code gave them."""
    most = min(MOST_DESIGNS, max(100, MOST_VALUES // len(spec.names)))
    batches: Iterable[Evaluations] = store.in_memory or []
    if store.folder:
        batches = store.records.batches(0, most)
    parts = [batch.only(spec.result_names) for batch in batches if 0 <= batch.ids[0] < most]
    if not parts:  # a front alone may well be constant in an objective
        return spec.empty_population()
    first = spec.population(Evaluations.joined(parts))
    return join([first[first.ids < most], front[front.ids >= most]])
