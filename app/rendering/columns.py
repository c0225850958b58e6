"""How each variable and result is shown: its unit, its power of ten and its digits."""

import math
from decimal import Decimal
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import with_prefix
from paretolab.common.problem.variables import Variable
from paretolab.common.util.arrays import Floats

Role: TypeAlias = Literal["variable", "objective", "constraint", "limit", "output", "extreme"]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
FEWEST_DIGITS, MOST_DIGITS = 4, 12
MOST_DECIMALS = 8
# Values that span more than this ratio share no power of ten.
WIDE = 1e5
# A whole number below this is shown in full, as it may be a count.
LARGEST_COUNT = 1e7


class Column(Struct, frozen=True, omit_defaults=True):
    """A variable or a result, with what is needed to show its values."""

    name: str
    role: Role
    unit: str = ""  # in which it is shown, after dividing by 10 ** power
    power: int = 0
    digits: int = FEWEST_DIGITS  # significant ones
    maximised: bool = False
    labels: list[str] | None = None  # of a choice, whose values are positions among them
    ends: tuple[float, float] | None = None  # of a variable
    exact: bool = False  # its values are whole or stepped, and so are shown in full
    log: bool = False
    decimals: int = 0  # of its steps, as shown
    case: tuple[str, str] | None = None  # of a value in one load case: its plain name, and the case
    extremes: tuple[int, int] | None = None  # a page's columns for its least and greatest case
    is_logical: bool = False  # of a limit that holds or does not, with no margin to speak of
    is_derived: bool = False
    order: str = ""  # the permutation of which it is a place. Only the first place has the labels

    def title(self) -> str:
        """Its name, with its unit if it has one."""
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def text(self, value: float) -> str:
        """The value as it is shown, without the unit."""
        if not math.isfinite(value):
            return ""
        if self.labels:
            return self.labels[int(value)]
        is_count = not self.power and abs(value) < LARGEST_COUNT and value % 1 == 0
        digits = MOST_DIGITS if self.exact or is_count else self.digits
        rounded = float(f"{value / 10.0**self.power:.{digits}g}")
        return f"{rounded:,.{MOST_DIGITS}g}"


def columns_of(spec: Spec, designs: Population) -> list[Column]:
    """A column for each of `spec.names`, in a notation that suits these designs."""
    columns = [_variable_column(each, spec.unit_of(each.name)) for each in spec.variables]
    columns += objective_columns(spec, designs.F)
    roles: list[Role] = ["limit" if each.is_limit else "constraint" for each in spec.constraints]
    roles += ["output"] * len(spec.outputs)
    names = spec.result_names[len(spec.objectives) :]
    for name, role, values in zip(names, roles, (*designs.G.T, *designs.outputs.T), strict=True):
        columns.append(result_column(spec, name, role, values))
    return _with_cases(spec, designs, columns) if spec.cases else columns


def _with_cases(spec: Spec, designs: Population, columns: list[Column]) -> list[Column]:
    """Marks the values in single load cases, and gives all of one result the same unit."""
    plain_names = [*spec.returned, *spec.inputs.by_case]
    cases = {case.column(name): (name, case.name) for name in plain_names for case in spec.cases}
    values = dict(zip(spec.result_names, spec.results_of(designs).T, strict=True))
    models = {each.name: each for each in columns}
    for name in plain_names:
        own = [values[case.column(name)] for case in spec.cases if case.column(name) in values]
        if own and name not in models:
            models[name] = result_column(spec, name, "output", np.concatenate(own))

    def marked(column: Column) -> Column:
        case = cases.get(column.name)
        if not case or column.role != "output":
            return replace(column, case=case)
        model = models[case[0]]
        return replace(column, case=case, unit=model.unit, power=model.power)

    return [marked(each) for each in columns]


def result_column(spec: Spec, name: str, role: Role, values: Floats) -> Column:
    """The column of a result that is no objective, in a notation that suits these values."""
    is_derived = name in spec.inputs.derived
    if role == "limit":
        is_logical = not spec.limits[name].is_inequality
        return Column(name, role, is_logical=is_logical, is_derived=is_derived)
    return Column(name, role, *_notation(spec.unit_of(name), values), is_derived=is_derived)


def _variable_column(variable: Variable, unit: str) -> Column:
    if variable.order and not variable.name.endswith("_1"):
        return Column(variable.name, "variable", order=variable.order)
    domain = variable.domain
    labels = [str(label) for label in variable.labels] or None
    ends = (variable.lower, variable.upper) if labels else variable.ends
    power = 0
    digits = FEWEST_DIGITS
    if not (labels or domain.whole):
        unit, power, digits = _notation(unit, np.array(ends))
    decimals = 0
    if domain.spacing:
        decimals = power + max(_decimals_of(ends[0]), _decimals_of(domain.spacing))
    return Column(
        variable.name,
        "variable",
        unit,
        power,
        digits,
        labels=labels,
        ends=ends,
        exact=domain.discrete,
        log=domain.log,
        order=variable.order,
        decimals=min(max(decimals, 0), MOST_DECIMALS),
    )


def _decimals_of(number: float) -> int:
    """The place of its last digit that is not 0: 2 for 0.25, and -2 for 300."""
    return -int(Decimal(repr(number)).normalize().as_tuple().exponent)


def objective_columns(spec: Spec, F: Floats) -> list[Column]:
    """The objectives' columns, in a notation that suits these values."""
    return [
        Column(each.name, "objective", *_notation(spec.unit_of(each.name), values), each.maximised)
        for each, values in zip(spec.objectives, F.T, strict=True)
    ]


def _notation(unit: str, values: Floats) -> tuple[str, int, int]:
    """Engineering notation, and enough digits to tell the values apart."""
    values = values[np.isfinite(values)]
    sizes = abs(values)
    if not sizes.any():
        return unit, 0, FEWEST_DIGITS
    largest = sizes.max()
    usual = np.quantile(sizes[sizes > 0], 0.25, method="lower")
    span = np.ptp(values / 2) * 2  # halved, because it may exceed the largest float
    digits = FEWEST_DIGITS
    if span > 1e-9 * largest:
        shared_digits = math.ceil(math.log10(largest) - math.log10(min(span, largest)))
        digits = min(max(3 + shared_digits, FEWEST_DIGITS), MOST_DIGITS)
    power = 3 * math.floor(math.log10(largest) / 3)
    if largest / WIDE > usual or abs(power) > 290:
        return unit, 0, digits
    if (prefixed := with_prefix(unit, power)) and not 0.1 <= largest < 1e4:
        return prefixed, power, digits
    if 1e-3 <= largest < 1e6:
        return unit, 0, digits
    return f"×10{str(power).translate(_RAISED)} {unit}".strip(), power, digits
