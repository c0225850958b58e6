"""Makes the request for a tolerance study: the inputs that scatter, and those that may move."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.loading.pymoo_adapter import PymooFunction
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.study_variables import with_deviating_cases, with_domains
from paretolab.common.problem.tables.table import UsersTable
from paretolab.common.problem.variables import Real, Variable
from paretolab.common.protocol import codec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.request import RunRequest, study_request
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import MOST_CRITICAL, Deviation, Movable, ToleranceStudy
from paretolab.sources.resolve import Source
from paretolab.studies.subject import about, subject_of_design
from paretolab.studies.tolerance.findings import TOLERANCES
from paretolab.studies.tolerance.steps import trial_designs

FEWEST_SAMPLES, MOST_SAMPLES = 2, 50_000


class Width(NamedTuple):
    """Half of a tolerance's range."""

    text: str
    size: float
    is_relative: bool

    def at(self, value: float) -> float:
        """Around this value."""
        return self.size * abs(value) if self.is_relative else self.size


def tolerance_request(
    source: Source,
    values: Mapping[str, Any],
    spread: Any,
    samples: Any,
    settings: Settings,
    constants: Any,
    place: tuple[Path, int] | None,
) -> RunRequest:
    """The request for a study of the design that has these values, and perhaps this DIR:ID."""
    if not isinstance(samples, Integral) or isinstance(samples, bool):
        raise InputError(f"samples must be a whole number, not {samples!r}.")
    caps.require_between("samples", int(samples), FEWEST_SAMPLES, MOST_SAMPLES)
    problem = source.problem
    design = UsersTable([values], problem.spec, problem.variables, (), "Design", 1).designs()[0]
    widths = _widths(problem.spec, spread)
    spec, nominal, deviations = _with_study_variables(problem, design, widths)
    why_not = _why_not_movable(problem)
    movable = () if why_not else tuple(_movable(problem.spec, design, widths))
    why_not = why_not or ("" if movable else "none of its variables can move by a little")
    critical = min(MOST_CRITICAL, len(spec.constraints))
    study = ToleranceStudy(nominal, deviations, int(samples), movable, critical, why_not)
    # The worst sample, and perhaps the given design, is infeasible.
    widened = problem.with_inputs_of(replace(spec, keeps_all_files=bool(spec.keep)))
    X = trial_designs(study, nominal, settings.seed, trial=0)
    X = X.clip([each.lower for each in spec.variables], [each.upper for each in spec.variables])
    studied = dataclasses.replace(source, problem=widened)
    request = study_request(studied, study, X, settings, constants)
    return about(subject_of_design(place, source, constants), request)


def folder_in(run_folder: Path, id: int, request: RunRequest) -> Path:
    """Where the study of a run's design lies, so that the run's report finds it."""
    with Store.for_reading(run_folder, quick=True) as store:
        run = store.header().run
    spec = request.source.problem.spec
    settings = request.settings
    identity = codec.pack([request.study, spec.constants, spec.cases, settings.seed])
    return run_folder / TOLERANCES / f"{run[:8]}_{id}_{hashlib.sha256(identity).hexdigest()[:6]}"


def _widths(spec: Spec, spread: Any) -> dict[str, Width]:
    """By name, with an array's elements in its place."""
    if not isinstance(spread, Mapping) or not spread:
        raise InputError(
            "Give a spread by name, as in {'w': 0.1, 'load': '5%'}, or --spread w=0.1."
        )
    widths: dict[str, Width] = {}
    for name, given in spread.items():
        text = str(given).strip().removeprefix("±").strip()
        size = math.nan
        with contextlib.suppress(ValueError):
            size = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if not 0 < size < math.inf:
            raise InputError(
                f"The spread of {name} must be a number above 0 in its own unit, or a percentage "
                f"such as 5%, and not {given!r}."
            )
        widths |= dict.fromkeys(
            spec.inputs.arrays.get(name, [name]), Width(text, size, text.endswith("%"))
        )
    return widths


def _with_study_variables(
    problem: Problem, design: Floats, widths: dict[str, Width]
) -> tuple[Spec, Floats, tuple[Deviation, ...]]:
    """The problem in which all these names are real variables, and the design in its terms."""
    spec = problem.spec
    inputs = problem.spec.inputs
    nominal = design.tolist()
    in_cases = _constants_of_cases(spec)
    for name in widths:
        if name not in (known := [*inputs.variables, *inputs.constants, *in_cases]):
            raise unknown("variable or constant", name, known)
    deviations = []
    tied = inputs.behind(_names_in_equalities(spec))
    for name, width in widths.items():
        if name in in_cases:
            continue
        if name in tied:
            raise InputError(
                f"{name} is in an equality, which every sample would break. Spread other inputs, "
                "or make one term of that equality a derived value."
            )
        value, ends = _value_and_ends(problem, design, name)
        _require_scatter(problem, name, value, width)
        domain = Real(
            ends[0] - width.at(ends[0]), ends[1] + width.at(ends[1]), unit=spec.unit_of(name)
        )
        spec = with_domains(spec, {name: domain})
        column = spec.inputs.variables[name][0]
        nominal[column : column + 1] = [value]
        deviations.append(Deviation(name, width.text, column, width.size, width.is_relative))
    for constant in dict.fromkeys(in_cases[name][0] for name in widths if name in in_cases):
        names = [name for name in widths if name in in_cases and in_cases[name][0] == constant]
        sizes = [0.0] * len(spec.cases)
        for name in sorted(names, key=constant.__ne__):  # one case's own spread comes last
            values = in_cases[name][1]
            for place, value in values.items():
                if value or len(values) == 1 or not any(values.values()):
                    _require_scatter(problem, constant, value, widths[name])
                sizes[place] = widths[name].at(value)
        spec = with_deviating_cases(spec, constant, sizes)
        text = ", ".join(widths[name].text for name in names)
        deviations.append(Deviation(", ".join(names), text, len(nominal), 1.0))
        nominal.append(0.0)
    return spec, np.array(nominal), tuple(deviations)


def _constants_of_cases(spec: Spec) -> dict[str, tuple[str, dict[int, Any]]]:
    """For `rpm` and for `rpm_idle`: the constant's name, and its values by the cases' places."""
    found = {}
    for name in sorted(spec.inputs.by_case - spec.inputs.derived.keys()):
        values = [dict(each.constants)[name] for each in spec.call_specs]
        found[name] = (name, dict(enumerate(values)))
        found |= {case.column(name): (name, {at: values[at]}) for at, case in enumerate(spec.cases)}
    return found


def _names_in_equalities(spec: Spec) -> set[str]:
    comparisons = (each for limit in spec.variable_limits.values() for each in limit.comparisons)
    return {name for each in comparisons if each.sign == "==" for name in each.names}


def _value_and_ends(problem: Problem, design: Floats, name: str) -> tuple[Any, tuple[Any, Any]]:
    """An input's value in this design, and the least and the greatest that a proposal may have."""
    inputs = problem.spec.inputs
    if name in inputs.constants:
        return inputs.constants[name], (inputs.constants[name],) * 2
    column, variable = inputs.variables[name]
    if variable.order:
        raise InputError(f"{variable.order} is an order, and no number. Leave out its spread.")
    if inputs.inactive(design)[column]:
        raise InputError(f"{name} is inactive in this design. Leave out its spread.")
    if variable.domain.discrete and isinstance(problem.function, PymooFunction):
        raise InputError(f"pymoo takes only whole numbers for {name}. Leave out its spread.")
    value = variable.domain.to_external(float(design[column]))
    return value, (value, value) if variable.labels else variable.ends


def _require_scatter(problem: Problem, name: str, value: Any, width: Width) -> None:
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise InputError(f"{name} is {value!r}, and no number. Leave out its spread.")
    if not width.at(value):
        raise InputError(
            f"{name} is 0, so {width.text} of it is nothing. Give a spread in its unit."
        )
    problem.require_resolved(name, value - width.at(value), value + width.at(value))


def _why_not_movable(problem: Problem) -> str:
    if not problem.spec.constraints:
        return "the problem has no limits to show which way to go"
    if problem.candidates is not None:
        return "the problem takes only its candidates"
    return "the problem's repair might change it" if problem.repair else ""


def _movable(spec: Spec, design: Floats, widths: dict[str, Width]) -> Iterator[Movable]:
    """The active numbers, unless a condition, an equality or a logical limit depends on them."""
    is_inactive = spec.inputs.inactive(design)
    for column, each in enumerate(spec.variables):
        if (
            each.domain.numeric
            and each.lower < each.upper
            and not is_inactive[column]
            and each.name not in spec.tied_names
        ):
            yield _moves_of(column, each, design[column], each.name in widths)


def _moves_of(column: int, variable: Variable, stored: float, is_study_variable: bool) -> Movable:
    """A study variable is stored as its value, and no longer as the place of its step."""
    lower = variable.lower
    upper = variable.upper
    step = float(variable.domain.discrete)
    if is_study_variable:
        (lower, upper) = variable.ends
        step = variable.domain.spacing
    scale = stored * math.log(upper / lower) if variable.domain.log else upper - lower
    return Movable(column, float(lower), float(upper), step, float(scale))
