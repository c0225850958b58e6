"""Whether more budget ever gives a worse front: python benchmarks/curves/budgets.py."""

import argparse
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from halves import DEFINITIONS
from measure import SETS, distance, kept_front
from quality import print_table
from surrogate import LEAST_DISTANCE

import paretolab

BUDGETS = (100, 200, 500, 1000, 2000, 2001, 5000, 10_000, 30_000)


@cache
def problem_and_front(name: str):
    definition = DEFINITIONS[name]()
    return definition.stated(), kept_front(name, definition)


def distance_after(name: str, budget: int, seed: int) -> float:
    """That of the front which a run at its defaults returns."""
    problem, front = problem_and_front(name)
    result = paretolab.optimize(problem, evaluations=budget, seed=seed, progress=False)
    return max(distance(result.F, front), LEAST_DISTANCE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=[*SETS])
    parser.add_argument("--only", nargs="+", choices=DEFINITIONS, default=[*DEFINITIONS])
    parser.add_argument("--seeds", type=int, default=3, help="use only the first so many")
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    given = parser.parse_args()
    budgets = sorted(given.budgets)
    for title, names, all_seeds in map(SETS.get, given.sets):
        seeds = all_seeds[: given.seeds]
        with ProcessPoolExecutor() as pool:
            jobs = {
                name: [[pool.submit(distance_after, name, b, s) for s in seeds] for b in budgets]
                for name in names
                if name in given.only
            }
        rows = []
        for name, by_budget in jobs.items():
            medians = [statistics.median(job.result() for job in runs) for runs in by_budget]
            rise = max(medians / np.minimum.accumulate(medians))
            rows.append([name, *(f"{each:.2g}" for each in medians), f"{rise:.2f}"])
        print(f"### {title}\n\nMedian distance over seeds {seeds[0]} to {seeds[-1]}.\n")
        print_table(["problem", *(f"{each:,}" for each in budgets), "worst rise"], rows)


if __name__ == "__main__":
    main()
