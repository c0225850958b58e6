"""The server's own work: per round as the population grows, and per evaluation handed out."""

import math
import statistics
import time
import unittest.mock

from harness import scaling, table

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.pareto import dominance
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search

SIZES, ROUNDS = (100, 1000, 10_000), 30


def seconds_per_round(name: str, algorithm: str, population: int, **sizes: int) -> float:
    """Splitting, merging and the archive, without breeding and evaluating."""
    problem = pl.get_problem(name, **sizes)
    given = {
        "algorithm": algorithm,
        "population": population,
        "generations": ROUNDS // 3 if sizes else ROUNDS,
        "surrogate": False,
    }
    settings, evaluate = complete_settings(problem.spec, read_settings(given)), Evaluator(problem)
    search = open_search(SearchInputs.of(problem, settings))
    times = []
    while not search.stop_reason:
        started = time.process_time()
        jobs = search.issue()
        seconds = time.process_time() - started
        for job in jobs:
            results = evaluate(*job.ask())
            started = time.process_time()
            job.tell(results)
            search.absorb(job, results)
            seconds += time.process_time() - started
        times.append(seconds)
    return statistics.mean(times[1:])


def growth(name: str, algorithm: str) -> list[str]:
    times = [seconds_per_round(name, algorithm, size) for size in SIZES]
    exponent = math.log10(times[2] / times[1])
    return [
        f"`{name}`",
        f"`{algorithm}`",
        *(f"{1000 * each:.1f}" for each in times),
        f"{exponent:.2f}",
    ]


def many_objectives(filter_name: str, fewest_points: float) -> list[str]:
    with unittest.mock.patch.object(dominance, "MANY_POINTS", fewest_points):
        times = [seconds_per_round("dtlz2", "auto", size, objectives=10) for size in SIZES[1:]]
    exponent = f"{math.log10(times[1] / times[0]):.2f}"
    return [filter_name, *(f"{1000 * each:.0f}" for each in times), exponent]


def capacity(asynchronous: bool) -> list[str]:
    """Counts the whole server process, so ZeroMQ's thread and its encryption too."""
    given = {"population": 160, "delay": 0.05, "asynchronous": asynchronous}
    spent = []
    for evaluations in (320, 9920):
        started = time.process_time()
        scaling("zdt1", [32], 1, evaluations=evaluations, **given)
        spent.append(time.process_time() - started)
    cost = (spent[1] - spent[0]) / 9600
    return ["`--async`" if asynchronous else "rounds", f"{1000 * cost:.2f}"]


if __name__ == "__main__":
    table(
        ["problem", "algorithm", *(f"ms at {size:,}" for size in SIZES), "exponent"],
        (growth(name, algorithm) for name in ("zdt1", "dtlz2") for algorithm in ("auto", "mode")),
    )
    filters = {"ours": dominance.MANY_POINTS, "moocore's": math.inf}
    table(
        ["10 objectives; dominance filter", "ms at 1,000", "ms at 10,000", "exponent"],
        (many_objectives(*each) for each in filters.items()),
    )
    table(["schedule", "server ms per evaluation"], map(capacity, (False, True)))
