"""The SQLite file itself: its schema, its lock, and what to say when it fails."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from paretolab.common.errors import BlockedFolder, FailingFolder, InputError, WrongFolder
from paretolab.common.util.text import printable
from paretolab.server.storage.checksums import Damaged

APPLICATION_ID = int.from_bytes(b"PLAB")
# A reader holds the lock for an instant, to see whether a server does.
LOCK_SECONDS = 1.0
FORMAT = 4
# Evaluations are stored in the batches in which they arrive: a row each would cost more than a fast
# evaluation does. `memory` finds the first evaluation of a design by the design's hash.
TABLES = {
    "state": "(key TEXT PRIMARY KEY, value BLOB NOT NULL)",
    "files": "(digest TEXT PRIMARY KEY, content BLOB NOT NULL)",
    "batches": """(
        first_id INTEGER NOT NULL, last_id INTEGER NOT NULL, load_case INTEGER NOT NULL,
        size INTEGER NOT NULL, seconds REAL NOT NULL, origin TEXT NOT NULL, client TEXT NOT NULL,
        evaluated_with TEXT NOT NULL, earlier_run TEXT NOT NULL, basis TEXT NOT NULL,
        checksum INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (last_id, load_case)
    )""",
    "failures": """(
        id INTEGER NOT NULL, load_case INTEGER NOT NULL, kind TEXT NOT NULL, reason TEXT NOT NULL,
        origin TEXT NOT NULL, client TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (id, load_case)
    )""",
    "arrays": "(digest TEXT PRIMARY KEY, data BLOB NOT NULL)",
    "memory": """(
        key BLOB NOT NULL, load_case INTEGER NOT NULL, id INTEGER NOT NULL,
        checksum INTEGER NOT NULL, PRIMARY KEY (key, load_case)
    ) WITHOUT ROWID""",
}
# Our statements are fixed, so a plain error, or text that cannot be decoded, means damage too.
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT")


def no_run(folder: Path | None) -> InputError:
    """The error for a folder that holds no run."""
    if folder and (folder / "studies").is_dir():
        return InputError(
            f"{folder} holds the runs of `compare` or `reproduce`. Give that command again to "
            f"continue it or to write its report, or name a folder in {folder / 'studies'}."
        )
    return WrongFolder(f"{folder} holds no run.", "Name the folder that was given as --out.")


@contextlib.contextmanager
def explained(folder: Path | None, writing: bool = True) -> Iterator[None]:
    """Turn SQLite's errors and damage into messages that name a remedy."""
    try:
        yield
    except (sqlite3.DatabaseError, Damaged) as error:
        path = folder / "run.db" if folder else "the temporary database"
        name = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
        if name.startswith(_DAMAGE):
            raise WrongFolder(
                f"{path} is damaged ({printable(str(error)[:200], keep='')}).",
                "It was left as it is. Restore it from a backup, or start again with another "
                "--out.",
            ) from None
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise FailingFolder(
                f"Another program has locked {path}.", "Close it and try again."
            ) from None
        if not writing:
            raise FailingFolder(
                f"Cannot read {path} ({error}).",
                "Check its permissions, or copy its folder to a local disk.",
            ) from None
        raise FailingFolder(
            f"Cannot write {path} ({error}). What was stored is safe.",
            "Free some disk space or check the folder's permissions, then continue with: "
            f"paretolab resume {folder}",
        ) from None


@contextlib.contextmanager
def open_scratch() -> Iterator[sqlite3.Connection]:
    """A temporary database, which is gone when it is closed."""
    with explained(None), contextlib.closing(sqlite3.connect("")) as connection:
        create_tables(connection)
        yield connection


@contextlib.contextmanager
def open_for_writing(folder: Path) -> Iterator[sqlite3.Connection]:
    """Lock the folder and open its database. One of an earlier format is left as it is."""
    was_there = (folder / "run.db").exists()
    with (
        locked(folder),
        explained(folder),
        contextlib.closing(sqlite3.connect(folder / "run.db", timeout=2)) as connection,
    ):
        is_new = not format_of(connection, folder, was_there)
        if is_new:
            connection.execute("PRAGMA page_size = 8192")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        if is_new:
            create_tables(connection)
        yield connection
        # Readers never empty the log, so one that outlasts this would leave run.db incomplete.
        connection.rollback()
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def locked(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Make the folder if need be, and keep any server out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / "run.lock", thread_local=False).acquire(LOCK_SECONDS)
    except Timeout:
        raise BlockedFolder(
            f"Another server is using {folder}.", "Stop it, or choose another --out."
        ) from None
    except OSError as error:
        raise BlockedFolder(
            f"Cannot use {folder} as a run folder ({error.strerror}).", "Choose another --out."
        ) from None


def create_tables(connection: sqlite3.Connection) -> None:
    """Make a blank database one of the present format."""
    tables = "".join(f"CREATE TABLE {name} {columns};" for name, columns in TABLES.items())
    marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
    connection.executescript(f"BEGIN; {tables} {marks} COMMIT;")


def version_of(connection: sqlite3.Connection) -> int:
    """The format that the database says it has."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def count_tables(connection: sqlite3.Connection) -> int:
    """How many tables and indexes it has. This is the first read of its schema."""
    try:
        return int(connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])
    except UnicodeDecodeError:  # of SQLite's complaint, which quotes the damaged schema
        raise Damaged("malformed schema") from None


def format_of(connection: sqlite3.Connection, folder: Path, was_there: bool = True) -> int:
    """0 for a blank database. One that holds anything but a known format is refused."""
    if not count_tables(connection):
        # A run's front is written only after its tables.
        if (folder / "front.csv").exists() and was_there:
            raise Damaged("it is empty")
        return 0
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise WrongFolder(f"{folder / 'run.db'} is not a paretolab run.", "Choose another folder.")
    if (version := version_of(connection)) > FORMAT:
        raise WrongFolder(
            f"{folder} has format {version}, but this paretolab reads up to format {FORMAT}.",
            "Upgrade paretolab.",
        )
    if version < 1:
        raise Damaged(f"there is no format {version}")
    return version


def flush(folder: Path) -> None:
    """Put what is committed on the disk. A checkpoint would not, while a reader is open."""
    with contextlib.suppress(FileNotFoundError), (folder / "run.db-wal").open("rb+") as log:
        os.fsync(log.fileno())
