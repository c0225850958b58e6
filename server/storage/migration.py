"""Translates a run of format 1, 2 or 3 into the present format.

The translation goes into temporary tables, which hide the old ones from this connection alone. So a
reader leaves the folder as it is, and a writer keeps the translation once it has checked it.

Format 3 differs only in its header. Formats 1 and 2 had outputs as further columns of `G`, and
infinite `F` and `G` for a failure. They gave the origin in place of a client's name, and kept
reused evaluations in `state`. Format 1 lacks the checksums of rows.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol import codec
from paretolab.common.record import Evaluations, Failure, Origin, Provenance, Status
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.storage import database
from paretolab.server.storage.checksums import Damaged, Row, checked, seal, unseal, with_checksum
from paretolab.server.storage.old_header import OldHeader
from paretolab.server.storage.records import Records

ORIGINS = {"(remembered)": Origin.REMEMBERED, "(told)": Origin.TOLD}
# Names that have changed in a checkpoint, and in what `auto` has learned.
RENAMED = {
    "census": "enumeration",
    "sweeping": "enumerating",
    "model_gained": "guided_gained",
    "model_tried": "guided_tried",
}


class OldRows(Struct, frozen=True, eq=False):
    """A batch or a population of format 1 or 2."""

    ids: Indices
    X: Floats
    F: Floats
    G: Floats
    seconds: Floats | None = None

    def translated(self, spec: Spec) -> Evaluations:
        """Without failures' reasons and without provenance."""
        lacks_objectives = np.isinf(self.F[:, 0])
        failed = lacks_objectives & np.isposinf(self.G).all(axis=1)
        status = np.where(lacks_objectives, Status.STOPPED.value, Status.OK.value)
        status[failed] = Status.FAILED.value
        values = np.hstack([self.F * spec.signs, self.G])
        values[np.isinf(values)] = np.nan
        return Evaluations.of(self.ids, self.X, status, spec.result_names, values, self.seconds)


def translate(connection: sqlite3.Connection) -> None:
    """Make a database of an earlier format read like one of the present, without changing it."""
    if not (tables := _tables_to_translate(connection)):
        return
    for table in tables:
        connection.execute(f"CREATE TEMP TABLE {table} {database.TABLES[table]}")
    state = dict(connection.execute("SELECT key, value FROM main.state"))
    if "header" in state:
        header: OldHeader = unseal(state["header"], OldHeader)
        if database.version_of(connection) < 3:
            _translate_evaluations(connection, header, state.pop("reused", None))
            header = _as_in_format_3(header)
            if "checkpoint" in state:
                checkpoint = _checkpoint(unseal(state["checkpoint"], Any), header.spec)
                state["checkpoint"] = seal(checkpoint)
        state["header"] = seal(header.translated(Records(connection)))
    connection.executemany("INSERT INTO temp.state VALUES (?, ?)", state.items())


def keep_translation(connection: sqlite3.Connection) -> None:
    """Replace the old tables with those that `translate` made, all at once or not at all."""
    if not (tables := _tables_to_translate(connection)):
        return
    steps = [
        f"DROP TABLE IF EXISTS main.{table}; CREATE TABLE main.{table} {database.TABLES[table]};"
        f"INSERT INTO main.{table} SELECT * FROM temp.{table}; DROP TABLE temp.{table};"
        for table in tables
    ]
    version = f"PRAGMA user_version = {database.FORMAT};"
    connection.executescript(f"BEGIN; {''.join(steps)} {version} COMMIT;")


def _tables_to_translate(connection: sqlite3.Connection) -> tuple[str, ...]:
    version = database.version_of(connection)
    if version < 3:
        return ("state", "batches", "failures", "arrays", "memory")
    return ("state", "arrays") if version < database.FORMAT else ()


def _as_in_format_3(header: OldHeader) -> OldHeader:
    if header.versions["paretolab"] == "1.0.0":  # which had no surrogate
        header = replace(header, settings=replace(header.settings, surrogate=False))
    # Their digests of a function cannot be compared with ours, unlike those of files.
    parts = header.fingerprint.items()
    files = {part: digest for part, digest in parts if not part.startswith("the function")}
    return replace(header, fingerprint=files)


def _translate_evaluations(
    connection: sqlite3.Connection, header: OldHeader, reused: bytes | None
) -> None:
    records = Records(connection)
    if reused:
        # Which of several sources a row came from, and its id there, were not stored.
        earlier_run = header.reuse[0] if len(header.reuse) == 1 else ""
        rows = unseal(reused, OldRows).translated(header.spec)
        records.add(rows.coming_from(Provenance(Origin.REUSED, earlier_run=earlier_run)))
    failures = {
        id: Failure(id, kind, reason)
        for id, kind, reason, _ in _old_rows(connection, "failures", "id, kind, reason, client")
    }
    facts = "first_id, last_id, size, client, seconds"
    blobs = connection.execute("SELECT data FROM main.batches ORDER BY rowid")
    for (*_, client, _), (data,) in zip(
        _old_rows(connection, "batches", facts, "ORDER BY rowid"), blobs, strict=True
    ):
        batch = unseal(data, OldRows).translated(header.spec)
        failed = batch.ids[batch.failed].tolist()
        if not failures.keys() >= {*failed}:
            raise Damaged(f"evaluation {failed[0]} lacks its failure")
        provenance = tuple(_provenance(id, client, header) for id in batch.ids.tolist())
        reasons = tuple(failures[id] for id in failed)
        records.add(replace(batch, failures=reasons, provenance=provenance))
    remembered = _old_rows(connection, "memory", "key, id, answer")
    connection.executemany(
        "INSERT INTO temp.memory VALUES (?, ?, ?, ?)",
        (with_checksum(key, 0, id) for key, id, _ in remembered),
    )


def _old_rows(
    connection: sqlite3.Connection, table: str, columns: str, order: str = ""
) -> Iterator[Row]:
    """The columns that a table's checksum covers, checked in each row that has one."""
    checksum = "checksum" if database.version_of(connection) > 1 else "NULL"
    for row in connection.execute(f"SELECT {columns}, {checksum} FROM main.{table} {order}"):
        yield row[:-1] if row[-1] is None else checked(row)


def _provenance(id: int, client: str, header: OldHeader) -> Provenance:
    """What an evaluation was made with was not stored, and so stays unknown."""
    if client in ORIGINS:
        return Provenance(ORIGINS[client])
    return Provenance(Origin.INITIAL if id < len(header.initial) else Origin.SEARCHED, client)


def _checkpoint(old: dict[str, Any], spec: Spec) -> dict[str, Any]:
    def population(plain: object) -> Population:
        return spec.population(codec.convert(plain, OldRows).translated(spec))

    new = _renamed(old)
    for name in ("reserve", "waiting", "history"):
        if old.get(name) is not None:
            new[name] = population(old[name])
    state = old["state"]
    new["state"] = {
        "population": population(state["population"]),
        "learned": _renamed(state["learned"]),
    }
    return new


def _renamed(fields: dict[str, Any]) -> dict[str, Any]:
    return {RENAMED.get(name, name): value for name, value in fields.items()}
