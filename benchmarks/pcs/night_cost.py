"""The cost of checking PCs in a short, simulated night: python benchmarks/pcs/night_cost.py.

The problems, the seeds and the labs are those of night.py.
"""

import argparse
import json
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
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
WAYS = {
    "off": {"cross_check": "off"},
    "`--max-time`": {},
    "`--until`": {"is_deadline": True},
}


class Figures(NamedTuple):
    """Of one night."""

    distance: float
    checking: float
    overrun: float  # in evaluations' mean times
    unconfirmed: float  # the share of the PCs


def measure(name: str, slots: int, way: str) -> list[Figures]:
    case = (TUNED | UNTUNED)[name]()
    front = np.array(json.loads(kept_path(KEPT, name).read_bytes()).get("front", case.front))
    found = []
    for seed in SEEDS:
        lab = Lab(slots, seed)
        night = run_paretolab(case.problem, lab, NIGHT * SECONDS, seed, **WAYS[way])
        overrun = max(0.0, night.ended / SECONDS - NIGHT)
        unconfirmed = night.unconfirmed_pcs / len(lab.slots_of_pc)
        found.append(Figures(curve_of(night, front)[-1], night.checking, overrun, unconfirmed))
    return found


def distance_of(problems: list[list[Figures]]) -> float:
    """The geometric mean over the problems of the median run."""
    medians = (statistics.median(run.distance for run in runs) for runs in problems)
    return statistics.geometric_mean(medians)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, nargs="+", default=SLOTS)
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    rows = []
    with ProcessPoolExecutor(given.processes) as pool:
        for slots in given.slots:
            jobs = {way: [pool.submit(measure, name, slots, way) for name in NAMES] for way in WAYS}
            found = {way: [job.result() for job in of_way] for way, of_way in jobs.items()}
            without = distance_of(found.pop("off"))
            for way, problems in found.items():
                _, checking, overrun, unconfirmed = np.concatenate(problems).T
                ratio = distance_of(problems) / without
                shares = f"{checking.mean():.1%} (at most {checking.max():.1%})"
                ends = [f"{np.median(overrun):.1f}", f"{unconfirmed.mean():.0%}"]
                rows.append([str(slots), way, f"{ratio:.2f}", shares, *ends])
    print_table(["slots", "limit", "distance", "checking", "overrun", "unconfirmed PCs"], rows)


if __name__ == "__main__":
    main()
