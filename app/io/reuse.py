"""The earlier evaluations that a run takes as known: from run folders, results and tables."""

import contextlib
import itertools
import os
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.outputs import arranged
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import convert
from paretolab.common.problem.variables import Variable
from paretolab.common.record import Evaluations, Origin, Provenance, Status
from paretolab.common.util.arrays import Floats
from paretolab.formatting import listed
from paretolab.io import cells, csv_reader
from paretolab.io.records import records
from paretolab.result import Result, RunContents
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store


@dataclass
class Earlier:
    """One source's rows. A variable has NaN where the problem does not take its value."""

    name: str
    X: Floats
    results: dict[str, Floats]  # in the user's signs, with NaN for no value
    provenance: list[Provenance]  # that each row will have in the new run
    example: str = ""  # of a value that the problem does not take
    folder: Path | None = None
    header: RunHeader | None = None
    units: dict[str, str] = field(default_factory=dict)  # in which an earlier run's results came


@dataclass
class Reused:
    """The evaluations that a run takes as known. They are numbered −n to −1, before its own."""

    evaluations: Evaluations | None = None
    sources: list[Earlier] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def designs(self, spec: Spec) -> Population:
        """The same as a population, which may be empty."""
        return spec.population(self.evaluations) if self.evaluations else spec.empty_population()


def read_reused(given: Any, problem: Problem) -> Reused:
    """Read one source or a list of them, and keep the rows that apply to this problem."""
    spec, parts, reused = problem.spec, [], Reused()
    room = min(caps.REUSED, caps.REUSED_BYTES // spec.row_bytes)
    for source in _sources(given):
        earlier = _read(source, problem, room, reused.warnings)
        reused.sources.append(earlier)
        parts.append(_usable(earlier, problem, reused.warnings))
        room -= len(earlier.X)
    if parts:
        known = Evaluations.joined(parts)
        # A design that was answered from memory is there twice.
        values = np.hstack([known.X, spec.results_of(spec.population(known))])
        firsts = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_index=True)[1]
        known = replace(known[np.sort(firsts)], ids=np.arange(-len(firsts), 0))
        reused.evaluations = known
        if repeats := len(known) - len(np.unique(known.X, axis=0)):
            reused.warnings.append(
                f"{repeats:,} reused evaluations repeat a design with other results. All are "
                "kept, so the front may show the luckiest."
            )
    return reused


def _sources(given: Any) -> list[Any]:
    if isinstance(given, list | tuple) and not any(isinstance(each, Mapping) for each in given):
        return list(given)
    return [] if given is None else [given]


def _read(source: Any, problem: Problem, room: int, warnings: list[str]) -> Earlier:
    if isinstance(source, Result):
        return _from_result(source.contents, problem, room, warnings)
    if not isinstance(source, str | os.PathLike):
        return _from_rows("the table", _rows_of_object(source, room), ".", problem, is_file=False)
    path = Path(source).expanduser()
    if not (path.is_dir() or path.name == "run.db"):
        return _from_file(path, problem, room)
    with Store.for_reading(folder := path if path.is_dir() else path.parent) as store:
        header = store.header()
        _require_room(store.counters.evaluations, room)
        batches = store.records.batches()
        earlier = _from_run(str(folder), header.spec, batches, problem, room, store.counters.units)
        earlier.folder, earlier.header, earlier.units = folder, header, store.counters.units
        return earlier


def _from_result(run: RunContents, problem: Problem, room: int, warnings: list[str]) -> Earlier:
    batches = run.in_memory
    if batches is None:
        if run.path and (run.path / "run.db").is_file():
            return _read(run.path, problem, room, warnings)
        warnings.append("That result holds only its front and last population. Give runs an `out`.")
    if not batches:
        last = join([run.found.front, run.found.population])
        results = run.spec.results_of(last)
        rows = Evaluations.of(last.ids, last.X, last.status, run.spec.result_names, results)
        batches = [rows.coming_from(Provenance(Origin.SEARCHED))]
    return _from_run("the result", run.spec, batches, problem, room)


def _require_room(count: int, room: int) -> None:
    if count > room:
        raise InputError(
            f"At most {room:,} more evaluations can be reused. Export the best with "
            "`paretolab export DIR --what non-dominated`, and reuse that table."
        )


def _from_run(
    name: str,
    old: Spec,
    parts: Iterable[Evaluations],
    problem: Problem,
    room: int,
    units: Mapping[str, str] = {},
) -> Earlier:
    """An earlier run's rows. `units` are those in which its results came."""
    spec = problem.spec
    # What the problem now names may have come back without that run naming it.
    names = tuple(dict.fromkeys([*old.result_names, *spec.wanted_names]))
    came_back, narrowed = set(old.result_names), []
    for part in parts:
        came_back.update(part.names)
        narrowed.append(part.only(names))
    if not narrowed:
        raise _nothing_to_reuse(name, [])
    rows = Evaluations.joined(narrowed)
    rows = rows[np.argsort(rows.ids)]
    rows = rows[~rows.failed]  # the cause may have been mended since
    _require_room(len(rows), room)
    had = {each.name: (each, x) for each, x in zip(old.variables, rows.X.T, strict=True)}
    for each in old.variables:
        if each.name not in problem.variables and each.lower < each.upper:
            raise InputError(
                f"{name} varied {each.name}, which the problem lacks, so its results may not "
                "apply. Keep the variable, and fix it by equal bounds or a single choice."
            )
    factors = {}
    for shared in {*spec.names} & {*old.names}:
        was, now = old.unit_of(shared) or units.get(shared, ""), spec.unit_of(shared)
        factors[shared] = convert(1.0, was, now) if was and now else 1.0
        if factors[shared] is None or (factors[shared] != 1 and shared in had):
            raise InputError(f"{name} has {shared} in {was}, not {now}. Use the same unit.")
    X, example = np.tile([each.lower for each in spec.variables], (len(rows), 1)), ""
    for column, variable in enumerate(spec.variables):
        if variable.name in had:
            before, stored = had[variable.name]
            X[:, column] = _converted(before, stored, variable)
            for value in stored[np.isnan(X[:, column])][:1].tolist():
                example = f"{variable.name} = {before.domain.to_external(value)}"
        else:
            raise InputError(
                f"{name} has no variable {variable.name!r}. Export it with --what all, add a "
                "column with the value that it had, and reuse that table."
            )
    values = np.where(np.isinf(rows.values), np.nan, rows.values)
    results = {
        each: column * factors.get(each, 1.0)
        for each, column in zip(names, values.T, strict=True)
        if each in came_back
    }
    provenance = [
        Provenance(Origin.REUSED, "", each.evaluated_with, name, id)
        for each, id in zip(rows.provenance, rows.ids.tolist(), strict=True)
    ]
    return Earlier(name, X, results, provenance, example)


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


def _from_file(path: Path, problem: Problem, room: int) -> Earlier:
    spec = problem.spec
    fixed = {each.name for each in spec.variables if each.lower == each.upper}
    sheet = csv_reader.read_sheet(
        path, [*problem.variables, *spec.wanted_names], {*fixed, *spec.wanted_names}
    )
    lines = list(itertools.islice(sheet.rows, room + 1))
    _require_room(len(lines), room)
    texts = {name for name, domain in problem.variables.items() if not domain.numeric}
    numbers = (cell for _, row in lines for name, cell in row.items() if name not in texts)
    mark = cells.decimal_mark(sheet.delimiter, numbers)
    rows = [(f"line {line}", row) for line, row in lines]
    return _from_rows(str(path), rows, mark, problem, is_file=True)


def _rows_of_object(given: Any, room: int) -> list[tuple[str, Mapping[str, Any]]]:
    rows = records(given)
    rows = list(itertools.islice(rows, room + 1)) if isinstance(rows, Iterable) else [None]
    _require_room(len(rows), room)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            f"reuse cannot be {reprlib.repr(given)}. Give a run folder, a Result, a CSV file, a "
            "data frame, or dictionaries with the variables and the results."
        )
    return [(f"row {number}", row) for number, row in enumerate(rows, 1)]


def _from_rows(
    name: str,
    rows: Sequence[tuple[str, Mapping[str, Any]]],
    mark: str | None,
    problem: Problem,
    is_file: bool,
) -> Earlier:
    spec, readers = problem.spec, cells.variable_readers(problem, mark, is_file)
    present = [each for each in spec.wanted_names if any(each in row for _, row in rows)]
    X, results = np.full((len(rows), len(readers)), np.nan), np.empty((len(rows), len(present)))
    example = ""
    for number, (place, row) in enumerate(rows):
        try:
            results[number] = [cells.read_result(each, row.get(each), mark) for each in present]
            X[number] = [reader.read(row) for reader in readers]
        except cells.NotAllowed as error:
            example = example or f"{place}: {str(error).partition('. ')[0]}"
        except InputError as error:
            raise InputError(f"{name}, {place}: {error}") from None
    results[np.isinf(results)] = np.nan
    return Earlier(
        name,
        X,
        dict(zip(present, results.T, strict=True)),
        [Provenance(Origin.REUSED, earlier_run=name)] * len(rows),
        example,
    )


def _usable(earlier: Earlier, problem: Problem, warnings: list[str]) -> Evaluations:
    """The rows that the problem allows and that have what it needs, as yet without ids."""
    spec, is_allowed = problem.spec, np.asarray(~np.isnan(earlier.X).any(axis=1))
    X = np.where(is_allowed[:, None], earlier.X, [each.lower for each in spec.variables]) + 0.0
    if admissibility := problem.admissibility():
        prepared, violation = admissibility.check(X)
        is_allowed &= (violation == 0) & np.isclose(prepared, X, rtol=1e-6, atol=0).all(axis=1)
    results = _results(earlier, problem, X)
    status = spec.status_of(results, is_cut_short=True)
    is_usable = status != Status.FAILED
    reasons = list(
        _reasons(int((~is_allowed).sum()), int((is_allowed & ~is_usable).sum()), earlier)
    )
    if not (is_allowed & is_usable).any():
        raise _nothing_to_reuse(earlier.name, reasons)
    if reasons:
        warnings.append(f"Not reused from {earlier.name}: {'; '.join(reasons)}.")
    rows = Evaluations.of(np.zeros(len(X), np.int64), X, status, spec.result_names, results)
    return replace(rows, provenance=tuple(earlier.provenance))[is_allowed & is_usable]


def _nothing_to_reuse(name: str, reasons: list[str]) -> InputError:
    why = f": {'; '.join(reasons)}" if reasons else ", since it has no results"
    return InputError(f"Nothing in {name} can be reused{why}. Leave it out.")


def _results(earlier: Earlier, problem: Problem, X: Floats) -> Floats:
    """The rows' results. Expressions and limits are worked out anew: they may have changed."""
    spec, recorded = problem.spec, earlier.results
    values = problem.derive_results(recorded | spec.variable_values(X, problem.variables))
    limits = spec.limit_names
    found = {name: values[name] for name in spec.wanted_names if name in values.keys() - limits}
    arranged(found, spec, X)
    for name in recorded.keys() & limits:
        found[name] = np.where(np.isnan(anew := found.get(name, np.nan)), recorded[name], anew)
    for name in spec.result_names[: len(spec.objectives) + len(spec.constraints)]:
        if name not in found and len(X):
            needed = spec.limits[name].names if name in limits else [name]
            lacking = next(each for each in needed if each not in values)
            if lacking in recorded:
                raise InputError(
                    f"The expression for {lacking} needs a value that {earlier.name} has not "
                    "recorded. Evaluate its designs again with --initial."
                )
            raise InputError(
                f"{earlier.name} has no values of {lacking!r}, only of "
                f"{listed(recorded) or 'the variables'}. Add or rename its column, or evaluate "
                "the designs again with --initial."
            )
    return arranged(found, spec, X)


def _reasons(outside: int, incomplete: int, earlier: Earlier) -> Iterator[str]:
    if outside:
        example = f" ({earlier.example})" if earlier.example else ""
        yield f"{outside:,} that the variables or their limits do not allow{example}"
    if incomplete:
        yield f"{incomplete:,} without all the results that are needed"
