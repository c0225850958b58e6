"""Reads hints: results of a cheaper or an earlier version of a problem, which only guide it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from paretolab.common import caps
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.reuse.reading import read_reused

# They travel in every task, and the surrogate is fitted to them in every round.
MOST_HINTS, MOST_BYTES = 200, 2 * caps.MEGABYTE


class Hints(NamedTuple):
    """Designs with their results, and where they are from."""

    designs: Population | None = None
    sources: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_hints(given: Any, problem: Problem) -> Hints:
    """From whatever can be reused. Their constants may differ, and nothing is checked."""
    read = read_reused(given, problem, are_hints=True)
    if not read.sources:
        return Hints()
    spec = problem.spec
    designs = thinned(spec, [spec.population(source.rows) for source in read.sources])
    return Hints(designs, tuple(source.name for source in read.sources), tuple(read.warnings))


def thinned(spec: Spec, parts: Sequence[Population]) -> Population:
    """Each design once. Of too many, the best and others from all over."""
    designs = join(parts)
    designs = designs[~designs.failed]
    designs = designs[np.sort(np.unique(designs.X, axis=0, return_index=True)[1])]
    most = min(MOST_HINTS, MOST_BYTES // spec.row_bytes)
    if len(designs) <= most:
        return designs
    others = np.linspace(0, len(designs) - 1, most // 2).astype(np.int64)
    return designs[np.union1d(best_first(designs, most // 2), others)]
