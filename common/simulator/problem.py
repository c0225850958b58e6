"""Builds a `Problem` from a `problem.toml`. The program itself need not be installed."""

import contextlib
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.problem.arguments import further_arguments, variable_arguments
from paretolab.common.problem.context import current_call
from paretolab.common.problem.curves import read_measured
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.folding import fold, inputs_in_case
from paretolab.common.problem.outputs import (
    Returned,
    arranged,
    how_to_have_worked_out,
)
from paretolab.common.problem.result_columns import ResultKeys
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.validation import spec_of_inputs
from paretolab.common.record import DataPoints
from paretolab.common.simulator.assembly import assemble, files_besides_inputs, measured_in
from paretolab.common.simulator.config import read_output, read_program_file, read_variable
from paretolab.common.simulator.formats import (
    Rounding,
    require_finely_written,
    require_fitting,
    require_steps_written,
    require_written,
)
from paretolab.common.simulator.placeholder_checks import PlaceholderUse, sample_values
from paretolab.common.simulator.runner import Program, ProgramInput
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True)
class OutputKeys:
    """A program's results are exactly those that are read."""

    names: Collection[str]

    def may_be(self, text: str, could_be_other: bool) -> bool:
        """Whether a result is read under this very text."""
        return text in self.names

    def mentions(self, name: str) -> bool:
        """Whether a result is read under this name."""
        return name in self.names


class ProgramProblem(Problem):
    """A problem whose function runs an external program."""

    function: Program
    roundings: Mapping[int, Rounding] = {}  # by column
    layouts: Mapping[str, set[str]] = {}  # the formats of each name's placeholders

    def _result_keys(self) -> ResultKeys:
        return OutputKeys(self.function.outputs.entries)

    def _array_results(self) -> tuple[str, ...]:
        return tuple(name for name, each in self.function.outputs.entries.items() if each.is_array)

    def _unwanted_arguments(self) -> frozenset[str]:
        return frozenset()

    def _with_study_variables(self, spec: Spec) -> Self:
        changed = super()._with_study_variables(spec)
        changed.roundings = _roundings(changed, self.layouts)
        return changed

    def require_resolved(self, name: str, low: float, high: float) -> None:
        """Refuse a range that the name's placeholders write too coarsely."""
        require_finely_written(name, self.layouts[name], low, high)

    def _apply(self, stored: Floats, spec: Spec) -> Returned:
        design = self.program_input(stored, spec)
        require_fitting(self.layouts, design.placeholders)
        return self._read(self.function(design, spec), spec, stored)

    def program_input(self, design: Floats, spec: Spec) -> ProgramInput:
        """What the program gets for a design. `spec` is that of the call."""
        pairs = zip(self.variables.items(), design.tolist(), strict=True)
        elements = {name: domain.to_external(value) for (name, domain), value in pairs}
        orders = {
            name: [elements[place] for place in spec.inputs.arrays[name]]
            for name in spec.inputs.orders
        }
        values = variable_arguments(spec, self.variables, design) | further_arguments(spec, design)
        returned = (name for name in spec.wanted_names if name not in spec.computed_names)
        wanted = [each for name in returned for each in (name, *spec.results_behind(name))]
        if not self.spec.cases:
            wanted += spec.array_results
        return ProgramInput(
            document={name: value for name, value in values.items() if name not in self._unwanted},
            placeholders=elements | orders | further_arguments(spec, design, fills_inactive=True),
            numbers=self._for_expressions(design, spec),
            wanted={name: how_to_have_worked_out(name, spec) for name in wanted},
            is_infeasible=functools.partial(self._is_infeasible, design),
        )

    def _for_expressions(self, design: Floats, spec: Spec) -> dict[str, Any]:
        """What the outputs' expressions may need besides outputs. `spec` is that of the call."""
        outputs = self.function.outputs
        names = {name for each in outputs.expressions.values() for name in outputs.names_in(each)}
        return inputs_in_case(names, spec, 0, design) | dict(spec.measured)

    def _is_infeasible(self, design: Floats, results: dict[str, Any]) -> bool:
        case = current_call().case
        spec = self.spec.call_specs[case]
        found = {name: each for name, each in results.items() if not isinstance(each, DataPoints)}
        with contextlib.suppress(InputError):  # the outputs that are missing are the better reason
            found |= fold(results, self.spec, case, design).numbers
        excess = spec.excess(spec.split(arranged(found, spec, design))[1])
        return bool(((excess > 0) & np.isfinite(excess)).any())

    def derive_from_arrays(self, values: dict[str, Any], design: Floats) -> dict[str, Any]:
        """One design's recorded values, with the outputs that are expressions worked out anew."""
        outputs = self.function.outputs
        cases = self.spec.cases
        found = dict(values)
        for place, spec in enumerate(self.spec.call_specs):
            own = self.spec.in_case(place, values) if cases else dict(values)
            own |= self._for_expressions(design, spec)
            for name, expression in outputs.expressions.items():
                if own.keys() >= {*outputs.names_in(expression)}:
                    own[name] = outputs.worked_out(name, own)
                    found[cases[place].column(name) if cases else name] = own[name]
        return found

    def derive_results(self, recorded: dict[str, Floats], X: Floats) -> dict[str, Floats]:
        """The recorded values, with the outputs that are expressions worked out anew."""
        if not self.spec.cases:
            return self._with_expressions(recorded, X, self.spec)
        found = dict(recorded)
        names = self.function.outputs.entries
        for case, spec in zip(self.spec.cases, self.spec.call_specs, strict=True):
            own = {
                name: found.pop(case.column(name)) for name in names if case.column(name) in found
            }
            found |= {
                case.column(n): each for n, each in self._with_expressions(own, X, spec).items()
            }
        return found

    def _with_expressions(
        self, recorded: dict[str, Floats], X: Floats, spec: Spec
    ) -> dict[str, Floats]:
        found = dict(recorded)
        for name, expression in self.function.outputs.expressions.items():
            values = found | spec.inputs.values(X, expression.names)
            if self.function.outputs.names_in(expression) != expression.names:
                continue  # it has a term, and so has followed from the arrays
            if values.keys() >= {*expression.names}:
                found[name] = np.broadcast_to(np.ma.filled(expression(values), 0.0), len(X))
            elif found.keys() & {*expression.names}:
                found.pop(name, None)  # it has gained an input, so it is not what was recorded
        return found

    def as_evaluated(self, X: Floats) -> Floats:
        """The designs as their placeholders' formats write them."""
        rounded = X.copy()
        for column, rounding in self.roundings.items():
            rounded[:, column] = [rounding(stored) for stored in X[:, column].tolist()]
        return self.spec.inputs.canonical(rounded)


def load_program(path: Path) -> ProgramProblem:
    """The problem in a TOML file."""
    try:
        return _build(path.absolute())
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _build(path: Path) -> ProgramProblem:
    file = read_program_file(path)
    home = path.parent
    domains = {name: read_variable(name, entry) for name, entry in file.variables.items()}
    inputs = spec_of_inputs(domains, file.constants, file.derived, file.cases)
    measured = read_measured(measured_in(file, home), {})
    arrays = [name for name, entry in file.outputs.items() if read_output(name, entry).is_array]
    inputs = replace(inputs, measured=measured, array_results=tuple(arrays))
    samples = sample_values(inputs, home, file.cores)
    program = assemble(file, home, inputs, samples)
    use = PlaceholderUse(program, inputs, samples)
    files = {*program.inputs.names, *program.folders, *program.templates}
    problem = ProgramProblem(
        program,
        name=file.name or path.stem,
        variables=domains,
        objectives=file.objectives,
        constraints=file.constraints,
        equalities=file.equalities,
        tolerance=file.tolerance,
        files=sorted({*files, *files_besides_inputs(file, home)}),
        keep_folders=file.keep_folders,
        outputs=[name for name in file.outputs if name not in arrays],
        measured=dict(measured),
        units={name: each.unit for name, each in program.outputs.entries.items() if each.unit},
        cores=file.cores,
        seats=file.seats,
        memory=file.memory,
        keep=file.keep,
        constants=file.constants,
        derived=file.derived,
        cases=file.cases,
        combine=file.combine,
        candidates=home / file.candidates.replace("\\", "/") if file.candidates else None,
    )
    use.require_constants_used(problem.spec)
    problem.declared_timeout = file.timeout
    problem.layouts = use.layouts
    problem.roundings = _roundings(problem, use.layouts)
    for column, rounding in problem.roundings.items():
        name = problem.spec.names[column]
        use.warnings += [
            f"{{{name}:{layout}}} rounds more than another placeholder for {name}, whose value the "
            "results show. If the solver reads this one, give both the same format."
            for layout in rounding.coarser
        ]
    problem.loading_warnings = tuple(use.warnings)
    return problem


def _roundings(problem: Problem, layouts: Mapping[str, set[str]]) -> dict[int, Rounding]:
    """How placeholders round each column. They must not round a step or a candidate."""
    found = {}
    for column, variable in enumerate(problem.spec.variables):
        used = layouts.get(variable.name, set())
        if not used or not variable.domain.numeric:
            continue
        if variable.domain.stores_positions:
            require_steps_written(variable, used)
        elif problem.candidates is None:
            found[column] = Rounding(variable, used)
        elif "" not in used:
            require_written(variable, used, np.unique(problem.candidates[:, column]).tolist())
    return found
