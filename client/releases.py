"""Gets the server's version of paretolab, keeps it, and lets its client stand in for this one."""

import contextlib
import hashlib
import io
import os
import subprocess
import sys
import threading
import time
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.packages import NO_INSTALL
from paretolab.common.protocol import codec, release
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import PcKeys
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util import disk, platform, polling, release_path
from paretolab.common.util.scratch import TemporaryFolder

INSTALL_BY_HAND = "Install the same version of paretolab on both."
KEPT_BYTES = 4 * caps.RELEASE_BYTES
END_SECONDS = 15.0


@dataclass(frozen=True)
class Release:
    """Another version of paretolab, unpacked on this PC."""

    version: str
    import_path: list[Path]  # with the packages that it needs and this PC lacks
    hold: disk.Hold

    def stand_in(self, arguments: Sequence[str], token: str, stopping: threading.Event) -> int:
        """Run this version's client until it ends or `stopping` is set. Gives its exit status."""
        paths = [str(path) for path in self.import_path]
        if inherited := os.environ.get("PYTHONPATH"):
            paths.append(inherited)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(paths),
            "PARETOLAB_TOKEN": token,
            release.IS_STAND_IN: "1",
        }
        command = [*platform.python_module("paretolab"), "client", *arguments]
        process = platform.start_apart(command, environment)
        while process.poll() is None and not stopping.is_set():
            time.sleep(0.1)  # `wait` holds a lock, which a signal's handler would wait for
        try:
            process.communicate(timeout=END_SECONDS)  # which closes its input
        except subprocess.TimeoutExpired:
            process.kill()
        return process.wait()


def get_release(address: Address, keys: PcKeys) -> Release:
    """The server's version, from the cache if it is there. Otherwise `InputError` says why not."""
    if os.environ.get(NO_INSTALL):
        raise InputError(f"{INSTALL_BY_HAND} Without --no-install, this PC would get the server's.")
    connection = ServerConnection(address, keys)
    try:
        first = _ask(connection, 0)
        folder = disk.user_folder() / release_path.RELEASES / first.digest[:16]
        if not folder.is_dir():
            _unpack(_download(connection, first), folder)
        hold = disk.Hold(folder)
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot keep the server's version ({error}). Free some space.") from None
    finally:
        connection.close()
    return Release(first.version, [folder, *_dependencies(first, folder)], hold)


@contextlib.contextmanager
def holding_this_version() -> Iterator[None]:
    """Keep what this client runs from out of every sweep, which version 1.2 does not do for it."""
    with contextlib.ExitStack() as stack:
        for entry in map(Path, release_path.FOLDERS):
            cache = Path(release_path.FOLDERS[0]).parents[1]
            kind, name, *_ = entry.relative_to(cache).parts
            stack.enter_context(contextlib.closing(disk.Hold(cache / kind / name)))
        yield


def _ask(connection: ServerConnection, offset: int) -> release.ReleasePart:
    request = release.encode(release.ReleaseRequest(offset))
    connection.send_frame(request)
    while True:
        for heard in connection.receive():
            if heard is Signal.CONNECTED:
                connection.send_frame(request)
            elif isinstance(heard, Signal):
                raise ConnectionLost
            elif release.is_about_release(heard):
                return _part_in(heard)
            elif not offset:
                raise InputError(f"{INSTALL_BY_HAND} Servers before 1.2 cannot hand theirs out.")
        polling.readable(connection.sockets, 0.1)


class ConnectionLost(Exception):
    """The server went away while it was asked for its version."""


def _part_in(frame: bytes) -> release.ReleasePart:
    try:
        part: release.ReleasePart = codec.unpack(frame, tuple[int, release.ReleasePart])[1]
    except codec.ProtocolError:
        raise InputError(f"The server's version came garbled. {INSTALL_BY_HAND}") from None
    if part.size > caps.RELEASE_BYTES:
        raise InputError(f"The server's version is too large to fetch. {INSTALL_BY_HAND}")
    return part


def _download(connection: ServerConnection, first: release.ReleasePart) -> bytes:
    content = bytearray(first.content)
    part = first
    while part.content and len(content) < first.size:
        part = _ask(connection, len(content))
        content += part.content
    if hashlib.sha256(content).hexdigest() != first.digest:
        raise ConnectionLost
    return bytes(content)


def _unpack(content: bytes, folder: Path) -> None:
    """Several clients may do this at once, so the folder appears whole or not at all."""
    folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    disk.sweep(folder.parent.iterdir(), KEPT_BYTES, spared_days=disk.UNUSED_DAYS)
    with TemporaryFolder(folder.parent) as partial:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            archive.extractall(partial)
        try:
            partial.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise


def _dependencies(part: release.ReleasePart, folder: Path) -> list[Path]:
    from packaging.specifiers import SpecifierSet

    from paretolab.common.packages.environment import environment_for, place_in

    python = ".".join(map(str, sys.version_info[:3]))
    if not SpecifierSet(part.requires_python).contains(python):
        raise InputError(
            f"paretolab {part.version} needs Python {part.requires_python}, and this PC has "
            f"{python}. Install paretolab here with such a Python."
        )
    environment = environment_for(Manifest("builtin", requires=part.requires), folder)
    return [place_in(environment, "purelib")] if environment else []
