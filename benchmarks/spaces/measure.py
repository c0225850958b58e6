"""What declaring a design space gains over a `repair`: python benchmarks/spaces/measure.py.

Optuna's results and the reference fronts are kept. With --peers, missing ones are made.
"""

import argparse
import json
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from problems import PAIRS, Pair
from quality import evenly_spaced, geometric_mean, median_igd_plus, print_table
from quality_cases import Case
from surrogate import LEAST_DISTANCE, kept_path, run_ours
from surrogate_peers import run_peer

import paretolab
from paretolab import Problem
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.util.arrays import Floats

BUDGETS, SEEDS, PEER = (50, 120), range(501, 516), "Optuna TPE"
LONG_RUN = 20_000
KEPT = Path(__file__).parents[1] / "kept" / "spaces"


def reference_front(pair: Pair) -> Floats:
    """The best of a long run in each form, or of every candidate."""
    declared = pair.declared
    if declared.candidates is not None:
        F = declared.evaluate(declared.candidates)[0]
    else:
        runs = (
            paretolab.optimize(each, evaluations=LONG_RUN, archive=1000)
            for each in (declared, pair.by_hand)
        )
        F = np.vstack([run.F for run in runs]) * declared.spec.signs
    return evenly_spaced(F[non_dominated(F)], 500)


def for_optuna(pair: Pair) -> Problem:
    """As its users would write it: with its conditions, or else repaired in the function."""
    problem, spec = pair.by_hand, pair.by_hand.spec
    if pair.declared.spec.inputs.conditional:
        return pair.declared
    repair = problem.repair or dict
    return Problem(
        lambda **design: problem.function(**design | repair(**design)),
        variables=problem.variables,
        objectives={each.name: "max" if each.maximised else "min" for each in spec.objectives},
        constraints=[each.name for each in spec.constraints],
    )


def measure(name: str, with_peers: bool) -> dict[int, list[float]]:
    """By budget, the median distances of the declared form, of the one by hand and of the peer."""
    pair, path = PAIRS[name](), kept_path(KEPT, name)
    kept = json.loads(path.read_bytes()) if path.exists() else {}
    if "front" not in kept:
        kept["front"] = [[float(f"{x:.7g}") for x in row] for row in reference_front(pair)]
    front, found = np.array(kept["front"]), {}

    def distances(
        run: Callable[..., tuple[Floats, float]], problem: Problem, budget: int
    ) -> list[float]:
        runs = (run(Case(problem), budget, seed)[0] for seed in SEEDS)
        return [float(f"{median_igd_plus([F[~np.isnan(F[:, 0])]], front):.4g}") for F in runs]

    for budget in BUDGETS:
        peer = kept.setdefault(PEER, {})
        if with_peers and str(budget) not in peer:
            peer[str(budget)] = distances(partial(run_peer, PEER), for_optuna(pair), budget)
        path.write_text(json.dumps(kept, separators=(",", ":")) + "\n", encoding="utf-8")
        ours = [distances(run_ours, each, budget) for each in (pair.declared, pair.by_hand)]
        medians = map(statistics.median, [*ours, peer.get(str(budget), [np.nan])])
        found[budget] = [max(each, LEAST_DISTANCE) for each in medians]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="run Optuna where it is missing")
    with_peers = parser.parse_args().peers
    KEPT.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        results = dict(
            zip(PAIRS, pool.map(partial(measure, with_peers=with_peers), PAIRS), strict=True)
        )
    print(f"Median IGD+ over seeds {SEEDS[0]} to {SEEDS[-1]}, and its ratios; lower is better.\n")
    header, rows = ["problem"], {name: [name] for name in [*results, "**geometric mean**"]}
    for budget in BUDGETS:
        header += [f"declared, {budget}", "over by hand", "over TPE"]
        ratios = []
        for name, found in results.items():
            ours, *others = found[budget]
            ratios.append([ours / each for each in others])
            rows[name] += [f"{ours:.3g}", *(f"{each:.2f}" for each in ratios[-1])]
        means = (geometric_mean(column) for column in zip(*ratios, strict=True))
        rows["**geometric mean**"] += ["", *(f"**{each:.2f}**" for each in means)]
    print_table(header, rows.values())


if __name__ == "__main__":
    main()
