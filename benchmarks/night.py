"""The front by morning against the lab's size, in simulated time: python benchmarks/night.py.

The peers' results are kept. With --peers, the missing ones are run.
"""

import argparse
import json
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from lab.peers import PEERS, run_peer
from lab.simulation import SECONDS, Lab, Night, run_paretolab
from quality import median_igd_plus, print_table
from surrogate import LEAST_DISTANCE, OURS, kept_path
from surrogate_cases import TUNED, UNTUNED

from paretolab import Problem
from paretolab.common.util.arrays import Floats

NAMES = ("zdt3", "dtlz2", "wfg9", "carside", "disc brake", "moved fonseca")
SLOTS, SEEDS = (8, 32, 128, 512), range(401, 406)
# The night, and the times at which the front is measured, in evaluations' mean times.
NIGHT = 10
MARKS = np.arange(1, 2 * NIGHT + 1) / 2
GIVEN_FRONT = 0.1  # the distance that is to be reached
KEPT = Path(__file__).with_name("kept")
# For each method and number of slots, each run's distance at the marks.
Curves = dict[str, dict[str, list[list[float]]]]


def curve_of(night: Night, front: Floats) -> list[float]:
    """Having no front counts as lying a whole front's width away, or as the first front does."""
    found = np.array([median_igd_plus([night.found_by(t * SECONDS)], front) for t in MARKS])
    worst = found[np.isfinite(found)].max(initial=1.0)
    return [float(f"{each:.4g}") for each in np.clip(found, LEAST_DISTANCE, worst)]


def measure(name: str, seeds: range, peers: list[str]) -> tuple[Curves, float]:
    """Every method's curves on a problem, and the largest share of our slots' time on fits."""
    case, path = (TUNED | UNTUNED)[name](), kept_path(KEPT / "night", name)
    front = np.array(json.loads(kept_path(KEPT, name).read_bytes()).get("front", case.front))
    curves: Curves = json.loads(path.read_bytes()) if path.exists() else {}
    for peer, slots in ((p, s) for p in peers for s in SLOTS if s <= PEERS[p][2]):
        if str(slots) not in curves.setdefault(peer, {}):
            night = run_peer(peer, case, Lab(slots, SEEDS[0]), NIGHT * SECONDS, SEEDS[0])
            curves[peer][str(slots)] = [curve_of(night, front)] if night else []
            path.write_text(json.dumps(curves, separators=(",", ":")) + "\n", encoding="utf-8")
    curves[OURS], fitting = {}, 0.0
    for slots in SLOTS:
        # The peers check no PC. pcs/night_cost.py measures what that costs.
        nights = [
            run_paretolab(case.problem, Lab(slots, n), NIGHT * SECONDS, n, cross_check="off")
            for n in seeds
        ]
        curves[OURS][str(slots)] = [curve_of(night, front) for night in nights]
        fitting = max([fitting, *(night.fitting for night in nights)])
    return curves, fitting


def mean_curve(results: dict[str, Curves], method: str, slots: int) -> Floats | None:
    """The geometric mean over the problems of the median run; None unless it has them all."""
    runs = [curves.get(method, {}).get(str(slots)) for curves in results.values()]
    if not all(runs):
        return None
    return np.exp(np.mean([np.log(np.median(each, axis=0)) for each in runs], axis=0))


def time_to_front(curve: Floats) -> float:
    """When a curve reaches the given front, between its marks; NaN if it does not."""
    if curve[-1] > GIVEN_FRONT:
        return np.nan
    return float(np.interp(-np.log(GIVEN_FRONT), -np.log(curve), MARKS))


def print_results(results: dict[str, Curves]) -> None:
    header = [f"{slots} slots" for slots in SLOTS]
    rows = []
    for name, curves in results.items():
        ends = (statistics.median(run[-1] for run in curves[OURS][str(n)]) for n in SLOTS)
        rows.append([name, *(f"{each:.3g}" for each in ends)])
    print(f"IGD+ of every feasible design after {NIGHT} evaluation times.\n")
    print_table(["problem", *header], rows)
    for title, read in (
        ("IGD+", lambda curve: curve[-1]),
        (f"time to {GIVEN_FRONT}", time_to_front),
    ):
        rows = []
        for method in (OURS, *PEERS):
            curves = (mean_curve(results, method, slots) for slots in SLOTS)
            rows.append([method, *("not run" if c is None else f"{read(c):.3g}" for c in curves)])
        print_table(
            [title, *header], [[cell.replace("nan", "never") for cell in row] for row in rows]
        )


def sometimes_fails(x: Floats) -> list[float]:
    """ZDT1, of whose designs a tenth fail, scattered too finely to be learned."""
    if np.random.default_rng(x.view(np.uint64)).random() < 0.1:
        raise ArithmeticError("the solver has diverged")
    g = 1 + 9 * x[1:].mean()
    return [x[0], g - np.sqrt(x[0] * g)]


def print_thousand_slots() -> None:
    problem = Problem(sometimes_fails, bounds=([0] * 10, [1] * 10), objectives=2)
    night = run_paretolab(problem, Lab(1000, SEEDS[0]), NIGHT * SECONDS, SEEDS[0])
    failed = np.isnan(night.F[:, 0]).mean()
    print(f"1,000 slots are busy {night.evaluating:.1%} of the time; {failed:.0%} of tries fail.\n")


def draw(results: dict[str, Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), dpi=120, layout="constrained")
    distance, time = figure.subplots(1, 2)
    for method in (OURS, *PEERS):
        curves = {slots: mean_curve(results, method, slots) for slots in SLOTS}
        curves = {slots: curve for slots, curve in curves.items() if curve is not None}
        if not curves:
            continue
        style = {"linewidth": 3, "zorder": 3} if method == OURS else {"linewidth": 1.3}
        distance.loglog([*curves], [c[-1] for c in curves.values()], "o-", label=method, **style)
        time.semilogx([*curves], [*map(time_to_front, curves.values())], "o-", **style)
    distance.set(title=f"The front after {NIGHT} evaluation times", ylabel="distance (IGD+)")
    distance.yaxis.set_major_formatter("{x:g}")
    distance.legend(frameon=False)
    time.set(title=f"Time to a distance of {GIVEN_FRONT}", ylabel="evaluation times")
    time.text(
        0.03,
        0.96,
        "no point: not reached, or not run",
        transform=time.transAxes,
        va="top",
        color="grey",
    )
    time.set_ylim(0, NIGHT)
    for axes in (distance, time):
        axes.set_xticks(SLOTS, map(str, SLOTS))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="slots", xlim=(0.8 * SLOTS[0], 1.25 * SLOTS[-1]))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, len(SEEDS) + 1))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=[], help="run if missing")
    parser.add_argument("--figure", type=Path, help="draw the curves here")
    given = parser.parse_args()
    (KEPT / "night").mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: pool.submit(measure, name, SEEDS[: given.seeds], given.peers) for name in NAMES
        }
        pool.submit(print_thousand_slots).result()
    results = {name: job.result()[0] for name, job in jobs.items()}
    print_results(results)
    fitting = max(job.result()[1] for job in jobs.values())
    print(f"Slots spend at most {fitting:.1%} of their time on the surrogate.")
    if given.figure:
        draw(results, given.figure)


if __name__ == "__main__":
    main()
