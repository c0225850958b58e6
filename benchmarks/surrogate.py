"""What the model adds to `auto`: python benchmarks/surrogate.py."""

import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from quality import SEEDS, geometric_mean, median_igd_plus, print_table, reference_front
from quality_cases import HELD_OUT, TUNING

import paretolab

CASES = TUNING | HELD_OUT
NAMES = ["welded_beam", "osy", "carside", "truss2d", "dtlz2", "dtlz7", "zdt3", "wfg9"]
# Without a model, a small budget does better with a small population than with the default.
RUNS: dict[str, dict[str, Any]] = {
    "200, model": {"evaluations": 200},
    "200, none": {"evaluations": 200, "surrogate": False, "population": 10},
    "1,000, model": {"evaluations": 1000},
    "1,000, none": {"evaluations": 1000, "surrogate": False, "population": 30},
    "5,000, none": {"evaluations": 5000},
}


def measure(name: str) -> list[tuple[float, float]]:
    """For each of the runs, its median IGD+ and processor time."""
    case = CASES[name]()
    found = []
    with np.errstate(divide="ignore"):
        front = reference_front(case)
        for given in RUNS.values():
            started = time.process_time()
            fronts = [
                paretolab.optimize(case.problem, archive=1000, seed=seed, **given).F
                for seed in SEEDS
            ]
            found.append(
                (median_igd_plus(fronts, front), (time.process_time() - started) / len(SEEDS))
            )
    return found


def main() -> None:
    with ProcessPoolExecutor() as pool:
        measured = np.array(list(pool.map(measure, NAMES)))
    quality, seconds = measured[:, :, 0], measured[:, :, 1]
    rows = [
        [name, *(f"{each:.3g}" for each in row)] for name, row in zip(NAMES, quality, strict=True)
    ]
    rows.append(["**geometric mean**", *(f"**{geometric_mean(each):.3g}**" for each in quality.T)])
    rows.append(["seconds, median", *(f"{statistics.median(each):.2g}" for each in seconds.T)])
    rows.append(["seconds, most", *(f"{max(each):.2g}" for each in seconds.T)])
    print(f"Median IGD+ over seeds {SEEDS[0]} to {SEEDS[-1]}; lower is better.\n")
    print_table(["problem", *RUNS], rows)


if __name__ == "__main__":
    main()
