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

    Values in one load case come last, again with those of the broken limits first.
    """
    broken = broken_limits(spec, designs)
    named = limits_by_name(spec, broken)
    by_case = [*named, *spec.returned, *sorted(spec.inputs.by_case)]
    in_cases = dict.fromkeys(case.column(name) for name in by_case for case in spec.cases)
    judged = [each.name for each in spec.judged]
    plain = [name for name in spec.outputs if name not in in_cases]
    ordered = dict.fromkeys([*broken, *named, *judged, *plain, *in_cases])
    return [name for name in ordered if name in spec.result_set]
