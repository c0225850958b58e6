"""Designs that might be worth an evaluation: bred on the surrogate, or found near the front."""

import numpy as np

from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.descent import Starts, descend
from paretolab.common.algorithms.surrogate.predictor import Outlook, Predictions, Surrogate
from paretolab.common.algorithms.task import Offspring, Task
from paretolab.common.pareto.dominance import non_dominated, ranks
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissible.candidate_table import CandidateTable
from paretolab.common.problem.space import first_occurrences
from paretolab.common.util.arrays import Floats, Indices

GENERATION = 100
FEWEST_PARENTS, MOST_PARENTS = 3, 20
# Shares of the starts: from infeasible designs that no other beats in objectives and violation
# together, and from an end of the front, to extend it by up to this many times its span.
FROM_INFEASIBLE = 0.3
FROM_AN_END = 0.3
EXTENSION = 1.5
PERTURBED = 3  # for each descent
WHOLE_TABLE = 5000  # the most candidates of a table that are all predicted
# Of a larger table, a sample is predicted, and then a few times the neighbours of the best.
SAMPLED = 2000
NEIGHBOURS = 12
WALKS = 4


def evolved(
    breeder: Auto,
    surrogate: Surrogate,
    outlook: Outlook,
    parents: Floats,
    generations: int,
    rng: np.random.Generator,
) -> Predictions:
    """Every child of some generations on the surrogate, in their order."""
    state = breeder.start(surrogate.predict(parents, outlook).population)
    candidates = []
    for generation in range(generations):
        group = breeder.mating_group(state, GENERATION, rng)
        # As in the second half of a run, since the parents are good already.
        spent = (generations + generation) * GENERATION
        budget = 2 * generations * GENERATION
        task = Task(0, GENERATION, generation, 0, spent, budget, group)
        candidates.append(surrogate.predict(breeder.next_designs(task), outlook))
        state = breeder.merge(state, [Offspring(task, candidates[-1].population)])
    return join(candidates)


def listed(
    table: CandidateTable,
    surrogate: Surrogate,
    outlook: Outlook,
    parents: Floats,
    rng: np.random.Generator,
) -> Predictions:
    """All of a table or, of a large one, a sample and the neighbours of the best so far."""
    if table.size <= WHOLE_TABLE:
        return surrogate.predict(table.X[rng.permutation(table.size)], outlook)
    near = table.neighbours(parents, NEIGHBOURS).ravel()
    drawn = np.append(near, rng.integers(table.size, size=SAMPLED))
    seen = drawn[first_occurrences(drawn)]
    found = surrogate.predict(table.X[seen], outlook)
    for _ in range(WALKS):
        best = found.X[best_first(found.population, GENERATION)]
        if len(new := np.setdiff1d(table.neighbours(best, NEIGHBOURS), seen)):
            found = join([found, surrogate.predict(table.X[new], outlook)])
            seen = np.append(seen, new)
    return found


def nearby(
    breeder: Auto, surrogate: Surrogate, known: Population, radii: Floats, rng: np.random.Generator
) -> Predictions:
    """For each radius, a descent from a design on the front, and some random moves from others."""
    front = _front(known)
    infeasible = _promising_infeasible(known)
    projection = breeder.admissibility.projection if breeder.admissibility else None
    descended = descend(surrogate, _starts(front, infeasible, radii, rng), rng, projection)
    starts = _starts(front, infeasible, np.repeat(radii, PERTURBED), rng)
    X = np.vstack([descended, _perturbed(surrogate, starts, rng)])
    if breeder.admissibility:
        X = breeder.admissibility.children(X, front.X, rng)
    return surrogate.predict(X)


def _front(known: Population) -> Population:
    """The best designs: a spread of the front, and the next best if that has very few."""
    best = known[best_first(known, MOST_PARENTS)]
    rank = ranks(best)
    return best[: max(FEWEST_PARENTS, int((rank == rank.min()).sum()))]


def _promising_infeasible(known: Population) -> Population:
    """Least violating first. They keep the search wide while the feasible designs lie close."""
    leading = non_dominated(np.column_stack([known.F, known.violation]))
    found = known[leading & ~known.feasible]
    return found[np.argsort(found.violation, kind="stable")]


def _starts(
    front: Population, infeasible: Population, radii: Floats, rng: np.random.Generator
) -> Starts:
    count = len(radii)
    size, objectives = front.F.shape
    minimised = rng.integers(objectives, size=count)
    span = np.ptp(front.F, axis=0)
    rows: Indices = rng.integers(size, size=count)
    if len(infeasible):
        others = size + (rng.random(count) ** 2 * len(infeasible)).astype(np.int64)
        rows = np.where(rng.random(count) < FROM_INFEASIBLE, others, rows)
    # Targets lie anywhere between a parent and its neighbours on the front.
    gap = span / size ** (1 / max(1, objectives - 1))
    shifts = gap / 2 * rng.standard_normal((count, objectives))
    extends = rng.random(count) < FROM_AN_END
    rows = np.where(extends, front.F.argmin(axis=0)[minimised], rows)
    shifts = np.where(extends[:, None], EXTENSION * span * rng.random(shifts.shape), shifts)
    parents = join([front, infeasible])[rows]
    return Starts(parents.X, minimised, parents.F + shifts, radii)


def _perturbed(surrogate: Surrogate, starts: Starts, rng: np.random.Generator) -> Floats:
    """Each start, moved by its radius in a random direction: in one variable, a few, or all."""
    points = surrogate.encode(starts.X).points
    size = len(surrogate.encode.numbers)
    if not size:
        return starts.X
    shape = (len(points), size)
    changed = np.exp(rng.uniform(0, np.log(size), (len(points), 1)))
    steps = rng.standard_normal(shape) * (rng.random(shape).argsort(axis=1) < changed)
    steps *= (starts.radii / np.sqrt(np.square(steps).mean(axis=1)))[:, None]
    return surrogate.encode.moved(starts.X, np.clip(points[:, :size] + steps, -0.5, 0.5))
