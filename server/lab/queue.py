"""The lab's runs, kept on disk so that a lab that was killed goes on with them."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct, field

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.protocol.requests import OPEN_STATES, ListedRun, require_run_name
from paretolab.common.util import disk
from paretolab.server.lab.log import LabLog

OWN_FOLDER = ".lab"  # beside the run folders


def new_key() -> str:
    """A key for a run, which says nothing about it."""
    return uuid.uuid4().hex


class QueueEntry(Struct, eq=False):
    """A run in the queue."""

    listed: ListedRun
    # By which PCs know it. It is new whenever a run that was over goes on.
    key: str = field(default_factory=new_key)
    changes: bytes = b""  # that its user has asked for, until the run has stored them
    has_opened: bool = False  # whether its problem has ever been loaded here

    @property
    def is_open(self) -> bool:
        """Whether it is queued or running."""
        return self.listed.state in OPEN_STATES


class RunQueue:
    """The lab's runs by name. As on some disks, names that differ only in case are the same."""

    def __init__(self, folder: Path, log: LabLog) -> None:
        self._folder = folder
        self._log = log
        self._files = folder / OWN_FOLDER / "queue"
        self._files.mkdir(parents=True, exist_ok=True)
        found = sorted(self._read(), key=lambda entry: entry.listed.submitted)
        self._entries = {entry.listed.name.lower(): entry for entry in found}

    def _read(self) -> Iterator[QueueEntry]:
        for path in self._files.glob("*.json"):
            try:
                entry = msgspec.json.decode(path.read_bytes(), type=QueueEntry)
                require_run_name(entry.listed.name)
            except (OSError, ValueError, msgspec.DecodeError) as error:
                self._log.write(f"{path} cannot be read ({error}), so its run is left out.")
                continue
            entry.listed.loading = False
            yield entry

    def __iter__(self) -> Iterator[QueueEntry]:
        """Oldest first."""
        return iter(list(self._entries.values()))

    def folder_of(self, entry: QueueEntry) -> Path:
        """Its run folder."""
        return self._folder / entry.listed.name

    def find(self, name: str) -> QueueEntry | None:
        """The run of this name."""
        return self._entries.get(name.lower())

    def require(self, name: str) -> QueueEntry:
        """The run of this name. If there is none, `InputError` names the nearest."""
        if entry := self.find(name):
            return entry
        if not self._entries:
            raise InputError(f"The lab has no run {name!r}, nor any other. Submit one first.")
        raise unknown("run", name, [entry.listed.name for entry in self][-50:])

    def require_room(self, is_new: bool) -> None:
        """Refuse one more open run if the queue is full."""
        if sum(entry.is_open for entry in self) >= caps.OPEN_RUNS:
            raise InputError(
                f"The queue is full, with {caps.OPEN_RUNS} runs. Wait for some, or cancel them."
            )
        if is_new and len(self._entries) >= caps.LISTED_RUNS:
            raise InputError(
                f"The lab holds {caps.LISTED_RUNS:,} runs, which is the most. Ask its "
                "administrator to delete old run folders."
            )

    def save(self, entry: QueueEntry) -> None:
        """Add it, or keep its changes. It raises `OSError`, and then leaves the old file whole."""
        path = self._files / f"{entry.listed.name.lower()}.json"
        new = path.with_suffix(".new")
        with new.open("wb") as file:
            file.write(msgspec.json.encode(entry))
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
        self._entries[entry.listed.name.lower()] = entry

    def note(self, entry: QueueEntry) -> None:
        """Like `save`, but a full disk does not stop the lab. A restart then finds out again."""
        with contextlib.suppress(OSError):
            self.save(entry)

    def remove(self, entry: QueueEntry) -> None:
        """Take it off the list, and delete its folder."""
        disk.remove(self.folder_of(entry))
        self._forget(entry)

    def forget_deleted(self) -> None:
        """Take off the list the runs that are over, and whose folders somebody has deleted."""
        for entry in self:
            if not entry.is_open and not self.folder_of(entry).exists():
                self._forget(entry)

    def _forget(self, entry: QueueEntry) -> None:
        del self._entries[entry.listed.name.lower()]
        disk.remove(self._files / f"{entry.listed.name.lower()}.json")
