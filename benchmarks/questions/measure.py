"""Predictions, focus and hints: python benchmarks/questions/measure.py [predict] [focus] [hints].

With --tuning, it takes the problems and seeds with which these were tuned.
"""

import argparse
import contextlib
import copy
import json
import logging
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1]))

import moocore
import numpy as np
from quality import evenly_spaced, geometric_mean, print_table
from quality_cases import Case
from surrogate import LEAST_DISTANCE, kept_path
from surrogate_cases import TUNED, UNTUNED

import paretolab
from paretolab import Problem, Result
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.population import join
from paretolab.common.problem.rows import variable_table
from paretolab.common.problem.space import Space
from paretolab.common.simulator.problem import load_program
from paretolab.common.util.arrays import Floats

BENCHMARKS = Path(__file__).parents[1]
SEEDS, TUNING_SEEDS = range(601, 604), range(1, 3)
LEARNED_FROM, QUERIES, NEAR = 100, 40, 0.05
FOCUS_BUDGET = 200
HINTS, WITH_HINTS, WITHOUT_HINTS = 200, 60, 150
STRAP, COARSE_MESH, STRAP_REFERENCE = "calculix strap", 4, 600


@contextlib.contextmanager
def strap() -> Iterator[Case]:
    """The example with gmsh and CalculiX, whose elements' size is made a constant."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(
            shutil.copytree(BENCHMARKS.parent / "examples/plate", Path(folder, "plate")),
            "problem.toml",
        )
        text = file.read_text(encoding="utf-8").replace('"-2",', '"-2", "-clscale", "{mesh}",')
        text = text.replace('keep = ["plate.frd"]\n', "")
        file.write_text(f"{text}\n[constants]\nmesh = 1.0\n", encoding="utf-8")
        yield Case(load_program(file), file=file)


@contextlib.contextmanager
def opened(name: str) -> Iterator[tuple[Case, Floats]]:
    """A problem with its reference front, which is made and kept if it is missing."""
    logging.getLogger("paretolab").setLevel(logging.ERROR)
    path = kept_path(BENCHMARKS / "kept", name)
    with strap() if name == STRAP else contextlib.nullcontext((TUNED | UNTUNED)[name]()) as case:
        if name == STRAP and not path.exists():
            F = feasible_objectives(run(case, STRAP_REFERENCE, seed=0))
            front = evenly_spaced(F[non_dominated(F)], 500)
            rows = [[float(f"{x:.7g}") for x in row] for row in front]
            path.write_text(
                json.dumps({"front": rows}, separators=(",", ":")) + "\n", encoding="utf-8"
            )
        yield case, np.array(json.loads(path.read_bytes()).get("front", case.front))


def run(case: Case, budget: int, seed: int, **given: Any) -> Result:
    return paretolab.optimize(case.file or case.problem, evaluations=budget, seed=seed, **given)


def feasible_objectives(result: Result) -> Floats:
    designs = join(list(result.contents.evaluated()))
    return designs.F[designs.feasible]


def median_distance(
    results: Iterator[Result], front: Floats, wanted: Floats | None = None
) -> float:
    """To the `wanted` part of the front, on the scale of the whole."""
    wanted = front if wanted is None else wanted
    span = np.ptp(front, axis=0)
    found = (feasible_objectives(each) / span for each in results)
    distances = (moocore.igd_plus(F, ref=wanted / span) if len(F) else np.inf for F in found)
    return max(statistics.median(distances), LEAST_DISTANCE)


def measure_predictions(name: str, seeds: range) -> list[float]:
    """The shares of objectives that are predicted and that are then within two deviations.

    First for designs anywhere, and then for designs near the front.
    """
    counts = np.zeros((2, 3))
    with opened(name) as (case, _):
        space, spec = Space(case.problem.spec.variables), case.problem.spec
        for seed in seeds:
            result, rng = run(case, LEARNED_FROM, seed), np.random.default_rng(seed)
            front = result.contents.found.front or result.contents.found.population
            points = space.to_search(front.X[rng.integers(len(front), size=QUERIES)])
            near = space.to_designs(points + NEAR * space.width * rng.standard_normal(points.shape))
            for row, X in enumerate([space.sample(QUERIES, rng), near]):
                if admissibility := case.problem.admissibility():
                    X = admissibility.first_designs(X, rng)
                table = variable_table(spec, X, [*case.problem.variables.values()]).tolist()
                designs = [dict(zip(case.problem.variables, each, strict=True)) for each in table]
                truth = paretolab.sweep(case.file or case.problem, designs=designs).to_pandas("all")
                for place, predicted in enumerate(result.predict(designs)):
                    for each in spec.objectives:
                        true, value = truth[each.name][place], predicted[each.name]
                        is_within = (
                            value is not None
                            and abs(value - true) <= 2 * predicted[f"{each.name}_sd"]
                        )
                        counts[row] += np.isfinite(true) * np.array(
                            [1, value is not None, is_within]
                        )
    return [
        x
        for asked, given, within in counts
        for x in (given / asked, within / given if given else np.nan)
    ]


def measure_focus(name: str, seeds: range) -> list[float]:
    """The distance with a focus over that without, for the front's second and fourth fifth."""
    with opened(name) as (case, front):
        plain, ratios = [run(case, FOCUS_BUDGET, seed) for seed in seeds], []
        first, ordered = case.problem.spec.objectives[0], front[np.argsort(front[:, 0])]
        for wanted in np.array_split(ordered, 5)[1::2]:
            low, high = sorted(wanted[[0, -1], 0] * (-1 if first.maximised else 1))
            focus = [f"{float(low)!r} <= {first.name} <= {float(high)!r}"]
            focused = (run(case, FOCUS_BUDGET, seed, focus=focus) for seed in seeds)
            ratios.append(
                median_distance(focused, front, wanted)
                / median_distance(iter(plain), front, wanted)
            )
    return ratios


def altered(problem: Problem, moved: Callable[[Floats], Floats], is_biased: bool) -> Problem:
    """A version that sees its real variables moved, and whose results may be biased."""
    space, names = Space(problem.spec.variables), list(problem.variables)
    reals = np.setdiff1d(space.free, space.discrete)
    lower, width = space.lower[reals], (space.upper - space.lower)[reals]

    def function(*arrays: Floats, **named: Any) -> Any:
        x = arrays[0][..., reals] if arrays else np.array([named[names[each]] for each in reals]).T
        shares = (x - lower) / width
        x = lower + width * moved(shares).clip(0, 1)
        if arrays:
            arrays[0][..., reals] = x
        else:
            named |= {names[each]: values for each, values in zip(reals, x.T, strict=True)}
        factor = (
            0.85 + 0.08 * np.sin(4 * shares.mean(axis=-1) + 2 * shares[..., 0])
            if is_biased
            else 1.0
        )
        return scaled(problem.function(*arrays, **named), factor)

    version = copy.copy(problem)
    version.function = function
    return version


def scaled(returned: Any, factor: Any) -> Any:
    if isinstance(returned, Mapping):
        return {name: value * factor for name, value in returned.items()}
    if isinstance(returned, tuple):
        return tuple(scaled(each, factor) for each in returned)
    return (np.asarray(returned).T * factor).T


def measure_hints(name: str, seeds: range) -> list[float]:
    """Ratios of distances, as the columns of `MEASURES` name them."""
    with opened(name) as (case, front):
        if case.file:
            cheap = run(case, HINTS, 0, constants={"mesh": COARSE_MESH})
            misleading = _with_results_reversed(cheap)
        else:
            cheap = run(
                Case(altered(case.problem, lambda shares: 0.96 * shares + 0.03, True)), HINTS, 0
            )
            misleading = run(
                Case(altered(case.problem, lambda shares: (shares + 0.5) % 1, False)), HINTS, 0
            )

        def distance(budget: int, hints: Any = None) -> float:
            return median_distance((run(case, budget, seed, hints=hints) for seed in seeds), front)

        without = distance(WITHOUT_HINTS)
        return [
            distance(WITH_HINTS, cheap) / without,
            distance_of_best_placed(front, WITH_HINTS) / without,
            distance(WITH_HINTS, misleading) / distance(WITH_HINTS),
        ]


def distance_of_best_placed(front: Floats, count: int) -> float:
    """What a search would reach if it knew the front, and picked so many of its points greedily."""
    Z = front / np.ptp(front, axis=0)
    shortfalls = np.linalg.norm(np.maximum(Z[:, None] - Z[None], 0), axis=2)
    nearest = np.full(len(Z), np.inf)
    for _ in range(count):
        with_each = np.minimum(shortfalls, nearest)
        nearest = with_each[with_each.mean(axis=1).argmin()]
    return max(float(nearest.mean()), LEAST_DISTANCE)


def _with_results_reversed(result: Result) -> Any:
    table = result.to_pandas("all").query("status in ['ok', 'infeasible']")
    results = list(result.contents.spec.result_names)
    table[results] = table[results].to_numpy()[::-1]
    return table


MEASURES = {
    "predict": (
        measure_predictions,
        ["predicted, anywhere", "within", "predicted, near the front", "within"],
    ),
    "focus": (measure_focus, ["second fifth", "fourth fifth"]),
    "hints": (
        measure_hints,
        [
            f"{WITH_HINTS} with hints over {WITHOUT_HINTS} without",
            f"{WITH_HINTS} well placed over {WITHOUT_HINTS} without",
            "misleading over none",
        ],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="|".join(MEASURES), default=list(MEASURES))
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    names, seeds = (list(TUNED), TUNING_SEEDS) if arguments.tuning else ([STRAP, *UNTUNED], SEEDS)
    for measure, header in map(MEASURES.__getitem__, arguments.measures):
        with ProcessPoolExecutor() as pool:
            figures = list(pool.map(partial(measure, seeds=seeds), names))
        is_share = measure is measure_predictions
        mean = np.nanmean if is_share else geometric_mean
        figures.append([mean(column) for column in zip(*figures, strict=True)])
        labels = [*names, "**mean**" if is_share else "**geometric mean**"]
        rows = (
            [label, *(f"{x:.0%}" if is_share else f"{x:.2f}" for x in row)]
            for label, row in zip(labels, figures, strict=True)
        )
        print_table(["problem", *header], rows)


if __name__ == "__main__":
    main()
