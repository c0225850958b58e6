"""Decides which objectives and constraints are worked out, and which results are recorded."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.cases import COMBINATIONS
from paretolab.common.problem.expressions import Expression, Vocabulary, plain_name
from paretolab.common.problem.limits import EQUALITY_ADVICE, Limit
from paretolab.common.problem.spec import Constraint, Objective, Spec

# Such as L/D or CO2-eq, which is more often a result's name than an expression.
NAME_LIKE = re.compile(r"\w[\w/-]*")


class ResultKeys(Protocol):
    """What can be told of the names under which results will come, before any has."""

    def may_be(self, text: str, could_be_other: bool) -> bool:
        """Whether this text may be a result's name.

        `could_be_other` says that it also reads as an expression or a limit. If not, any doubt
        speaks for a name.
        """

    def mentions(self, name: str) -> bool:
        """Whether there is any sign of a result with this name."""


def with_results(spec: Spec, outputs: list[str], combine: Any, keys: ResultKeys) -> Spec:
    """Marks the limits and the formulas, and adds the outputs: those declared, and those named."""
    inputs = spec.inputs
    declared = [name for name in outputs if name not in inputs.derived]
    spec = replace(spec, outputs=tuple(name for name in declared if name not in spec.result_set))
    objectives = (
        replace(o, is_formula=_is_formula(o, spec, declared, keys)) for o in spec.objectives
    )
    spec = replace(spec, objectives=tuple(objectives))
    constraints = (replace(c, is_limit=_is_limit(c, spec, keys)) for c in spec.constraints)
    spec = replace(spec, constraints=tuple(constraints))
    if spec.cases:
        return _with_case_columns(spec, declared, combine, keys)
    if combine:
        raise InputError("combine says how load cases are combined, but there are none. Remove it.")
    named = [name for formula in spec.formulas.values() for name in formula.names]
    named = [name for name in named if keys.mentions(name)]
    named += [name for each in spec.constraints for name in spec.names_in(each)]
    further = [*(name for name in named if name not in inputs.names), *inputs.derived]
    return _with_outputs(spec, [*spec.outputs, *further])


def _with_outputs(spec: Spec, names: list[str]) -> Spec:
    taken = {each.name for each in spec.judged}
    outputs = tuple(name for name in dict.fromkeys(names) if name not in taken)
    caps.require_between("The number of recorded results", len(outputs), 0, caps.VALUES // 2)
    return replace(spec, outputs=outputs)


def expression_in(text: str, vocabulary: Vocabulary) -> Expression | None:
    """The expression that an objective's text is, unless it can only be a result's name."""
    try:
        expression = Expression(text, vocabulary)
    except InputError as error:
        if text in vocabulary.choices or vocabulary.arrays.keys() & re.findall(r"\w+", text):
            raise InputError(f"The objective {text[:100]!r}: {error}") from None
        return None
    is_result = expression.is_a_name and text not in vocabulary.inputs
    return None if is_result or not expression.names else expression


def _is_formula(objective: Objective, spec: Spec, declared: list[str], keys: ResultKeys) -> bool:
    text = objective.name
    inputs = spec.inputs.names
    if text not in inputs and (text in declared or keys.may_be(text, could_be_other=True)):
        return False
    expression = expression_in(text, spec.vocabulary_for([text], declared))
    if not expression or expression.is_a_name or not NAME_LIKE.fullmatch(text):
        return bool(expression)
    cases = [case.name for case in spec.cases]
    results = [plain_name(name, cases) for name in expression.names if name not in inputs]
    are_known = results and all(name in declared or keys.mentions(name) for name in results)
    return bool(are_known) or not keys.may_be(text, could_be_other=False)


def _is_limit(constraint: Constraint, spec: Spec, keys: ResultKeys) -> bool:
    """Refuses a comparison that can be neither a limit nor one of the function's own keys."""
    text = constraint.name
    if not Limit.is_meant(text) or keys.may_be(text, could_be_other=text in spec.limits):
        return False
    if constraint.tolerance is not None:
        raise InputError(f"The equality {text[:100]!r} is no result's name. {EQUALITY_ADVICE}")
    try:
        if text not in spec.limits:
            Limit(text, spec.vocabulary)  # which says what is wrong with it
    except InputError as error:
        raise InputError(f"The limit {text[:100]!r}: {error}") from None
    return True


def _with_case_columns(spec: Spec, declared: list[str], combine: Any, keys: ResultKeys) -> Spec:
    """Each result gets a column for every case, and one without a case if it has a worst."""
    inputs = spec.inputs
    cases = [case.name for case in spec.cases]
    judged = spec.judged
    named = [*(name for each in judged for name in spec.names_in(each)), *declared]
    results = [name for name in named if name not in inputs.names]
    returned = list(dict.fromkeys(plain_name(name, cases) for name in results))
    spec = replace(spec, returned=tuple(returned))
    by_case = spec.by_case_results
    spec = replace(spec, combine=_combinations(combine, [*by_case, *spec.formulas]))
    _refuse_clashes(spec, keys)
    how = dict(spec.combine)
    if reduced := how.keys() & spec.reduced_names:
        raise InputError(
            f"combine cannot take {min(reduced)}, which is used with arrays in each load case. "
            "Combine a number that follows from them, as in {'max(level)': 'mean'}."
        )
    has_worst = (each for each in judged if how.get(each.name) not in ("mean", "sum"))
    have_one_value = {*how, *(name for each in has_worst for name in spec.names_in(each))}

    def columns() -> Iterator[str]:
        for name in by_case:
            if name in have_one_value:
                yield name
            yield from (case.column(name) for case in spec.cases)
        yield from (name for name in inputs.derived if name not in inputs.by_case)

    return _with_outputs(spec, list(columns()))


def _combinations(declared: Any, names: list[str]) -> tuple[tuple[str, str], ...]:
    if not isinstance(declared, Mapping):
        raise InputError(
            f"combine must be given by name, as in {{'fuel': 'mean'}}, not as {declared!r}."
        )
    for name, how in declared.items():
        if name not in names:
            raise unknown("result in combine", name, names)
        if not isinstance(how, str) or how not in COMBINATIONS:
            raise unknown(f"way to combine {name}", how, COMBINATIONS)
    return tuple(declared.items())


def _refuse_clashes(spec: Spec, keys: ResultKeys) -> None:
    inputs = spec.inputs
    plain = {*inputs.vocabulary.inputs, *inputs.arrays, *spec.returned}
    for name in inputs.vocabulary.inputs:
        if name in spec.returned:
            raise InputError(
                f"{name} is the same in every case, so it has no value such as "
                f"{spec.cases[0].column(name)}. Leave out the case, or rename the result."
            )
    by_case = [*spec.returned, *sorted(inputs.by_case)]
    counts = Counter(case.column(name) for name in by_case for case in spec.cases)
    for name in by_case:
        for case in spec.cases:
            column = case.column(name)
            is_returned = keys.mentions(column) and keys.may_be(column, could_be_other=True)
            if column in plain or counts[column] > 1 or is_returned:
                raise InputError(
                    f"The name {column!r} clashes with the value of {name} in the case "
                    f"{case.name!r}. Rename one of them."
                )
