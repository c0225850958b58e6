"""Which load case governs each objective and each constraint."""

from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.problem.cases import CaseValues
from paretolab.common.problem.spec import Spec


class Governing(Struct, frozen=True):
    """For an objective or a constraint, the case that gives each design its value."""

    name: str
    cases: list[int]  # by their places. It is empty if no one case does
    how: str = ""  # then "mean" or "sum", unless it is an expression of several


def governing_cases(spec: Spec, designs: Population) -> list[Governing]:
    """Those of the objectives and the constraints that depend on the cases."""
    if not spec.cases or not len(designs):
        return []
    values, found = CaseValues.of(spec, designs), []
    constant = spec.inputs.vocabulary.inputs
    for each in spec.judged:
        if all(
            name in constant and name not in spec.inputs.by_case for name in spec.names_in(each)
        ):
            continue
        if (cases := values.governing(each)) is None:
            found.append(Governing(each.name, [], values.combination(each)))
        else:
            found.append(Governing(each.name, cases.tolist()))
    return found
