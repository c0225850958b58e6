"""ZDT1, 25,000 evaluations, in one process: the optimisers' own cost."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator

import pygmo
from harness import table
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import paretolab as pl

EVALUATIONS, REPEATS = 25_000, 5


def with_pymoo(population: int, seed: int) -> None:
    minimize(get_problem("zdt1"), NSGA2(pop_size=population), ("n_eval", EVALUATIONS), seed=seed)


def with_pygmo(population: int, seed: int) -> None:
    first = pygmo.population(pygmo.zdt(1, 30), population, seed=seed)
    pygmo.algorithm(pygmo.nsga2(gen=EVALUATIONS // population - 1, seed=seed)).evolve(first)


def with_paretolab(algorithm: str, population: int, seed: int) -> None:
    pl.optimize(
        "zdt1", algorithm=algorithm, population=population, evaluations=EVALUATIONS, seed=seed
    )


CONTENDERS: dict[str, Callable[[int, int], None]] = {
    "pymoo NSGA-II": with_pymoo,
    "pygmo NSGA-II": with_pygmo,
    "`mode`": functools.partial(with_paretolab, "mode"),
    "`auto`": functools.partial(with_paretolab, "auto"),
}


def rows(population: int) -> Iterator[list[object]]:
    times: dict[str, list[float]] = {name: [] for name in CONTENDERS}
    for seed in range(REPEATS + 1):
        for name, run in CONTENDERS.items():
            started = time.perf_counter()
            run(population, seed)
            times[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(each[1:]) for name, each in times.items()}  # once warm
    for name, seconds in medians.items():
        ratios = [f"{medians[peer] / seconds:.2f}" for peer in list(CONTENDERS)[:2]]
        yield [population, name, f"{seconds:.3f}", *ratios]


if __name__ == "__main__":
    header = ["population", "optimiser", "seconds", "× pymoo's speed", "× pygmo's speed"]
    table(header, [*rows(100), *rows(1000)])
