"""Front quality from a few hundred evaluations, beside the peers: python benchmarks/surrogate.py.

The peers take minutes a run, so their results are kept. With --peers, the missing ones are run.
"""

import argparse
import json
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from hard.sets import HARD_TUNED, HARD_UNTUNED
from quality import geometric_mean, median_igd_plus, print_table, reference_front
from quality_cases import Case
from surrogate_cases import SIMULATORS, TUNED, TUNED_FOR_LIMITS, UNTUNED, simulator
from surrogate_peers import EARLIER, METHODS, PEERS, run_peer

import paretolab
from paretolab.common.pareto.population import join
from paretolab.common.util.arrays import Floats

OURS, SEEDS = "paretolab", range(301, 306)
# For each budget, the numbers of evaluations after which a run is measured.
MARKS = {200: (50, 100, 150, 200), 1000: (500, 1000)}
# A discrete front can be found exactly, and a distance of 0 has no ratio.
LEAST_DISTANCE = 1e-4
# For each method and budget, its runs: {"seconds": own processor time, "igd+": at each mark}.
Runs = dict[str, dict[str, list[dict[str, Any]]]]
SETS = {
    "tuned": ("Tuning set", TUNED),
    "limits": ("Tuning set for rough constraints and failures", TUNED_FOR_LIMITS),
    "untuned": ("Problems that played no part in tuning", UNTUNED | SIMULATORS),
    "hard-tuned": ("Hard problems, the half that was tuned on", HARD_TUNED),
    "hard": ("Hard problems, the half that was held out", HARD_UNTUNED),
}


def kept_path(folder: Path, name: str) -> Path:
    """The file with a problem's kept results."""
    return folder / f"{name.replace(',', '').replace(' ', '-')}.json"


def measured(F: Floats, seconds: float, budget: int, front: Floats) -> dict[str, Any]:
    """None stands for nothing feasible, or for a run that did not get so far."""
    found = [
        F[:mark][~np.isnan(F[:mark, 0])] if len(F) >= mark else F[:0] for mark in MARKS[budget]
    ]
    values = [
        float(f"{median_igd_plus([each], front):.4g}") if len(each) else None for each in found
    ]
    return {"seconds": round(seconds, 2), "evaluations": len(F), "igd+": values}


def run_ours(case: Case, budget: int, seed: int) -> tuple[Floats, float]:
    started = time.process_time()
    result = paretolab.optimize(case.file or case.problem, evaluations=budget, seed=seed)
    seconds = time.process_time() - started
    if not case.file:  # the function ran in this process
        seconds -= sum(batch.seconds.sum() for batch in result.contents.in_memory or [])
    rows = join([*map(result.contents.spec.population, result.contents.in_memory or [])])
    rows = rows[np.argsort(rows.ids)]
    return np.where(rows.feasible[:, None], rows.F, np.nan), seconds


def measure(name: str, make_case: Any, budgets: list[int], folder: Path, peers: list[str]) -> Runs:
    """Our runs and the kept ones, to which those of `peers` are added where they are missing."""
    path = kept_path(folder, name)
    kept = json.loads(path.read_bytes()) if path.exists() else {"peers": {}}
    with np.errstate(divide="ignore"):
        case = make_case()
        if case.front is None and "front" not in kept:
            kept["front"] = [[float(f"{x:.7g}") for x in row] for row in reference_front(case)]
        front = np.array(kept.get("front", case.front))
        for peer, budget in ((p, b) for p in peers for b in budgets if b in METHODS[p].seeds):
            runs = kept["peers"].setdefault(peer, {}).setdefault(str(budget), [])
            for seed in SEEDS[len(runs) : METHODS[peer].seeds[budget]]:
                runs.append(measured(*run_peer(peer, case, budget, seed), budget, front))
                path.write_text(json.dumps(kept, separators=(",", ":")) + "\n", encoding="utf-8")
        ours = {
            str(budget): [measured(*run_ours(case, budget, seed), budget, front) for seed in SEEDS]
            for budget in budgets
        }
    return {OURS: ours, **kept["peers"]}


def quality(runs: Runs, method: str, budget: int, place: int = -1) -> float:
    """A peer that ran out of time is judged by its last mark."""
    so_far = [run["igd+"][: place + 1 or None] for run in runs.get(method, {}).get(str(budget), [])]
    values = [min((x for x in each if x is not None), default=np.inf) for each in so_far]
    return max(statistics.median(values or [np.inf]), LEAST_DISTANCE)


def best_peer(runs: Runs, budget: int) -> tuple[float, str]:
    return min((quality(runs, peer, budget), peer) for peer in PEERS)


def print_problems(results: dict[str, Runs]) -> None:
    header, rows = ["problem"], {name: [name] for name in results}
    score, unfinished = ["**score**"], []
    for budget in MARKS:
        header += [f"ours, {budget:,}", "best peer", "ratio"]
        ratios = []
        for name, runs in results.items():
            if str(budget) not in runs[OURS]:
                rows[name] += [""] * 3
                continue
            ours, (theirs, peer) = quality(runs, OURS, budget), best_peer(runs, budget)
            ratios.append(ours / theirs)
            rows[name] += [f"{ours:.3g}", f"{theirs:.3g} {peer}", f"{ratios[-1]:.2f}"]
            for peer in PEERS:
                counts = [run["evaluations"] for run in runs.get(peer, {}).get(str(budget), [])]
                if min(counts, default=budget) < budget:
                    unfinished.append(f"{peer} on {name} ({min(counts)} of {budget:,})")
        score += ["", "", f"**{geometric_mean(ratios):.2f}**" if ratios else ""]
    print_table(header, [*rows.values(), score])
    print(f"Did not finish: {'; '.join(unfinished) or 'none'}.\n")


def print_gains(results: dict[str, Runs]) -> None:
    """Our distances and own times over the earlier release's, where it has kept results."""
    results = {name: runs for name, runs in results.items() if EARLIER in runs}
    if not results:
        return

    def seconds(runs: Runs, method: str, budget: int) -> float:
        return statistics.median(run["seconds"] for run in runs[method][str(budget)])

    header = [f"over {EARLIER}"]
    header += [f"{what}, {budget:,}" for budget in MARKS for what in ("distance", "time")]
    ratios = [
        [f(runs, OURS, b) / f(runs, EARLIER, b) for b in MARKS for f in (quality, seconds)]
        for runs in results.values()
    ]
    ratios.append([geometric_mean(column) for column in zip(*ratios, strict=True)])
    rows = zip([*results, "**geometric mean**"], ratios, strict=True)
    print_table(header, [[name, *(f"{each:.2f}" for each in row)] for name, row in rows])


def print_methods(results: dict[str, Runs]) -> None:
    """A peer's score is over the problems on which it finished with something feasible."""
    rows = []
    for method in (OURS, *PEERS):
        rows.append([method])
        for budget in map(str, MARKS):
            ran = [
                runs
                for runs in results.values()
                if budget in runs[OURS] and runs.get(method, {}).get(budget)
            ]
            ratios = [quality(r, method, int(budget)) / best_peer(r, int(budget))[0] for r in ran]
            if not (finite := [ratio for ratio in ratios if np.isfinite(ratio)]):
                rows[-1] += ["not run", ""]
                continue
            lacking = f" (no front on {len(ratios) - len(finite)})" * (finite != ratios)
            times = [run["seconds"] for r in ran for run in r[method][budget]]
            seconds = statistics.median(filter(None, times))
            rows[-1] += [f"{geometric_mean(finite):.2f}{lacking}", f"{seconds:.3g} s"]
    print_table(["", "score, 200", "own time", "score, 1,000", "own time"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="problems to measure in place of ours")
    parser.add_argument("--kept", type=Path, default=Path(__file__).with_name("kept"))
    parser.add_argument("--figure", type=Path, help="draw the untuned problems' curves here")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=[*SETS])
    parser.add_argument("--peers", nargs="+", choices=METHODS, default=[], help="run if missing")
    given = parser.parse_args()
    given.kept.mkdir(exist_ok=True)
    sets = dict(SETS[name] for name in given.sets)
    if given.files:
        sets = {"Problems": {path.parent.name: partial(simulator, path) for path in given.files}}
    print(f"Median IGD+ of every feasible design; lower is better. Seeds from {SEEDS[0]}.\n")
    for title, cases in sets.items():
        with ProcessPoolExecutor() as pool:
            jobs = {
                name: pool.submit(
                    measure, name, case, [200] if given.files else [*MARKS], given.kept, given.peers
                )
                for name, case in cases.items()
            }
        results = {name: job.result() for name, job in jobs.items()}
        print(f"### {title}\n")
        print_problems(results)
        print_methods(results)
        print_gains(results)
        if given.figure and title == SETS["untuned"][0]:
            draw(results, given.figure)


def draw(results: dict[str, Runs], path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7.5, 4.4), dpi=120, layout="constrained").add_subplot()
    for method in (OURS, *PEERS):
        if not all(method in runs for runs in results.values()):
            continue
        curve = {}
        for budget, marks in MARKS.items():
            for place, mark in enumerate(
                marks if method == OURS or budget in PEERS[method].seeds else ()
            ):
                values = [quality(runs, method, budget, place) for runs in results.values()]
                # Having no front counts as lying a whole front's width away.
                curve[mark] = geometric_mean([v if np.isfinite(v) else 1.0 for v in values])
        style = {"linewidth": 3, "zorder": 3} if method == OURS else {"linewidth": 1.3}
        axes.loglog([*curve], [*curve.values()], "o-", markersize=4, label=method, **style)
    marks = [mark for each in MARKS.values() for mark in each]
    axes.set_xticks(marks, [f"{mark:,}" for mark in marks])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="evaluations", ylabel="distance to the front (IGD+); lower is better")
    axes.set_title(
        f"Geometric mean over {len(results)} problems that played no part in tuning", size=11
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    axes.figure.savefig(path)


if __name__ == "__main__":
    main()
