"""What each part of `auto` adds: python benchmarks/ablation.py."""

from typing import Any

import numpy as np
from quality import median_igd_plus, print_table, reference_front, run_auto
from quality_cases import HELD_OUT, TUNING

from paretolab.common.algorithms.auto.operators import DEFAULT_OPERATORS, OPERATORS
from paretolab.common.util.arrays import Floats

BUDGET = 5_000
CASES = {**TUNING, **HELD_OUT}
# More seeds than the comparison with the peers has, because most effects here are small.
SEEDS = range(101, 116)
FAMILIES = {
    "plain": ["zdt1", "zdt3"],
    "local fronts": ["zdt4", "dtlz1"],
    "moved or mixed": ["shifted zdt3", "rotated zdt2", "mixed"],
    "constrained": ["osy", "welded_beam"],
}


def without(*prefixes: str) -> dict[str, Any]:
    return {"operators": [name for name in DEFAULT_OPERATORS if not name.startswith(prefixes)]}


VARIANTS: dict[str, dict[str, Any]] = {
    **{
        f"without `{name}`": {"operators": [other for other in DEFAULT_OPERATORS if other != name]}
        for name in DEFAULT_OPERATORS
    },
    "all ten operators": {"operators": list(OPERATORS)},
    "without any DE": without("de-"),
    "DE alone": without("sb", "tvm", "reset"),
    "equal shares": {"adapt": False},
    "strict constraints": {"relax": False},
}


def log_ratios(name: str) -> dict[str, Floats]:
    """For each variant and seed, the logarithm of its IGD+ over that of the whole algorithm."""
    case = CASES[name]()
    front = reference_front(case)

    def quality(options: dict[str, Any]) -> Floats:
        runs = (run_auto(case.problem, BUDGET, seed, options=options) for seed in SEEDS)
        return np.log([median_igd_plus([F], front) for F in runs])

    whole = quality({})
    return {variant: quality(options) - whole for variant, options in VARIANTS.items()}


def main() -> None:
    measured = {name: log_ratios(name) for names in FAMILIES.values() for name in names}
    rows = []
    for variant in VARIANTS:
        row = [variant]
        for names in [*FAMILIES.values(), list(measured)]:
            by_seed = np.mean([measured[name][variant] for name in names], axis=0)
            clear = abs(by_seed.mean()) > 2 * by_seed.std(ddof=1) / np.sqrt(len(by_seed))
            ratio = f"{np.exp(by_seed.mean()):.2f}"
            row.append(f"**{ratio}**" if clear else ratio)
        rows.append(row)
    print(f"IGD+ at {BUDGET:,} evaluations over that of `auto`; above 1 is worse.")
    print("Geometric means; bold ones differ from 1 by more than two standard errors.\n")
    print_table(["variant", *FAMILIES, "all"], rows)


if __name__ == "__main__":
    main()
