"""Runs a search in this process a round at a time, for studies that watch each generation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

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
    """The same populations as `optimize` goes through. Get `settings` from `make_settings`."""
    spec = problem.spec
    search = Search(
        spec, settings, true_front=problem.true_front() if settings.stop.target else None
    )
    algorithm, evaluate = search.algorithm, Evaluator(problem, 0.0, None)
    while jobs := search.issue():
        everyone = []
        for job in jobs:
            task, stages, done = job.task, [], 0
            while done < job.size:
                X = algorithm.next_designs(task) if task else job.X
                batch = evaluate(job.first_id + done + np.arange(len(X)), X)
                stages.append(spec.population(batch.ids, X, batch.F, batch.G))
                if task and algorithm.survives_in_group:
                    task = algorithm.advance(task, stages[-1])
                done += len(X)
            everyone.append(join(stages or [spec.empty_population()]))
            search.absorb(task, everyone[-1])
        yield Generation(search.round - 1, search.spent, search.state.population, join(everyone))
