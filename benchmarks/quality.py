"""Front quality of `auto` beside pymoo's algorithms: python benchmarks/quality.py [--cache DIR]."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from quality_cases import HELD_OUT, TUNING, Case, Cases
from quality_peers import POPULATION, peers_for, run_peer

import paretolab
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.pruning import scaled, tilted
from paretolab.common.problem.definition import Problem
from paretolab.common.util.arrays import Floats

BUDGETS = (5_000, 25_000)
SEEDS = range(101, 106)
LONG_RUN = 100_000
LONG_RUN_SEEDS = range(201, 204)

# For each peer and budget, the objectives that each seed ended with.
PeerFronts = dict[str, dict[int, list[Floats]]]


def run_auto(problem: Problem, budget: int, seed: int, **settings: Any) -> Floats:
    settings = {"algorithm": "auto", "population": POPULATION, "archive": 100, **settings}
    return paretolab.optimize(problem, evaluations=budget, seed=seed, **settings).F


def run_peers(name: str, problem: Problem, cache: Path | None) -> PeerFronts:
    fronts: PeerFronts = {}
    for peer in peers_for(problem):
        runs = [_remembered_run(name, problem, peer, seed, cache) for seed in SEEDS]
        fronts[peer] = {budget: [run[n] for run in runs] for n, budget in enumerate(BUDGETS)}
    return fronts


def _remembered_run(
    name: str, problem: Problem, peer: str, seed: int, cache: Path | None
) -> list[Floats]:
    file = None if cache is None else cache / f"{name} {peer} {seed}.npz"
    if file and file.exists():
        with np.load(file) as saved:
            return list(saved.values())
    found = run_peer(peer, problem, BUDGETS, seed)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file, *found)
    return found


def reference_front(case: Case, others: Iterable[Floats] = ()) -> Floats:
    """The true front, or else about 1,000 of the best points of long runs and of `others`."""
    if case.front is not None:
        return case.front
    long_runs = [run_auto(case.problem, LONG_RUN, seed, archive=2000) for seed in LONG_RUN_SEEDS]
    F = np.vstack([*long_runs, *others])
    F = F[non_dominated(F)]
    # A point that wins by a rounding error in one objective would stretch the scale of another.
    return evenly_spaced(F[non_dominated(tilted(scaled(F), 1e-4))], 1000)


def evenly_spaced(F: Floats, count: int) -> Floats:
    """Farthest-point sampling, which owes nothing to the way `auto` chooses its front."""
    Z, chosen, distance = scaled(F), [], np.full(len(F), np.inf)
    for _ in range(min(count, len(F))):
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.square(Z - Z[chosen[-1]]).sum(axis=1))
    return F[chosen]


def median_igd_plus(runs: Iterable[Floats], front: Floats) -> float:
    """Objectives are scaled to the front's range. A run with no feasible point counts as worst."""
    span = np.ptp(front, axis=0)
    values = [moocore.igd_plus(F / span, ref=front / span) if len(F) else np.inf for F in runs]
    return float(np.median(values))


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.log(values).mean()))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)


def compare(title: str, cases: Cases, cache: Path | None) -> None:
    rows, ratios = [], {budget: list[float]() for budget in BUDGETS}
    for name, make_case in cases.items():
        case, row = make_case(), [name]
        peers = run_peers(name, case.problem, cache)
        front = reference_front(case, [F for runs in peers.values() for F in runs[BUDGETS[-1]]])
        for budget in BUDGETS:
            ours = median_igd_plus((run_auto(case.problem, budget, seed) for seed in SEEDS), front)
            theirs, peer = min((median_igd_plus(peers[p][budget], front), p) for p in peers)
            ratios[budget].append(ours / theirs)
            row += [f"{ours:.3g}", f"{theirs:.3g} {peer}", f"{ours / theirs:.2f}"]
        rows.append(row)
    score, header = ["**score**"], ["problem"]
    for budget, values in ratios.items():
        ahead = f"ahead on {sum(value < 1 for value in values)} of {len(values)}"
        score += ["", ahead, f"**{geometric_mean(values):.2f}**"]
        header += [f"auto, {budget:,}", "best peer", "ratio"]
    print(f"### {title}\n")
    print_table(header, [*rows, score])


def main(cache: Path | None = None) -> None:
    print(f"Median IGD+ over seeds {SEEDS[0]} to {SEEDS[-1]}; lower is better.\n")
    compare("Tuning set", TUNING, cache)
    compare("Held-out set", HELD_OUT, cache)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results")
    main(parser.parse_args().cache)
