"""What each part of `auto` adds: python benchmarks/ablation.py."""

from typing import Any

from quality import SEEDS, geometric_mean, median_igd_plus, print_table, reference_front, run_auto
from quality_cases import HELD_OUT, TUNING

from paretolab.common.algorithms.auto_operators import OPERATORS

BUDGET = 5_000
CASES = {**TUNING, **HELD_OUT}
FAMILIES = {
    "plain": ["zdt1", "zdt3", "dtlz7"],
    "deceptive": ["zdt4", "dtlz1", "wfg9"],
    "moved or mixed": ["shifted zdt3", "rotated zdt2", "mixed"],
    "constrained": ["osy", "welded_beam", "mw11"],
}


def without(*prefixes: str) -> dict[str, Any]:
    return {"operators": [name for name in OPERATORS if not name.startswith(prefixes)]}


VARIANTS: dict[str, dict[str, Any]] = {
    **{
        f"without `{name}`": {"operators": [other for other in OPERATORS if other != name]}
        for name in OPERATORS
    },
    "without any DE": without("de-"),
    "DE alone": without("sb", "tvm", "reset"),
    "equal shares": {"adapt": False},
    "strict constraints": {"relax": False},
}


def ratios(name: str) -> dict[str, float]:
    """For each variant, its IGD+ on one problem over that of the whole algorithm."""
    case = CASES[name]()
    front = reference_front(case)

    def quality(options: dict[str, Any]) -> float:
        runs = (run_auto(case.problem, BUDGET, seed, options=options) for seed in SEEDS)
        return median_igd_plus(runs, front)

    whole = quality({})
    return {variant: quality(options) / whole for variant, options in VARIANTS.items()}


def main() -> None:
    measured = [[ratios(name) for name in names] for names in FAMILIES.values()]
    rows = []
    for variant in VARIANTS:
        means = [geometric_mean([each[variant] for each in family]) for family in measured]
        rows.append([variant, *(f"{mean:.2f}" for mean in [*means, geometric_mean(means)])])
    print(f"Median IGD+ at {BUDGET:,} evaluations over that of `auto`; above 1 is worse.\n")
    print_table(["variant", *FAMILIES, "all"], rows)


if __name__ == "__main__":
    main()
