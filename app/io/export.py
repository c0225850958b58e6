"""A run's designs as a table that is read and written piece by piece, so that any size fits."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np

from paretolab.common import limits
from paretolab.common.pareto.dominance import front_of
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.orders import Batch
from paretolab.common.util.text import printable
from paretolab.io import csv_writer
from paretolab.server.scheduling.evaluation_cache import REUSED
from paretolab.server.storage.store import Store

# Evaluations are put in order this many at a time, and turned into Python values in smaller lots.
WINDOW_ROWS = 50_000
WINDOW_BYTES = 16 * limits.MEGABYTE
LOT_VALUES = 50_000

Row = list[Any]


def table_of(store: Store, what: str) -> tuple[list[str], Iterator[Row]]:
    """The header and the rows for "front", "non-dominated" or "all"."""
    spec = store.header().spec
    if what == "all":
        ours = ["id", "status", "client", "seconds", "reason"]
        rows = _evaluations(store, spec)
    else:
        front = store.final_designs().front if what == "front" else _non_dominated(store, spec)
        ours, rows = ["id"], _rows(spec, spec.by_objectives(front))
    first, *last = (_unused(name, spec.names) for name in ours)
    return [first, *spec.names, *last], rows


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"_{name}", taken) if name in taken else name


def _rows(spec: Spec, designs: Population) -> Iterator[Row]:
    lot = max(1, LOT_VALUES // len(spec.names))
    for start in range(0, len(designs), lot):
        part = designs[start : start + lot]
        for id, values in zip(part.ids.tolist(), spec.to_external(part), strict=True):
            yield [id, *values]


def _windows(store: Store, spec: Spec) -> Iterator[tuple[list[str], Batch]]:
    """Every evaluation in the order of the ids, with each one's client."""
    size = min(WINDOW_ROWS, WINDOW_BYTES // spec.row_bytes)
    if reused := store.reused(spec):
        yield [REUSED] * len(reused), Batch(*reused.arrays, np.zeros(len(reused)))
    for start in range(0, store.end_of_ids, size):
        if stored := list(store.batches(start, start + size)):
            clients = [
                name for client, batch in stored for name in [printable(client)] * len(batch)
            ]
            everything = join([batch for _, batch in stored])
            order = np.argsort(everything.ids)
            yield [clients[row] for row in order.tolist()], everything[order]


def _non_dominated(store: Store, spec: Spec) -> Population:
    front = spec.empty_population()
    for _, batch in _windows(store, spec):
        newcomers = front_of(spec.population(batch))
        front = front_of(join([front, newcomers]))
    return front


def _evaluations(store: Store, spec: Spec) -> Iterator[Row]:
    for clients, batch in _windows(store, spec):
        designs = spec.population(batch)
        failures = {failure.id: failure for failure in batch.failures}
        facts = zip(clients, batch.seconds.tolist(), designs.feasible.tolist(), strict=True)
        for row, (client, seconds, feasible) in zip(_rows(spec, designs), facts, strict=True):
            if failure := failures.get(row[0]):
                reason = printable("\n".join(failure.reason.splitlines()))
                yield [*row, failure.kind, client, seconds, reason]
            else:
                yield [*row, "ok" if feasible else "infeasible", client, seconds, None]


def write_csv(file: TextIO, spec: Spec, header: Sequence[str], rows: Iterable[Row]) -> None:
    filled = (csv_writer.with_blanks(row, 1 + len(spec.variables)) for row in rows)
    csv_writer.write_csv(file, header, filled)


def write_json(file: TextIO, header: Sequence[str], rows: Iterable[Row]) -> None:
    """An array of objects, one to a line."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    file.write("[")
    for number, row in enumerate(rows):
        file.write(("," if number else "") + "\n" + encode(dict(zip(header, row, strict=True))))
    file.write("\n]\n")
