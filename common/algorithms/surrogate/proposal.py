"""Proposes the candidates that are worth an evaluation, for each source its own."""

import functools
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from threadpoolctl import ThreadpoolController

from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate import candidates
from paretolab.common.algorithms.surrogate.descent import most_descents
from paretolab.common.algorithms.surrogate.infill import Infill
from paretolab.common.algorithms.surrogate.output import Output
from paretolab.common.algorithms.surrogate.predictor import BOLD, MEAN, USUAL, Guidance, Surrogate
from paretolab.common.algorithms.surrogate.sources import RADII, ProposalSource
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissible.candidate_table import CandidateTable
from paretolab.common.util.arrays import Floats, Indices

# As the surrogate's error grows between these two, fewer generations are bred on it.
ERRORS = (0.15, 0.45)
GENERATIONS = (14, 2)
BOLD_GENERATIONS = 4
# Descents for each design from a trust region, but at least and at most these many.
DESCENTS, FEWEST_DESCENTS, MOST_DESCENTS = 2, 10, 100
MORE_DESCENTS = 2  # times as many on a model of parts, where they are the best candidates
LONGEST_DESCENT = 0.25
LET_PASS = 12  # of the known designs, by the eased limits
# Every region holds what is predicted to within this share of the best designs' span.
SURE = 0.001


@dataclass(frozen=True)
class Knowledge:
    """What a proposal builds on."""

    history: Population
    pending: Floats  # the designs that are being evaluated
    front: Floats  # the objectives of further designs on the front, for which it has no room


def propose(
    outer: Auto,
    knowledge: Knowledge,
    children: Floats,
    sources: Indices,
    rng: np.random.Generator,
    guidance: Guidance,
) -> Floats:
    """The plainly bred children, with the surrogate's designs in place of its sources' share."""
    spec = outer.spec
    settings = replace(outer.settings, focus=())  # predictions allow for it
    history = guidance.focus.as_constraints(knowledge.history)
    if not sources.any() and not history.failed.any():
        return children
    # Threads would split sums differently, and the front would depend on their number.
    with _thread_pools().limit(limits=1), np.errstate(over="ignore"):
        inner = replace(settings, population=candidates.GENERATION, seed=int(rng.integers(2**62)))
        breeder = Auto(spec, replace(inner, options={**settings.options, "relax": False}))
        breeder.admissibility = outer.admissibility
        if not (surrogate := Surrogate.fit(spec, breeder.space, history, rng, guidance)):
            return children
        knowledge = Knowledge(surrogate.known, knowledge.pending, knowledge.front)
        if settings.noisy:  # its best values are lucky draws, which no candidate would seem to beat
            history = replace(surrogate.known, F=surrogate.predict(history.X, MEAN).F)
            knowledge = Knowledge(history, knowledge.pending, knowledge.front[:0])
        else:
            for output in surrogate.objectives:
                if isinstance(output, Output):
                    output.resolve_detail()
        would_fail = (sources == ProposalSource.PLAIN) & surrogate.rules_out(children)
        sources = np.where(would_fail, ProposalSource.ANYWHERE, sources)
        if surrogate.follows_hints and history.feasible.any():  # they have done the exploring
            sources = np.where(np.isin(sources, [*RADII]), sources, ProposalSource.ANYWHERE)
        _choose_trusted(breeder, surrogate, knowledge, children, sources, rng)
        pending = np.vstack([knowledge.pending, children[np.isin(sources, [*RADII])]])
        knowledge = Knowledge(knowledge.history, pending, knowledge.front)
        _choose_bold(breeder, surrogate, knowledge, children, sources, rng)
    return children


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _choose_bold(
    breeder: Auto,
    surrogate: Surrogate,
    knowledge: Knowledge,
    children: Floats,
    sources: Indices,
    rng: np.random.Generator,
) -> None:
    """Put the candidates that are best under an optimistic outlook in the bold source's places.

    While no design is feasible, the limits are eased so far that a dozen would pass. Seeking the
    least violation alone would draw the whole search to one spot.
    """
    if not len(places := np.flatnonzero(sources == ProposalSource.BOLD)):
        return
    known = knowledge.history
    outlook = BOLD
    if not known.feasible.any():
        violation = np.where(surrogate.usable, surrogate.predict(known.X, BOLD).violation, np.inf)
        slack = np.sort(violation[surrogate.usable])[:LET_PASS][-1]
        known = replace(known, violation=np.maximum(violation - slack, 0))
        outlook = BOLD._replace(slack=slack)
    generations = max(BOLD_GENERATIONS, 3 * len(places) // candidates.GENERATION)
    usable = known[surrogate.usable]
    best = usable.X[best_first(usable, candidates.GENERATION)]
    # The latest pending designs are the best that a longer search on the surrogate has found.
    parents = np.vstack([best, surrogate.hinted, knowledge.pending[-candidates.GENERATION :]])
    if isinstance(table := breeder.admissibility, CandidateTable):
        pool = candidates.listed(table, surrogate, outlook, parents, rng)
    else:
        pool = candidates.evolved(breeder, surrogate, outlook, parents, generations, rng)
    infill = Infill(surrogate, outlook, known, knowledge.pending, knowledge.front, pool)
    chosen = infill.choose(np.arange(len(pool)), len(places), np.inf, rng)
    children[places[: len(chosen)]] = chosen


def _choose_trusted(
    breeder: Auto,
    surrogate: Surrogate,
    knowledge: Knowledge,
    children: Floats,
    sources: Indices,
    rng: np.random.Generator,
) -> None:
    """Fill the places of the trust regions' sources. The regions lie around the best designs.

    The smallest chooses first, since a larger one's promises are less often kept.
    """
    counts = np.bincount(sources, minlength=len(ProposalSource))[[*RADII]]
    if not counts.any():
        return
    usable = knowledge.history[surrogate.usable]
    anchors = usable[best_first(usable, candidates.GENERATION)]
    if isinstance(table := breeder.admissibility, CandidateTable):
        _choose_listed(table, surrogate, knowledge, anchors, children, sources, rng)
        return
    generations = round(np.interp(surrogate.error, ERRORS, GENERATIONS))
    if surrogate.composites and not len(breeder.space.discrete):  # descents then do better
        generations = min(GENERATIONS)
    generations = max(generations, 3 * counts.sum() // candidates.GENERATION)
    descents = np.where(counts, np.clip(DESCENTS * counts, FEWEST_DESCENTS, MOST_DESCENTS), 0)
    if surrogate.composites:
        total = min(MORE_DESCENTS * descents.sum(), most_descents(surrogate))
        descents = np.ceil(descents * total / descents.sum()).astype(np.int64)
    radii = np.repeat(np.minimum([*RADII.values()], LONGEST_DESCENT), descents)
    radii *= rng.uniform(0.4, 1, len(radii))
    parents = np.vstack([anchors.X, surrogate.hinted])
    evolved = candidates.evolved(breeder, surrogate, USUAL, parents, generations, rng)
    nearby = candidates.nearby(breeder, surrogate, usable, radii, rng)
    pool = join([evolved, nearby])
    infill = Infill(surrogate, USUAL, knowledge.history, knowledge.pending, knowledge.front, pool)
    span = np.ptp(anchors.F[: candidates.MOST_PARENTS], axis=0)
    is_sure = (pool.deviations <= SURE * span).all(axis=1)
    centres = parents if surrogate.follows_hints else anchors.X
    steps = np.where(is_sure, 0.0, infill.distances_from(centres))
    for source, radius in RADII.items():
        if len(places := np.flatnonzero(sources == source)):
            chosen = infill.choose(np.flatnonzero(steps <= radius), len(places), radius, rng)
            children[places[: len(chosen)]] = chosen


def _choose_listed(
    table: CandidateTable,
    surrogate: Surrogate,
    knowledge: Knowledge,
    anchors: Population,
    children: Floats,
    sources: Indices,
    rng: np.random.Generator,
) -> None:
    """A table has no trust regions, since it may have no candidate in a small one."""
    pool = candidates.listed(table, surrogate, USUAL, anchors.X, rng)
    infill = Infill(surrogate, USUAL, knowledge.history, knowledge.pending, knowledge.front, pool)
    places = np.flatnonzero(np.isin(sources, [*RADII]))
    chosen = infill.choose(np.arange(len(pool)), len(places), np.inf, rng)
    children[places[: len(chosen)]] = chosen
