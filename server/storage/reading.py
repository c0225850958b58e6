"""Opens `run.db` without writing to its folder, wherever its server is.

An ordinary SQLite reader joins in the write-ahead log's upkeep. From beyond a container's mount or
a share it sees no locks, takes itself for the last user, and deletes the log under the server.
"""

import contextlib
import shutil
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path, PurePath
from urllib.parse import quote

from paretolab.common.errors import RunError
from paretolab.common.util import platform
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.server.storage import database

COPY_ATTEMPTS = 20
LOG_HEADER_BYTES = 32  # they change whenever the log starts over


@contextlib.contextmanager
def open_for_reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view, however long it is kept open."""
    path = folder.absolute() / "run.db"
    if not path.is_file():
        raise database.no_run(folder)
    with contextlib.ExitStack() as stack:
        stack.enter_context(database.explained(folder, writing=False))
        connection = _beside_server(path) if platform.is_locked(folder / "run.lock") else None
        if not connection and _log_header(path):
            temporary = stack.enter_context(TemporaryFolder())
            connection = _begin(_copy(path, temporary), "mode=rw")
        elif not connection:
            stack.enter_context(_unchanged(path))
            connection = _begin(path, "immutable=1")
        stack.callback(connection.close)
        if not database.format_of(connection, folder):
            raise database.no_run(folder)
        yield connection


def uri_of(path: PurePath) -> str:
    """`as_uri` would make a host of a share's server, and SQLite refuses any host."""
    text = path.as_posix()
    return "file://" + quote(text if text.startswith("/") else f"/{text}", errors="surrogateescape")


def _begin(path: Path, mode: str) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{uri_of(path)}?{mode}", uri=True)
    try:
        connection.execute("BEGIN")
        database.count_tables(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def _beside_server(path: Path) -> sqlite3.Connection | None:
    """None if the server's index of the log is out of reach, or the server is just opening it."""
    if _log_header(path):
        with contextlib.suppress(sqlite3.OperationalError):
            return _begin(path, "mode=ro&readonly_shm=1")
    return None


def _log_header(path: Path) -> bytes:
    with contextlib.suppress(FileNotFoundError), Path(f"{path}-wal").open("rb") as log:
        return log.read(LOG_HEADER_BYTES)
    return b""


def _copy(path: Path, folder: Path) -> Path:
    """Unless the log starts over meanwhile, it holds every page that changes in the database."""
    for _ in range(COPY_ATTEMPTS):
        before = _log_header(path)
        shutil.copyfile(path, folder / "run.db")
        (folder / "run.db-wal").unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError):
            shutil.copyfile(f"{path}-wal", folder / "run.db-wal")
        if _log_header(path) == before:
            return folder / "run.db"
        time.sleep(0.05)
    raise _changing(path)


@contextlib.contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    """A server that starts meanwhile knows nothing of this reader."""
    before = path.stat().st_mtime_ns
    try:
        yield
    finally:
        if path.stat().st_mtime_ns != before:
            raise _changing(path)


def _changing(path: Path) -> RunError:
    return RunError(f"{path} changed while it was read. Try again, best on the server's machine.")
