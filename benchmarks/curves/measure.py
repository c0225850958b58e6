"""What stating a problem's arrays gains over folding them: python benchmarks/curves/measure.py.

The reference fronts are kept, and a missing one is worked out first.
"""

import argparse
import json
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import dfols
import numpy as np
from forms import Calibration, Definition, Results, check_forms
from halves import DEFINITIONS, TUNED, TUNED_SEEDS, UNTUNED, UNTUNED_SEEDS
from quality import geometric_mean, median_igd_plus, print_table
from quality_cases import Case
from references import reference_front
from surrogate import LEAST_DISTANCE, kept_path, run_ours

from paretolab.common.util.arrays import Floats

CALIBRATION_BUDGET, SIZING_BUDGET = 100, 200
KEPT = Path(__file__).parents[1] / "kept" / "curves"
SETS = {
    "tuned": ("The half for tuning", TUNED, TUNED_SEEDS),
    "untuned": ("The half that is held out", UNTUNED, UNTUNED_SEEDS),
}
PEERS = ("DFO-LS, centre", "DFO-LS, random")


@dataclass(frozen=True)
class Figures:
    """One problem's medians, by method."""

    budget: int
    distances: dict[str, float]
    seconds: dict[str, float]
    lead_over_reference: float


def kept_front(name: str, definition: Definition) -> Floats:
    path = kept_path(KEPT, name)
    if not path.exists():
        front = [[float(f"{x:.9g}") for x in row] for row in reference_front(definition)]
        KEPT.mkdir(exist_ok=True)
        text = json.dumps({"front": front}, separators=(",", ":"))
        path.write_text(text + "\n", encoding="utf-8")
    return np.array(json.loads(path.read_bytes())["front"])


def distance(F: Floats, front: Floats) -> float:
    """IGD+, or with one objective the share by which the best error exceeds the least known."""
    if front.shape[1] > 1:
        return median_igd_plus([F], front)
    return float(F.min(initial=np.inf) / front.item() - 1)


def lead(F: Floats, front: Floats) -> float:
    """The most by which a design beats a reference point in every objective, as a distance."""
    extent = np.ptp(front, axis=0) if front.shape[1] > 1 else front[0]
    return float(((front - F[:, None]) / extent).min(axis=2).max(initial=0))


def run_form(definition: Definition, form: str, budget: int, seed: int) -> tuple[Floats, float]:
    """The feasible designs' objectives, and the processor time spent outside the simulator."""
    in_simulator = 0.0

    def timed(**design: float) -> Results:
        nonlocal in_simulator
        called = time.process_time()
        results = definition.simulate(**design)
        in_simulator += time.process_time() - called
        return results

    problem = getattr(replace(definition, simulate=timed), form)()
    started = time.process_time()
    F, _ = run_ours(Case(problem), budget, seed)
    return F[~np.isnan(F[:, 0])], time.process_time() - started - in_simulator


def run_dfols(definition: Calibration, start: Floats, budget: int) -> Floats:
    """The objective of each design that DFO-LS tries, at its defaults, in the unit cube."""
    values = []

    def residuals(point: Floats) -> Floats:
        results = definition.results(point)
        values.append(definition.fold(results)[0])
        return definition.residuals(results)[0]

    cube = np.zeros_like(start), np.ones_like(start)
    dfols.solve(residuals, start, bounds=cube, maxfun=budget, do_logging=False)
    return np.array(values)


def measure(name: str, seeds: range) -> Figures:
    definition = DEFINITIONS[name]()
    check_forms(definition, designs=60)
    front = kept_front(name, definition)
    budget = CALIBRATION_BUDGET if isinstance(definition, Calibration) else SIZING_BUDGET
    found, seconds = {}, {}
    for form in ("stated", "folded"):
        runs = [run_form(definition, form, budget, seed) for seed in seeds]
        found[form] = [F for F, _ in runs]
        seconds[form] = statistics.median(own for _, own in runs)
    if isinstance(definition, Calibration) and len(definition.readings) == 1:
        size = len(definition.variables)
        centre = [np.full(size, 0.5)]
        at_random = [np.random.default_rng(seed).random(size) for seed in seeds]
        for peer, starts in zip(PEERS, (centre, at_random), strict=True):
            found[peer] = [run_dfols(definition, start, budget) for start in starts]
    distances = {
        method: max(statistics.median(distance(F, front) for F in runs), LEAST_DISTANCE)
        for method, runs in found.items()
    }
    ahead = max(lead(F, front) for runs in found.values() for F in runs)
    return Figures(budget, distances, seconds, ahead)


def print_ratios(title: str, results: dict[str, Figures], other: str) -> None:
    """The stated form beside another method, on the problems where that has run."""
    rows, ratios = [], []
    for name, figures in results.items():
        if other not in figures.distances:
            continue
        ours, theirs = figures.distances["stated"], figures.distances[other]
        ratios.append(ours / theirs)
        times = [
            f"{figures.seconds[m]:.2f} s" if m in figures.seconds else "" for m in ("stated", other)
        ]
        rows.append([name, f"{ours:.3g}", f"{theirs:.3g}", f"{ratios[-1]:.3g}", *times])
    if rows:
        rows.append(["**geometric mean**", "", "", f"**{geometric_mean(ratios):.3g}**", "", ""])
        rows.append(["**worst**", "", "", f"**{np.max(ratios):.3g}**", "", ""])
        print_table([title, "stated", other, "ratio", "own time", "theirs"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=[*SETS])
    parser.add_argument("--only", nargs="+", choices=DEFINITIONS, default=[*DEFINITIONS])
    parser.add_argument("--seeds", type=int, help="use only the first so many")
    given = parser.parse_args()
    for title, names, all_seeds in map(SETS.get, given.sets):
        seeds = all_seeds[: given.seeds]
        with ProcessPoolExecutor() as pool:
            jobs = {name: pool.submit(measure, name, seeds) for name in names if name in given.only}
        results = {name: job.result() for name, job in jobs.items()}
        if not results:
            continue
        print(f"### {title}\n\nMedian distance over seeds {seeds[0]} to {seeds[-1]}.\n")
        for kind, budget in (("calibration", CALIBRATION_BUDGET), ("sizing", SIZING_BUDGET)):
            of_kind = {name: each for name, each in results.items() if each.budget == budget}
            for other in ("folded", *PEERS):
                print_ratios(f"{kind}, {budget}", of_kind, other)
        for name, figures in results.items():
            if figures.lead_over_reference > LEAST_DISTANCE:
                print(f"A run beat the reference of {name} by {figures.lead_over_reference:.2g}.\n")


if __name__ == "__main__":
    main()
