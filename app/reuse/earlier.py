"""Reads one source of earlier evaluations in a problem's terms: a run, a result or a table."""

import contextlib
import os
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.pareto.population import join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.orders import are_orders
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables import cells
from paretolab.common.problem.tables.table import UsersTable
from paretolab.common.problem.units import convert
from paretolab.common.problem.variables import Variable
from paretolab.common.record import Basis, Evaluations, Origin, Provenance, Status
from paretolab.common.util.arrays import Floats
from paretolab.result import Result, RunContents
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store


@dataclass
class Earlier:
    """One source's rows, with the ids and the provenance that they have there.

    A variable has NaN where the problem does not take its value, and a result where there is none.
    """

    name: str
    rows: Evaluations
    example: str = ""  # of a value that the problem does not take
    misfit: str = ""  # an example of arrays from which the problem's results do not follow
    advice: Mapping[str, str] = field(default_factory=dict)  # for results that a table lacks
    folder: Path | None = None
    header: RunHeader | None = None
    units: dict[str, str] = field(default_factory=dict)  # in which an earlier run's results came
    is_partial: bool = False  # a result without a folder, which has dropped most of its rows


def read_earlier(source: Any, problem: Problem, room: int, any_constants: bool) -> Earlier:
    """A source with more than `room` rows is refused. Without `any_constants`, they must agree."""
    if isinstance(source, Result):
        return _from_result(source.contents, problem, room, any_constants)
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable) and not hasattr(source, "rows"):
            raise InputError(
                f"reuse cannot be {reprlib.repr(source)}. Give a run folder, a Result, a CSV file, "
                "a workbook, a data frame, or dictionaries with the variables and the results."
            )
        return _from_table("the table", source, problem, room, any_constants)
    path = Path(source).expanduser()
    if not (path.is_dir() or path.name == "run.db"):
        return _from_table(str(path), path, problem, room, any_constants)
    with Store.for_reading(folder := path if path.is_dir() else path.parent) as store:
        header = store.header()
        units = store.counters.units
        _require_room(store.counters.evaluations, room)
        earlier = _from_run(
            str(folder), header.spec, store.records.batches(), problem, any_constants, units
        )
    _require_room(len(earlier.rows), room)
    earlier.folder = folder
    earlier.header = header
    earlier.units = units
    return earlier


def nothing_to_reuse(name: str, reasons: list[str]) -> InputError:
    """The error for a source none of whose rows applies."""
    why = f": {'; '.join(reasons)}" if reasons else ", since it has no results"
    return InputError(f"Nothing in {name} can be reused{why}. Leave it out.")


def _require_room(count: int, room: int) -> None:
    if count > room:
        raise InputError(
            f"At most {room:,} more evaluations can be reused. Export the best with "
            "`paretolab export DIR --what non-dominated`, and reuse that table."
        )


def _from_result(run: RunContents, problem: Problem, room: int, any_constants: bool) -> Earlier:
    batches = run.in_memory
    if batches is None and run.path and (run.path / "run.db").is_file():
        return read_earlier(run.path, problem, room, any_constants)
    if not batches:
        last = join([run.found.front, run.found.population])
        last = last[~last.failed]
        results = run.spec.results_of(last)
        rows = Evaluations.of(last.ids, last.X, last.status, run.spec.result_names, results)
        # Which of them that run had reused is known, but no longer on what basis.
        own = Provenance(Origin.SEARCHED)
        reused = Provenance(Origin.REUSED, basis=Basis.GIVEN)
        provenance = tuple(own if id >= 0 else reused for id in last.ids.tolist())
        batches = [replace(rows, provenance=provenance)]
    whole = [run.with_points(batch) for batch in batches]
    earlier = _from_run("the result", run.spec, filter(None, whole), problem, any_constants)
    _require_room(len(earlier.rows), room)
    earlier.header = run.header
    earlier.is_partial = run.in_memory is None or sum(map(len, whole)) < sum(map(len, batches))
    return earlier


def _from_run(
    name: str,
    old: Spec,
    batches: Iterable[Evaluations],
    problem: Problem,
    any_constants: bool,
    units: Mapping[str, str] = {},
) -> Earlier:
    """An earlier run's rows. `units` are those in which its results came."""
    spec = problem.spec
    rows = _joined(batches, needed=[*old.result_names, *spec.wanted_names], always=old.result_names)
    if rows is None:
        raise nothing_to_reuse(name, [])
    rows = rows[np.argsort(rows.ids)]
    rows = rows[rows.status != Status.WITHDRAWN]
    _require_comparable(name, old, spec, rows[:0] if any_constants else rows)
    had = {each.name: (each, x) for each, x in zip(old.variables, rows.X.T, strict=True)}
    for each in old.variables:
        if each.name not in problem.variables and each.lower < each.upper:
            raise InputError(
                f"{name} varied {each.name}, which the problem lacks, so its results may not "
                "apply. Keep the variable, and fix it by equal bounds or a single choice."
            )
    factors = {}
    for shared in {*spec.names} & {*old.names}:
        was = old.unit_of(shared) or units.get(shared, "")
        now = spec.unit_of(shared)
        factors[shared] = convert(1.0, was, now) if was and now else 1.0
        if factors[shared] is None or (factors[shared] != 1 and shared in had):
            raise InputError(f"{name} has {shared} in {was}, not {now}. Use the same unit.")
    X = np.empty((len(rows), len(spec.variables)))
    example = ""
    was_inactive = dict(zip(had, old.inputs.inactive(rows.X).T, strict=True))
    for column, variable in enumerate(spec.variables):
        if variable.name not in had:
            raise InputError(
                f"{name} has no variable {variable.name!r}. Export it with --what all, add a "
                "column with the value that it had, and reuse that table."
            )
        before, stored = had[variable.name]
        X[:, column] = _converted(before, stored, variable)
        is_inactive = was_inactive[variable.name]
        for value in stored[np.isnan(X[:, column]) & ~is_inactive][:1].tolist():
            example = f"{variable.name} = {before.domain.to_external(value)}"
        X[is_inactive, column] = np.nan
    for columns in spec.inputs.orders.values():  # which may have been an array of numbers
        X[~are_orders(X[:, columns]), columns] = np.nan
    scales = np.array([factors.get(each, 1.0) for each in rows.names], float)
    values = np.where(np.isinf(rows.values), np.nan, rows.values) * scales
    return Earlier(name, replace(rows, X=X, values=values), example)


def _require_comparable(name: str, old: Spec, spec: Spec, rows: Evaluations) -> None:
    """Refuse results of other load cases, or of other constants that no recheck will judge."""
    if bool(old.cases) != bool(spec.cases):
        has, lacks = (name, "the problem") if old.cases else ("The problem", name)
        raise InputError(
            f"{has} has load cases and {lacks} has none, so their results mean different things. "
            "Evaluate those designs again with --initial."
        )
    if any(each.origin is Origin.TOLD or each.basis is Basis.GIVEN for each in rows.provenance):
        before, now = (dict(each.constants) for each in (old, spec))
        for each, values in ((old, before), (spec, now)):
            values |= {case.column(n): x for case in each.cases for n, x in case.constants}
        for constant in sorted(before.keys() & now.keys()):
            if before[constant] != now[constant]:
                raise InputError(
                    f"{name} has {constant} = {before[constant]}, not {now[constant]}, and "
                    "results that cannot be checked. Evaluate its designs again with --initial."
                )


def _joined(
    batches: Iterable[Evaluations], needed: list[str], always: tuple[str, ...]
) -> Evaluations | None:
    """All the rows. Numbers besides the `needed` ones are kept as far as there is room for them."""
    parts = []
    names = dict.fromkeys(always)
    count = 0
    for batch in batches:
        count += len(batch)
        has_room = 8 * count * len({*names, *batch.names}) <= caps.REUSED_BYTES
        kept = tuple(name for name in batch.names if has_room or name in needed)
        names |= dict.fromkeys(kept)
        parts.append(batch.only(kept))
    if not parts:
        return None
    others = [name for name in names if name not in needed][: caps.REUSED_BYTES // (8 * count)]
    columns = (*(name for name in names if name in needed), *others)[: caps.VALUES]
    return Evaluations.joined([part.only(columns) for part in parts])


def _converted(before: Variable, stored: Floats, variable: Variable) -> Floats:
    if variable.domain.numeric and before.has_numbers:
        return cells.stored_numbers(
            variable, before.domain.to_external_column(stored).astype(float)
        )
    distinct, places = np.unique(stored, return_inverse=True)
    positions = np.full(len(distinct), np.nan)
    for row, value in enumerate(map(before.domain.to_external, distinct.tolist())):
        with contextlib.suppress(InputError):
            positions[row] = variable.domain.to_stored("", value) if variable.labels else np.nan
    return positions[places]


def _from_table(name: str, given: Any, problem: Problem, room: int, any_constants: bool) -> Earlier:
    spec = problem.spec
    table = UsersTable(given, spec, problem.variables, spec.wanted_names, f"{name}, row", room)
    count = len(table.rows)
    _require_room(count, room)
    present = [each for each in spec.wanted_names if any(each in row for row in table.rows)]
    X = np.full((count, len(spec.variables)), np.nan)
    values = np.empty((count, len(present)))
    example = ""
    for number, row in enumerate(table.rows):
        try:
            if not any_constants:
                table.require_same_constants(row)
            results = table.results(row)
            values[number] = [results.get(each, np.nan) for each in present]
            X[number] = table.design(row)
        except cells.NotAllowed as error:
            place = row.place.rpartition(", ")[2]
            example = example or f"{place}: {str(error).partition('. ')[0]}"
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
    values[np.isinf(values)] = np.nan
    rows = Evaluations.of(np.arange(count), X, np.zeros(count, np.int64), present, values)
    given_by_user = Provenance(Origin.REUSED, earlier_run=name, basis=Basis.GIVEN)
    lacking = (each for each in spec.wanted_names if each not in present)
    advice = {each: row.advice_on(each) for each in lacking for row in table.rows[:1]}
    return Earlier(name, rows.coming_from(given_by_user), example, advice=advice)
