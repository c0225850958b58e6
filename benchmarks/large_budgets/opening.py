"""What the guided opening of a large budget gains and costs."""

import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from quality import BUDGETS, SEEDS, geometric_mean, median_igd_plus, print_table, reference_front
from quality_cases import HARD_TO_MODEL, HELD_OUT, TUNING

import paretolab

CASES = TUNING | HELD_OUT | HARD_TO_MODEL


def measure(name: str) -> tuple[float, float]:
    """The default's median distance over that without a surrogate, and its further seconds."""
    case = CASES[name]()
    front = reference_front(case)
    distances, seconds = [], []
    for surrogate in (None, False):
        started = time.process_time()
        given = {"evaluations": BUDGETS[0], "surrogate": surrogate, "progress": False}
        results = [paretolab.optimize(case.problem, seed=seed, **given) for seed in SEEDS]
        seconds.append((time.process_time() - started) / len(SEEDS))
        judged = case.noiseless
        fronts = [judged.evaluate(each.X)[0] if judged else each.F for each in results]
        distances.append(median_igd_plus(fronts, front))
    return distances[0] / distances[1], seconds[0] - seconds[1]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        results = dict(zip(CASES, pool.map(measure, CASES), strict=True))
    ratios, seconds = zip(*results.values(), strict=True)
    rows = [[name, f"{ratio:.2f}", f"{more:.1f} s"] for name, (ratio, more) in results.items()]
    rows.append(["**all**", f"{geometric_mean(ratios):.2f}", f"{statistics.median(seconds):.1f} s"])
    print(f"{BUDGETS[0]:,} evaluations, seeds {SEEDS[0]} to {SEEDS[-1]}.\n")
    print_table(["problem", "distance over that without", "further time"], rows)


if __name__ == "__main__":
    main()
