"""Breeds many candidates on the surrogate, and proposes those that are worth an evaluation."""

import functools

import numpy as np
from msgspec.structs import replace
from threadpoolctl import ThreadpoolController

from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.infill import Infill
from paretolab.common.algorithms.surrogate.predictor import Predictions, Surrogate
from paretolab.common.algorithms.task import Offspring, Task
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Floats, Indices, Mask

CANDIDATES = 100  # in each generation
# As the surrogate's error grows between these two, its share and its generations fall.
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
        if not (surrogate := Surrogate.fit(spec, breeder.space, known, rng)):
            return children
        count = int(np.interp(surrogate.error, ERRORS, SHARES) * offered.sum() + rng.random())
        doomed = surrogate.rules_out(children)
        count = max(count, doomed.sum())
        places = _order_of_replacement(doomed, offered, rng)
        generations = round(np.interp(surrogate.error, ERRORS, GENERATIONS))
        generations = max(generations, 3 * count // CANDIDATES)
        candidates = _evolve(breeder, surrogate, known[surrogate.usable], generations, rng)
        if settings.noisy:  # its best values are lucky draws, which no candidate would seem to beat
            known = replace(known, F=surrogate.predict(known.X, optimistic=False).F)
        chosen = Infill(surrogate, known, pending, candidates).choose(count, rng)
    children[places[: len(chosen)]] = chosen
    return children


def _order_of_replacement(doomed: Mask, offered: Mask, rng: np.random.Generator) -> Indices:
    """The children that will probably fail come first and those offered next, shuffled."""
    return np.argsort(rng.random(len(doomed)) - offered - 2 * doomed)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _evolve(
    breeder: Auto,
    surrogate: Surrogate,
    known: Population,
    generations: int,
    rng: np.random.Generator,
) -> Predictions:
    """Every candidate, in the order of their generations."""
    state = breeder.start(surrogate.predict(known.X[best_first(known, CANDIDATES)]).population)
    candidates = []
    for generation in range(generations):
        group = breeder.mating_group(state, CANDIDATES, rng)
        # As in the second half of a run, since the parents are good already.
        spent, budget = (generations + generation) * CANDIDATES, 2 * generations * CANDIDATES
        task = Task(0, CANDIDATES, generation, 0, spent, budget, group)
        candidates.append(surrogate.predict(breeder.next_designs(task)))
        state = breeder.merge(state, [Offspring(task, candidates[-1].population)])
    return join(candidates)
