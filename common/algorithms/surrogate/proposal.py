"""Breeds many candidates on the model, and proposes those that are worth an evaluation."""

import functools

import numpy as np
from msgspec.structs import replace
from threadpoolctl import ThreadpoolController

from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.infill import Infill
from paretolab.common.algorithms.surrogate.model import Model, Predictions
from paretolab.common.algorithms.task import Offspring, Task
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Floats, Mask

CANDIDATES = 100  # in each generation
# Between these two errors of the model, its share of what it is offered and its generations fall.
ERRORS, SHARES, GENERATIONS = (0.15, 0.45), (1.0, 0.1), (14, 2)


def propose(
    outer: Auto,
    known: Population,
    pending: Floats,
    children: Floats,
    offered: Mask,
    rng: np.random.Generator,
) -> Floats:
    """The children, with some or all of those offered replaced. `pending` are being evaluated."""
    spec, settings = outer.spec, outer.settings
    # Threads would split sums differently, and the front would depend on their number.
    with _thread_pools().limit(limits=1), np.errstate(over="ignore"):
        inner = replace(settings, population=CANDIDATES, seed=int(rng.integers(2**62)))
        breeder = Auto(spec, replace(inner, options={**settings.options, "relax": False}))
        breeder.admissibility = outer.admissibility
        if not (model := Model.fit(spec, breeder.space, known, rng)):
            return children
        count = int(np.interp(model.error, ERRORS, SHARES) * offered.sum() + rng.random())
        doomed = model.rules_out(children)
        count, places = (
            max(count, doomed.sum()),
            np.argsort(rng.random(len(children)) - offered - 2 * doomed),
        )
        generations = round(np.interp(model.error, ERRORS, GENERATIONS))
        generations = max(generations, 3 * count // CANDIDATES)
        candidates = _evolve(breeder, model, known[model.usable], generations, rng)
        if settings.noisy:  # its best values are lucky draws, which no candidate would seem to beat
            known = replace(known, F=model.predict(known.X, optimistic=False).F)
        chosen = Infill(model, known, pending, candidates).choose(count, rng)
    children[places[: len(chosen)]] = chosen
    return children


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _evolve(
    breeder: Auto, model: Model, known: Population, generations: int, rng: np.random.Generator
) -> Predictions:
    """Every candidate, in the order of their generations."""
    state = breeder.start(model.predict(known.X[best_first(known, CANDIDATES)]).population)
    candidates = []
    for generation in range(generations):
        group = breeder.mating_group(state, CANDIDATES, rng)
        # As in the second half of a run, since the parents are good already.
        spent, budget = (generations + generation) * CANDIDATES, 2 * generations * CANDIDATES
        task = Task(0, CANDIDATES, generation, 0, spent, budget, group)
        candidates.append(model.predict(breeder.next_designs(task)))
        state = breeder.merge(state, [Offspring(task, candidates[-1].population)])
    return join(candidates)
