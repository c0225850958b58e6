"""Runs a search in this process a round at a time, for studies that watch each generation."""

from collections.abc import Iterator
from dataclasses import dataclass

from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.settings import Settings
from paretolab.server.search.search import Search


@dataclass(frozen=True)
class Generation:
    number: int  # 0 for the first population
    evaluations: int
    population: Population
    children: Population


def generations(problem: Problem, settings: Settings) -> Iterator[Generation]:
    """The same populations as `optimize` goes through. `settings` must be complete."""
    true_front = problem.true_front() if settings.stop.target else None
    search = Search(problem.spec, settings, true_front=true_front)
    evaluate = Evaluator(problem)
    while jobs := search.issue():
        for job in jobs:
            while not job.filled.all():
                job.tell(evaluate(*job.ask()))
            search.absorb(job.task, job.children())
        children = join([job.children() for job in jobs])
        yield Generation(search.round - 1, search.spent, search.state.population, children)
