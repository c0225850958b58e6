"""The server's own work: per round as the population grows, and per evaluation handed out."""

import math
import statistics
import time

from harness import scaling, table

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.settings import read_settings
from paretolab.run.configure import complete_settings
from paretolab.server.search.search import Search

SIZES, ROUNDS = (100, 1000, 10_000), 30


def seconds_per_round(name: str, algorithm: str, population: int) -> float:
    """Splitting, merging and the archive, without breeding and evaluating."""
    problem = pl.get_problem(name)
    spec, evaluate = problem.spec, Evaluator(problem)
    search = Search(
        spec,
        complete_settings(
            spec,
            read_settings(
                {"algorithm": algorithm, "population": population, "generations": ROUNDS}
            ),
        ),
    )
    times = []
    while not search.stop_reason:
        started = time.process_time()
        jobs = search.issue()
        seconds = time.process_time() - started
        for job in jobs:
            children = spec.population(evaluate(*job.ask()))
            started = time.process_time()
            search.absorb(job.task, children)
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


def capacity(asynchronous: bool) -> list[str]:
    """Counts the whole server process, so ZeroMQ's thread and its encryption too."""
    given = {"population": 160, "delay": 0.05, "asynchronous": asynchronous}
    spent = []
    for evaluations in (320, 3520):
        started = time.process_time()
        scaling("zdt1", [32], 1, evaluations=evaluations, **given)
        spent.append(time.process_time() - started)
    cost = (spent[1] - spent[0]) / 3200
    slots = [f"{float(f'{seconds / cost / 2:.2g}'):,.0f}" for seconds in (0.1, 1, 60)]
    return ["`--async`" if asynchronous else "rounds", f"{1000 * cost:.2f}", *slots]


if __name__ == "__main__":
    table(
        ["problem", "algorithm", *(f"ms at {size:,}" for size in SIZES), "exponent"],
        (growth(name, algorithm) for name in ("zdt1", "dtlz2") for algorithm in ("auto", "mode")),
    )
    header = ["schedule", "server ms per evaluation", "slots at 0.1 s", "at 1 s", "at 60 s"]
    table(header, map(capacity, (False, True)))
