"""Runs a search in this process a round at a time, for experiments that watch each generation."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.settings import Settings
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search


@dataclass(frozen=True)
class Generation:
    """The population after a round, and that round's children."""

    number: int  # 0 for the first population
    evaluations: int
    population: Population
    children: Population


def generations(problem: Problem, settings: Settings) -> Iterator[Generation]:
    """The same populations as `optimize` goes through. `settings` must be complete."""
    search = open_search(SearchInputs.of(problem, replace(settings, asynchronous=False)))
    evolution = search.evolution
    evaluate = Evaluator(problem)
    while jobs := search.issue():
        for job in jobs:
            while not job.is_complete:
                results = evaluate(*job.ask())
                job.tell(results)
                search.absorb(job, results)
        children = join([job.children() for job in jobs])
        yield Generation(evolution.round - 1, evolution.spent, evolution.state.population, children)
