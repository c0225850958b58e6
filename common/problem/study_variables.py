"""Lets a study vary what a problem holds still: a constant, or a variable beyond its bounds."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from paretolab.common.problem.labels import Label
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain, Real

# The endings of the names by which a constant of the load cases is moved.
DECLARED, WIDTH, DEVIATION = "__declared", "__width", "__deviation"


def with_domains(spec: Spec, domains: Mapping[str, Domain]) -> Spec:
    """The problem with other values for these names. A constant becomes a last variable."""
    variables = list(spec.variables)
    for name, domain in domains.items():
        if name in spec.inputs.variables:
            column, before = spec.inputs.variables[name]
            variables[column] = replace(domain.variable(name), when=before.when)
        else:
            variables.append(domain.variable(name))
    return replace(
        spec,
        variables=tuple(variables),
        constants=tuple(pair for pair in spec.constants if pair[0] not in domains),
        study_variables=(*spec.study_variables, *domains),
    )


def with_deviating_cases(spec: Spec, name: str, half_widths: Sequence[float]) -> Spec:
    """The problem with a last variable, from -1 to 1, that moves the cases' constant `name`.

    The constant becomes a derived value, so the function and the limits see it moved.
    """
    declared = name + DECLARED
    width = name + WIDTH
    deviation = name + DEVIATION
    cases = []
    for case, half_width in zip(spec.cases, half_widths, strict=True):
        own = dict(case.constants)
        value = own.pop(name, dict(spec.constants).get(name, 0))
        cases.append(
            replace(case, constants=(*own.items(), (declared, value), (width, half_width)))
        )
    return replace(
        spec,
        variables=(*spec.variables, Real(-1, 1).variable(deviation)),
        constants=tuple(pair for pair in spec.constants if pair[0] != name),
        derived=((name, f"{declared} + {width} * {deviation}"), *spec.derived),
        cases=tuple(cases),
        study_variables=(*spec.study_variables, deviation),
    )


def constants_by_name(spec: Spec) -> dict[str, Label]:
    """Every constant as the user gave it. One that the cases set has names such as `rpm_idle`."""
    found = dict(spec.inputs.constants)
    for name in dict.fromkeys(name for case in spec.cases for name, _ in case.constants):
        if not name.endswith(WIDTH):
            for case, call in zip(spec.cases, spec.call_specs, strict=True):
                found[case.column(name.removesuffix(DECLARED))] = dict(call.constants)[name]
    return found
