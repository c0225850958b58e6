"""A run's designs as a table that is read piece by piece, so that any size fits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.analysis.checked_pcs import confirmed_in
from paretolab.analysis.choice import Candidates, Preferences
from paretolab.analysis.remeasured import means_of
from paretolab.analysis.trials import ToleranceTrials
from paretolab.analysis.trust import on_trust_in
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.pareto.dominance import front_of
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.rows import rows_of_designs
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Origin, Status
from paretolab.common.util.text import printable
from paretolab.server.search.generations import Generations
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Sweep

# Evaluations are put in order this many at a time, and turned into Python values in smaller lots.
WINDOW_ROWS = 50_000
WINDOW_BYTES = 16 * caps.MEGABYTE
LOT_VALUES = 50_000

ON_TRUST = "on trust"
CONFIRMED_BY = "confirmed by"
EARLIER_ID = "earlier id"
GENERATION = "generation"
STUDIED, ROLE = "studied", "role"

Row = list[Any]


class DesignTable(NamedTuple):
    """A header and its rows."""

    header: list[str]
    rows: Iterator[Row]
    candidates: Candidates | None = None  # if the rows were chosen by filters or weights


def table_of(store: Store, what: str, preferences: Preferences | None = None) -> DesignTable:
    """The table for "front", "non-dominated", "remeasured" or "all".

    With `preferences` the best come first, except that "all" is only filtered. The first two then
    have the designs that are non-dominated within the filters.
    """
    spec = store.header().spec
    if what == "all":
        rows = evaluation_rows(spec, _windows(store, spec), preferences)
        table = DesignTable(header_of_all(spec), rows)
    else:
        table = _table_of_best(store, spec, what, preferences)
    table = with_earlier_ids(table, store.header())
    # The means are new evaluations.
    if what == "remeasured":
        return table
    table = with_remarks(table, on_trust_in(store), confirmed_in(store, spec))
    if what == "all":
        table = with_generations(table, store.header(), store.counters.generations)
        return with_study(table, store.header(), ToleranceTrials.of(store))
    return table


def with_study(
    table: DesignTable, header: RunHeader, trials: ToleranceTrials | None
) -> DesignTable:
    """The table with last columns for what a study is about, and for which row is which."""
    if subject := header.data.subject:
        text = "; ".join(filter(None, [subject.designs, *subject.changes]))
        table = _with_column(table, STUDIED, lambda id: text)
    return _with_column(table, ROLE, trials.role_of) if trials else table


def _with_column(table: DesignTable, name: str, value_of: Callable[[int], Any]) -> DesignTable:
    rows = ([*row, value_of(row[0])] for row in table.rows)
    return table._replace(header=[*table.header, unused_name(name, table.header)], rows=rows)


def with_generations(
    table: DesignTable, header: RunHeader, generations: Generations | None
) -> DesignTable:
    """The table with a last column for each design's generation, if the run has recorded them."""
    if not generations:
        return table
    added = {id for each in header.data.additions for id in range(each.first_id, each.end)}
    rows = ([*row, None if row[0] in added else generations.of(row[0])] for row in table.rows)
    # An array has no column under its own name, but one would be read back as the array.
    heading = unused_name(GENERATION, [*table.header, *dict(header.spec.arrays)])
    return table._replace(header=[*table.header, heading], rows=rows)


def with_earlier_ids(table: DesignTable, header: RunHeader) -> DesignTable:
    """The table with a column for each design's id in an earlier run, if a sweep took it there."""
    if not isinstance(header.study, Sweep) or not header.study.earlier_ids:
        return table
    return _with_column(table, EARLIER_ID, header.study.earlier_ids.__getitem__)


def remarks_of(
    on_trust: Mapping[int, str], confirmed: Mapping[int, str]
) -> dict[str, Mapping[int, str]]:
    """The last columns of a run's tables, each by id. One that would be empty is left out."""
    columns = {CONFIRMED_BY: confirmed, ON_TRUST: on_trust}
    return {name: column for name, column in columns.items() if column}


def with_remarks(
    table: DesignTable, on_trust: Mapping[int, str], confirmed: Mapping[int, str]
) -> DesignTable:
    """The table with columns for which PC has confirmed a row, and where one on trust is from."""
    if not (columns := remarks_of(on_trust, confirmed)):
        return table
    rows = ([*row, *(column.get(row[0]) for column in columns.values())] for row in table.rows)
    names = [unused_name(name, table.header) for name in columns]
    return table._replace(header=[*table.header, *names], rows=rows)


def _table_of_best(
    store: Store, spec: Spec, what: str, preferences: Preferences | None
) -> DesignTable:
    ours = ["id"]
    front = _non_dominated(store, spec) if what == "non-dominated" else store.final_designs().front
    front = spec.by_objectives(front)
    candidates = None
    if preferences and what != "remeasured":
        candidates = preferences.candidates(front, evaluated_designs(store, spec))
        front = candidates.designs
    means = means_of(store, spec, front) if what == "remeasured" else None
    if means:
        front = means.designs
    order = preferences.best_first(front) if preferences else np.arange(len(front))
    rows = _rows(spec, front[order])
    if means:
        ours += [*(f"{name} error" for name in spec.result_names), "repeats", "feasible"]
        errors = np.where(np.isnan(means.errors), np.array(None), means.errors)
        facts = zip(
            *(each[order].tolist() for each in (errors, means.repeats, front.feasible)), strict=True
        )
        rows = ([*row, *error, *rest] for row, (error, *rest) in zip(rows, facts, strict=True))
    return DesignTable(_header(spec, ours), rows, candidates)


def header_of_all(spec: Spec) -> list[str]:
    """The columns of the table of all evaluations."""
    return _header(spec, ["id", "status", "client", "seconds", "reason"])


def _header(spec: Spec, ours: list[str]) -> list[str]:
    first, *last = (unused_name(name, spec.headings) for name in ours)
    return [first, *spec.headings, *last]


def unused_name(name: str, taken: list[str]) -> str:
    """The name for a column of ours, with an underscore in front while the user has it too."""
    return unused_name(f"_{name}", taken) if name in taken else name


def _rows(spec: Spec, designs: Population) -> Iterator[Row]:
    lot = max(1, LOT_VALUES // len(spec.headings))
    for start in range(0, len(designs), lot):
        part = designs[start : start + lot]
        for id, values in zip(part.ids.tolist(), rows_of_designs(spec, part), strict=True):
            yield [id, *values]


def _windows(store: Store, spec: Spec) -> Iterator[Evaluations]:
    """Every evaluation in the order of the ids, with only the values that the problem names."""
    size = min(WINDOW_ROWS, WINDOW_BYTES // spec.row_bytes)
    reused = store.records.count_by_origin()[Origin.REUSED]
    for start in range(-reused, store.end_of_ids, size):
        batches = store.records.batches(start, start + size)
        if parts := [replace(batch.only(spec.result_names), arrays=()) for batch in batches]:
            window = Evaluations.joined(parts)
            yield window[np.argsort(window.ids)]


def evaluated_designs(store: Store, spec: Spec) -> Iterator[Population]:
    """Every design of the run, the reused ones included, in lots that fit into memory."""
    return map(spec.population, _windows(store, spec))


def _non_dominated(store: Store, spec: Spec) -> Population:
    front = spec.empty_population()
    for designs in evaluated_designs(store, spec):
        front = front_of(join([front, front_of(designs)]))
    return front


def evaluation_rows(
    spec: Spec, batches: Iterable[Evaluations], preferences: Preferences | None = None
) -> Iterator[Row]:
    """The rows under `header_of_all`, of the evaluations that pass any filters."""
    for batch in batches:
        if preferences:
            batch = batch[preferences.allows(spec.population(batch))]
        designs = spec.population(batch)
        failures = {failure.id: failure for failure in batch.failures}
        labels = {each: printable(each.label) for each in set(batch.provenance)}
        statuses = np.where(designs.feasible, "ok", "infeasible")
        statuses = np.where(batch.status == Status.WITHDRAWN, "withdrawn", statuses)
        facts = zip(batch.provenance, batch.seconds.tolist(), statuses.tolist(), strict=True)
        for row, (provenance, seconds, status) in zip(_rows(spec, designs), facts, strict=True):
            reason = None
            if failure := failures.get(row[0]):
                status = failure.kind
                reason = printable("\n".join(failure.reason.splitlines()))
            yield [*row, status, labels[provenance], seconds, reason]


def stored_design(store: Store, id: int) -> Evaluations:
    """The record of a design that a user has named."""
    design = store.records.find(id) if abs(id) < 2**62 else None
    if not design:
        raise InputError(f"This run has no design {id}. See its ids with --what all.")
    return design


def table_of_arrays(store: Store, ids: Iterable[int]) -> DesignTable:
    """These designs' arrays and curves, with a row for each point."""

    def rows() -> Iterator[Row]:
        for id in ids:
            for name, points in store.arrays.read(stored_design(store, id).arrays_of(0)).items():
                axis = [None] * len(points) if points.x is None else points.x.tolist()
                values = np.where(np.isfinite(points.y), points.y, np.array(None)).tolist()
                for element, (x, y) in enumerate(zip(axis, values, strict=True), 1):
                    yield [id, name, element, x, y]

    return DesignTable(["id", "result", "element", "x", "y"], rows())


def table_of_ids(store: Store, what: str, ids: Sequence[int]) -> DesignTable:
    """These designs in their order, with the columns of "all", or else as they were remeasured."""
    spec = store.header().spec
    if what == "remeasured":
        table = table_of(store, what)
        means = {row[0]: row for row in table.rows}
        if lacking := [id for id in ids if id not in means]:
            raise InputError(f"Design {lacking[0]} was not measured again. Leave out --what.")
        return table._replace(rows=(means[id] for id in ids))
    designs = [stored_design(store, id) for id in ids]
    table = DesignTable(header_of_all(spec), evaluation_rows(spec, designs))
    return with_remarks(table, on_trust_in(store), confirmed_in(store, spec))
