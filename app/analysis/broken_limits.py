"""Puts broken limits, and the results that they name, before all else in a table."""

from collections.abc import Iterable

import numpy as np

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec


def broken_limits(spec: Spec, designs: Population) -> dict[str, int]:
    """How many of the designs break each constraint that any breaks, the commonest first."""
    counts = (spec.excess(designs.G) > 0).sum(axis=0)
    places = np.argsort(-counts, kind="stable")
    return {spec.constraints[place].name: int(counts[place]) for place in places if counts[place]}


def limits_by_name(spec: Spec, limits: Iterable[str]) -> dict[str, list[str]]:
    """For each value that these constraints name, those that name it."""
    constraints = {each.name: each for each in spec.constraints}
    found: dict[str, list[str]] = {}
    for limit in limits:
        for name in spec.names_in(constraints[limit]):
            found.setdefault(name, []).append(limit)
    return found


def broken_first(spec: Spec, designs: Population) -> list[str]:
    """The results' names, beginning with the limits that these designs break and what those name.

    The values of the latter in each load case come next.
    """
    broken = broken_limits(spec, designs)
    named = limits_by_name(spec, broken)
    in_cases = [case.column(name) for name in named for case in spec.cases]
    ordered = dict.fromkeys([*broken, *named, *in_cases, *spec.result_names])
    return [name for name in ordered if name in spec.result_set]
