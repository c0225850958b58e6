"""Makes the request for a sweep: a grid, a sample, a table, or an earlier front."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common import caps
from paretolab.common.algorithms.task import rng_for
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.constants import with_constants
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.space import Space, latin_hypercube
from paretolab.common.problem.study_variables import with_domains
from paretolab.common.problem.tables.cells import VariableReader
from paretolab.common.problem.tables.table import UsersTable
from paretolab.common.problem.variables import Choice, Variable
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.text import listed
from paretolab.engines.servers_slot import repairing_apart
from paretolab.io.initial_designs import read_initial
from paretolab.request import RunRequest, study_request
from paretolab.result import Result, stored_result
from paretolab.server.storage.study import Sweep
from paretolab.sources.resolve import open_source
from paretolab.studies.designs import by_name, place_of, values_of
from paretolab.studies.subject import about, name_of, subject_of_design, subject_of_front


@dataclass(frozen=True)
class SweepPlan:
    """What the user asks for. Each design of the last three takes all the values of the first."""

    vary: Any = None
    around: Any = None
    sample: Any = None
    designs: Any = None


@contextlib.contextmanager
def open_sweep(
    problem: object, plan: SweepPlan, settings: Settings, constants: Any
) -> Iterator[RunRequest]:
    """The request for a sweep of a problem, which is loaded meanwhile."""
    if sum(each is not None for each in (plan.around, plan.sample, plan.designs)) > 1:
        raise InputError("Give only one of around, sample and designs. `vary` goes with any.")
    if plan.vary in (None, {}) and plan.sample is None and plan.designs is None:
        raise InputError("Say what to sweep: give vary, sample or designs.")
    with open_source(problem, constants) as source, repairing_apart(source):
        declared = source.problem
        earlier = _earlier_result(plan.designs)
        grid = _grid(declared, {} if plan.vary is None else plan.vary)
        starts = _starts(
            declared, dataclasses.replace(plan, designs=earlier or plan.designs), settings.seed
        )
        repeats = math.prod(map(len, grid.values()))
        caps.require_between("The number of designs", len(starts) * repeats, 1, caps.POPULATION)
        widened = {
            n: Choice(x, ordered=True) for n, x in grid.items() if n not in declared.variables
        }
        swept = declared.with_inputs_of(with_domains(declared.spec, widened))
        X, kept, warnings = _admissible(declared, _crossed(swept, starts, grid))
        study = Sweep(tuple(name for name, values in grid.items() if len(values) > 1))
        studied = dataclasses.replace(source, problem=swept)
        if earlier:
            study = _beside(study, earlier, declared, kept // repeats)
            subject = subject_of_front(earlier.folder, earlier.contents.header, studied)
        else:
            subject = subject_of_design(place_of(plan.around), studied, constants)
        request = about(subject, study_request(studied, study, X, settings, constants))
        yield dataclasses.replace(request, warnings=warnings)


def _earlier_result(designs: Any) -> Result | None:
    if isinstance(designs, str | os.PathLike) and Path(designs).is_dir():
        designs = stored_result(Path(designs))
    return designs if isinstance(designs, Result) else None


def _grid(problem: Problem, vary: Any) -> dict[str, list[Any]]:
    """The values that each name is to take."""
    if not isinstance(vary, Mapping):
        raise InputError(
            f"vary takes values by name, as in {{'w': [5, 10], 'h': 8}}, not {vary!r}."
        )
    inputs = problem.spec.inputs
    grid = {}
    for name, values in vary.items():
        if name in inputs.orders or (name in inputs.variables and inputs.variables[name][1].order):
            raise InputError(
                f"A grid cannot vary {name}, since an order changes as a whole. Give the orders "
                "as designs, or take a sample."
            )
        if name in inputs.by_case or name in inputs.derived or name in inputs.arrays:
            raise InputError(
                f"{name} is an array, a derived value or a constant of the load cases. Vary single "
                "variables or plain constants."
            )
        if name not in inputs.variables and name not in inputs.constants:
            raise unknown("variable or constant", name, [*inputs.variables, *inputs.constants])
        if (
            isinstance(values, Integral)
            and not isinstance(values, bool)
            and name in inputs.variables
        ):
            caps.require_between(f"The count of {name}'s values", int(values), 2, caps.POPULATION)
            stored = _across_bounds(inputs.variables[name][1], int(values))
            grid[name] = [*map(problem.variables[name].to_external, stored)]
        elif isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            count = ", or a count of them" if name in inputs.variables else ""
            raise InputError(f"Give {name} a list of values{count}, and not {values!r}.")
        else:
            grid[name] = [
                _checked(problem, name, x) for x in itertools.islice(values, caps.POPULATION + 1)
            ]
        if not grid[name]:
            raise InputError(f"The list of {name}'s values is empty. Give it some.")
    return grid


def _across_bounds(variable: Variable, count: int) -> list[float]:
    values = (np.geomspace if variable.domain.log else np.linspace)(
        variable.lower, variable.upper, count
    )
    tidy = np.rint(values) if variable.domain.discrete else [float(f"{x:.12g}") for x in values]
    return list(np.unique(np.clip(tidy, variable.lower, variable.upper)).tolist())


def _checked(problem: Problem, name: str, value: Any) -> Any:
    """As the function would get it."""
    if name not in problem.variables:
        return dict(with_constants(problem.spec, {name: value}).constants)[name]
    domain = problem.variables[name]
    (_, variable) = problem.spec.inputs.variables[name]
    return domain.to_external(VariableReader(variable, domain, ".", str).read(value, 1.0))


def _starts(problem: Problem, plan: SweepPlan, seed: int) -> list[dict[str, Any]]:
    """The designs that the grid is laid over. Each may lack what the grid gives."""
    if plan.designs is not None:
        return by_name(problem, read_initial(plan.designs, problem))
    if plan.sample is None:
        return [{} if plan.around is None else values_of(plan.around, problem)]
    if not isinstance(plan.sample, Integral) or isinstance(plan.sample, bool):
        raise InputError(f"sample is a number of designs, not {plan.sample!r}.")
    most = min(caps.POPULATION, caps.POPULATION_BYTES // problem.spec.row_bytes)
    caps.require_between("The sample", count := int(plan.sample), 1, most)
    space = Space(problem.spec.variables)
    rng = rng_for(seed)
    X = space.to_designs(space.search_lower + latin_hypercube(count, len(space), rng) * space.width)
    admissibility = problem.admissibility()
    return by_name(problem, admissibility.first_designs(X, rng) if admissibility else X)


def _crossed(problem: Problem, starts: list[dict[str, Any]], grid: dict[str, list[Any]]) -> Floats:
    """The last name changes fastest."""
    needed = (v for v in problem.spec.variables if v.lower < v.upper and not v.when)
    lacking = (each for each in needed if each.name not in grid and each.name not in starts[0])
    if missing := dict.fromkeys(each.order or each.name for each in lacking):
        raise InputError(
            f"The sweep has no value for {listed(missing)}. Give a design to sweep around, or "
            "vary those too: a list of one value holds a variable still."
        )
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    rows = [start | point for start in starts for point in points]
    return UsersTable(rows, problem.spec, problem.variables, (), "Design", len(rows)).designs()


def _admissible(declared: Problem, X: Floats) -> tuple[Floats, Indices, list[str]]:
    """The designs that may be evaluated, their places among all, and a warning about any others."""
    if not (admissibility := declared.admissibility()):
        return X, np.arange(len(X)), []
    own, constants = np.split(X, [len(declared.variables)], axis=1)
    own, violation = admissibility.check_given(own)
    kept = np.flatnonzero(violation == 0)
    faults = "break a limit on the variables, are no candidates or cannot be repaired"
    if not len(kept):
        raise InputError(f"All designs of the sweep {faults}. Give other values.")
    warnings = []
    if left_out := len(X) - len(kept):
        warnings.append(f"{left_out:,} of the {len(X):,} designs are left out: they {faults}.")
    return np.hstack([own, constants])[kept], kept, warnings


def _beside(study: Sweep, earlier: Result, problem: Problem, rows: Indices) -> Sweep:
    """The sweep, with what these rows of an earlier front gave there."""
    spec = problem.spec
    old = earlier.contents.spec
    shared = (
        n for n in spec.result_names if n in old.result_set and old.unit_of(n) == spec.unit_of(n)
    )
    results = {
        name: [math.nan if (x := earlier.rows[row][name]) is None else float(x) for row in rows]
        for name in shared
    }
    ids = tuple(earlier.ids[rows].tolist())
    return Sweep(study.on_grid, name_of(earlier.folder), ids, results)
