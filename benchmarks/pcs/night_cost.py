"""The cost of checking PCs in a short, simulated night: python benchmarks/pcs/night_cost.py.

The problems, the seeds and the labs are those of night.py.
"""

import argparse
import json
import random
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from lab.simulation import SECONDS, Lab, run_paretolab
from night import KEPT, NAMES, NIGHT, SEEDS, curve_of
from quality import print_table
from surrogate import kept_path
from surrogate_cases import TUNED, UNTUNED

SLOTS = (8, 32, 128)


class Figures(NamedTuple):
    """Of one night."""

    distance: float
    checking: float
    unconfirmed: float  # the share of the PCs


def measure(name: str, slots: int, seeds: range, cross_check: str | None) -> list[Figures]:
    case = (TUNED | UNTUNED)[name]()
    front = np.array(json.loads(kept_path(KEPT, name).read_bytes()).get("front", case.front))
    found = []
    for seed in seeds:
        lab = Lab(slots, seed)
        night = run_paretolab(
            case.problem, lab, NIGHT * SECONDS, seed, is_deadline=True, cross_check=cross_check
        )
        unconfirmed = night.unconfirmed_pcs / len(lab.slots_of_pc)
        found.append(Figures(curve_of(night, front)[-1], night.checking, unconfirmed))
    return found


def distance_of(problems: list[list[Figures]]) -> float:
    """The geometric mean over the problems of the median run."""
    medians = (statistics.median(run.distance for run in runs) for runs in problems)
    return statistics.geometric_mean(medians)


def ratio_interval(checked: list[list[Figures]], without: list[list[Figures]]) -> list[float]:
    """How far chance moves the ratio of the two distances, by drawing the seeds again."""
    rng = random.Random(0)
    ratios = []
    for _ in range(2000):
        drawn = [rng.choices(range(len(runs)), k=len(runs)) for runs in checked]
        numerator, denominator = (
            distance_of([[runs[at] for at in ats] for runs, ats in zip(each, drawn, strict=True)])
            for each in (checked, without)
        )
        ratios.append(numerator / denominator)
    return np.percentile(ratios, [2.5, 97.5]).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, nargs="+", default=SLOTS)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="how many")
    given = parser.parse_args()
    seeds = range(SEEDS.start, SEEDS.start + given.seeds)
    with ProcessPoolExecutor(given.processes) as pool:
        for slots in given.slots:
            nights = partial(measure, slots=slots, seeds=seeds)
            without = list(pool.map(partial(nights, cross_check="off"), NAMES))
            checked = list(pool.map(partial(nights, cross_check=None), NAMES))
            _, checking, unconfirmed = np.concatenate(checked).T
            figures = {
                "slots": str(slots),
                "distance without": f"{distance_of(without):.3g}",
                "with": f"{distance_of(checked):.3g}",
                "ratio, 95% interval": "{:.2f} to {:.2f}".format(*ratio_interval(checked, without)),
                "checking": f"{checking.mean():.1%}",
                "at most": f"{checking.max():.1%}",
                "nights above 5%": f"{(checking > 0.05).sum()} of {len(checking)}",
                "PCs left unconfirmed": f"{unconfirmed.mean():.0%}",
            }
            print_table(list(figures), [list(figures.values())])


if __name__ == "__main__":
    main()
