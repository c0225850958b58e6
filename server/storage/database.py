"""The SQLite file itself: its schema, its lock, and what to say when it fails."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"PLAB")
# Evaluations are stored in the batches in which they arrive: a row each would cost more than a
# fast evaluation does.
SCHEMA = f"""
BEGIN;
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE files (digest TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE batches (
    first_id INTEGER NOT NULL, last_id INTEGER NOT NULL UNIQUE, size INTEGER NOT NULL,
    client TEXT NOT NULL, seconds REAL NOT NULL, data BLOB NOT NULL
);
CREATE TABLE failures (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, reason TEXT NOT NULL, client TEXT NOT NULL
);
CREATE TABLE memory (key BLOB PRIMARY KEY, id INTEGER NOT NULL, answer BLOB NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def seal(value: object) -> bytes:
    """msgpack after its CRC-32, because SQLite does not notice damage inside a value."""
    packed = codec.pack(value)
    return zlib.crc32(packed).to_bytes(4) + packed


def unseal(sealed: object, kind: Any) -> Any:
    if not isinstance(sealed, bytes) or zlib.crc32(sealed[4:]).to_bytes(4) != sealed[:4]:
        raise codec.ProtocolError("a checksum does not match")
    return codec.unpack(sealed[4:], kind)


def no_run(folder: Path | None) -> InputError:
    return InputError(f"{folder} holds no run. Name the folder that was given as --out.")


@contextlib.contextmanager
def explained(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, codec.ProtocolError) as error:
        path = folder / "run.db" if folder else "the temporary database"
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise RunError(
                f"Cannot write {path} ({error}). What was stored is safe. Free some disk space "
                f"or check the folder's permissions, then continue with: paretolab resume {folder}"
            ) from None
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise RunError(f"Another program has locked {path}. Close it and try again.") from None
        raise InputError(
            f"{path} is damaged ({error}). It was left as it is. "
            "Restore it from a backup, or start again with another --out."
        ) from None


def open_scratch() -> sqlite3.Connection:
    connection = sqlite3.connect("")
    connection.executescript(SCHEMA)
    return connection


def open_for_writing(folder: Path) -> tuple[sqlite3.Connection, FileLock]:
    lock = FileLock(folder / "run.lock", blocking=False, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another server is using {folder}. Stop it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as a run folder ({error.strerror}). Choose another --out."
        ) from None
    with contextlib.ExitStack() as on_error, explained(folder):
        on_error.callback(lock.release)
        connection = sqlite3.connect(folder / "run.db")
        on_error.callback(connection.close)
        is_new = _is_blank(connection, folder)
        if (
            not is_new
            and (found := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok"
        ):
            raise sqlite3.DatabaseError(found.splitlines()[-1])
        if is_new:
            connection.execute("PRAGMA page_size = 8192")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        if is_new:
            connection.executescript(SCHEMA)
        on_error.pop_all()
    return connection, lock


def open_for_reading(folder: Path) -> sqlite3.Connection:
    path = folder / "run.db"
    if not path.is_file():
        raise no_run(folder)
    # Reading a WAL database makes files beside it. A read-only folder cannot take them, and a
    # read-only connection would leave them behind.
    mode = "mode=rw" if os.access(folder, os.W_OK) else "mode=ro"
    if mode == "mode=ro" and not (folder / "run.db-wal").exists():
        mode = "immutable=1"
    with contextlib.ExitStack() as on_error, explained(folder):
        connection = sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)
        on_error.callback(connection.close)
        connection.execute("PRAGMA query_only = ON")
        connection.execute("BEGIN")
        if _is_blank(connection, folder):
            raise no_run(folder)
        on_error.pop_all()
    return connection


def _is_blank(connection: sqlite3.Connection, folder: Path) -> bool:
    """Refuses a database that holds anything but a run of this format."""
    if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return True
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{folder / 'run.db'} is not a paretolab run. Choose another folder.")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise InputError(
            f"{folder} has format {version}, but this paretolab reads format {FORMAT}. "
            "Upgrade paretolab."
        )
    return False
