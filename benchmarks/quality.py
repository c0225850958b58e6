"""Front quality of `auto` beside pymoo's algorithms: python benchmarks/quality.py [--cache DIR]."""

import argparse
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from quality_cases import HAD_A_SAY, HARD_TO_MODEL, HELD_OUT, TUNING, Case
from quality_peers import POPULATION, peers_for, run_peer

import paretolab
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.pruning import scaled, tilted
from paretolab.common.problem.definition import Problem
from paretolab.common.util.arrays import Floats

BUDGETS = (5_000, 25_000)
SEEDS = range(101, 106)
# Among many local fronts a median of five is a lottery, so the surrogate's loss is measured again.
LOSS, MORE_SEEDS = 1.5, range(101, 121)
LONG_RUN, SIMULATORS_RUN = 100_000, 2_500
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
    if case.file:
        runs = [
            (case.file, SIMULATORS_RUN, LONG_RUN_SEEDS[0], True),
            (case.file, SIMULATORS_RUN, LONG_RUN_SEEDS[1], False),
        ]
    else:
        runs = [(case.problem, LONG_RUN, seed, False) for seed in LONG_RUN_SEEDS]
    long_runs = [
        run_auto(*run, archive=2000, surrogate=surrogate) * case.problem.spec.signs
        for *run, surrogate in runs
    ]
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


def measure(name: str, cache: Path | None) -> dict[str, Any]:
    """IGD+ of `auto` and of the best peer, with its name, by budget; and with the surrogate."""
    case = (TUNING | HELD_OUT | HARD_TO_MODEL)[name]()
    peers = {} if name in HARD_TO_MODEL else run_peers(name, case.problem, cache)
    front = reference_front(case, [F for runs in peers.values() for F in runs[BUDGETS[-1]]])

    def ours(budget: int, surrogate: bool, seeds: range = SEEDS) -> float:
        given = {"evaluations": budget, "population": POPULATION, "surrogate": surrogate}
        results = [paretolab.optimize(case.problem, seed=seed, **given) for seed in seeds]
        judged = case.noiseless
        return median_igd_plus([judged.evaluate(r.X)[0] if judged else r.F for r in results], front)

    found: dict[str, Any] = {"surrogate": ours(BUDGETS[0], True)}
    for budget in BUDGETS if peers else BUDGETS[:1]:
        theirs = [(median_igd_plus(peers[peer][budget], front), peer) for peer in peers]
        found[str(budget)] = (ours(budget, False), *min(theirs, default=()))
    if found["surrogate"] > LOSS * found[str(BUDGETS[0])][0]:
        found["again"] = ours(BUDGETS[0], True, MORE_SEEDS) / ours(BUDGETS[0], False, MORE_SEEDS)
    return found


def compare(title: str, results: dict[str, dict[str, Any]]) -> None:
    rows = {name: [name] for name in results}
    score, header = ["**score**"], ["problem"]
    for budget in BUDGETS:
        ratios = []
        for name, found in results.items():
            ours, theirs, peer = found[str(budget)]
            ratios.append(ours / theirs)
            rows[name] += [f"{ours:.3g}", f"{theirs:.3g} {peer}", f"{ratios[-1]:.2f}"]
        ahead = f"ahead on {sum(ratio < 1 for ratio in ratios)} of {len(ratios)}"
        score += ["", ahead, f"**{geometric_mean(ratios):.2f}**"]
        header += [f"auto, {budget:,}", "best peer", "ratio"]
    print(f"### {title}\n")
    print_table(header, [*rows.values(), score])


def compare_surrogate(results: dict[str, dict[str, Any]]) -> None:
    few, many = map(str, BUDGETS)
    ratios = {name: found["surrogate"] / found[few][0] for name, found in results.items()}
    print(f"### With the surrogate, at {BUDGETS[0]:,} evaluations\n")
    for name, ratio in sorted(ratios.items(), key=lambda each: each[1]):
        again = results[name].get("again")
        print(f"- {name}: {ratio:.2f}" + (f"; {again:.2f} over twenty seeds" if again else ""))
    print(f"\nIGD+ over that without, geometric mean: {geometric_mean([*ratios.values()]):.2f}")
    score = geometric_mean([results[name]["surrogate"] / results[name][many][1] for name in TUNING])
    print(f"Tuning set, over the best peer at {BUDGETS[1]:,}: {score:.2f}")


def main(cache: Path | None = None) -> None:
    print(f"Median IGD+ over seeds {SEEDS[0]} to {SEEDS[-1]}; lower is better.\n")
    names = [*TUNING, *HELD_OUT, *HARD_TO_MODEL]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(names, pool.map(partial(measure, cache=cache), names), strict=True))
    compare("Tuning set", {name: results[name] for name in TUNING})
    compare("Problems that had some say", {name: results[name] for name in HAD_A_SAY})
    untuned = [name for name in HELD_OUT if name not in HAD_A_SAY]
    compare("Problems that had no say in tuning", {name: results[name] for name in untuned})
    compare_surrogate(results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results")
    main(parser.parse_args().cache)
