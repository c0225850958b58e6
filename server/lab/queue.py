"""The lab's runs, kept on disk so that a lab that was killed goes on with them."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct, field

from paretolab.common import caps
from paretolab.common.errors import InputError, ParetolabError, unknown
from paretolab.common.protocol.requests import (
    OPEN_STATES,
    ListedChange,
    ListedRun,
    require_run_name,
)
from paretolab.common.util import disk
from paretolab.server.lab.advice import explain_to_user, how_to_go_on
from paretolab.server.lab.log import LabLog
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage.store import Store

OWN_FOLDER = ".lab"  # beside the run folders
ENTRIES = Path(OWN_FOLDER, "queue")
ENTRY_COPY = ".queue.json"  # in each run folder
MOST_WAITING_CHANGES = 50


def new_key() -> str:
    """A key for a run, which says nothing about it."""
    return uuid.uuid4().hex


class QueueEntry(Struct, eq=False):
    """A run in the queue."""

    listed: ListedRun
    # By which PCs know it. It is new whenever a run that was over goes on.
    key: str = field(default_factory=new_key)
    # That its user has asked for, by their ids and in their order, until the run has stored them.
    waiting_changes: dict[str, bytes] = {}
    has_opened: bool = False  # whether its problem has ever been loaded here
    secret: str = ""  # of its private link, from when that is first asked for
    needs_recount: bool = False  # whether its folder may hold more than `listed` says
    changes: bytes = b""  # the one waiting change that version 1.2 kept

    @property
    def is_open(self) -> bool:
        """Whether it is queued or running."""
        return self.listed.state in OPEN_STATES

    def add_change(self, id: str, packed: bytes) -> None:
        """Have a change wait behind the others."""
        self.waiting_changes = self.waiting_changes | {id: packed}
        self.listed.changes = [*self.listed.changes, ListedChange(id)]


def _read_entry(path: Path) -> QueueEntry | None:
    """None if the file is missing or damaged."""
    try:
        entry = msgspec.json.decode(path.read_bytes(), type=QueueEntry)
        require_run_name(entry.listed.name)
    except (OSError, ValueError, msgspec.DecodeError):
        return None
    entry.listed.loading = False
    if entry.changes:
        entry.add_change(entry.key, entry.changes)
        entry.changes = b""
    return entry


def stored_entry(lab_folder: Path, name: str) -> QueueEntry | None:
    """The entry of the run with this name as the lab last saved it, for another process."""
    try:
        require_run_name(name)
    except InputError:
        return None
    return _read_entry(lab_folder / ENTRIES / f"{name.lower()}.json")


def _entry_from_results(folder: Path) -> QueueEntry:
    """What `run.db` tells. That has no owner, and not whether the run was cancelled."""
    note = "The lab has lost its entry in the queue, but not its results."
    listed = ListedRun(folder.name, "", "failed", note=f"{note} {how_to_go_on(folder.name)}")
    try:
        listed.submitted = (folder / "run.db").stat().st_mtime
        with Store.for_reading(folder, quick=True) as store:
            header = store.header()
            counters = store.counters
            snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
    except (ParetolabError, OSError) as error:
        listed.note = explain_to_user(error, folder)
        return QueueEntry(listed, has_opened=True)
    listed.problem = header.spec.name
    listed.budget = header.budget
    listed.evaluations = counters.evaluations
    listed.failures = counters.failures
    listed.front = snapshot.front if snapshot else 0
    if counters.ending and counters.evaluations > counters.failures:
        listed.state = "done"
        listed.note = counters.ending
    return QueueEntry(listed, has_opened=True, needs_recount=True)


class RunQueue:
    """The lab's runs by name. As on some disks, names that differ only in case are the same."""

    def __init__(self, folder: Path, log: LabLog) -> None:
        self._folder = folder
        self._log = log
        self._files = folder / ENTRIES
        self._files.mkdir(parents=True, exist_ok=True)
        self._entries: dict[str, QueueEntry] = {}
        self._unsaved: set[QueueEntry] = set()
        found = {entry.listed.name.lower(): entry for entry in self._read()}
        for database in folder.glob("*/run.db"):
            if database.parent.name.lower() not in found:
                with contextlib.suppress(InputError):
                    found[database.parent.name.lower()] = self._rebuild(database.parent)
        self._entries = dict(sorted(found.items(), key=lambda each: each[1].listed.submitted))

    def _read(self) -> Iterator[QueueEntry]:
        for path in self._files.glob("*.json"):
            entry = _read_entry(path)
            if not entry or path != self._file_of(entry):
                self._log.write(f"{path} is damaged.")
                continue
            if not _read_entry(self.folder_of(entry) / ENTRY_COPY):
                self._copy_into_folder(entry)
            yield entry

    def _rebuild(self, folder: Path) -> QueueEntry:
        """The entry of a run folder that has none. It raises if no run could have that name."""
        require_run_name(folder.name)
        entry = _read_entry(folder / ENTRY_COPY)
        if not entry or entry.listed.name != folder.name:
            entry = _entry_from_results(folder)
        self._log.write(f"The queue's entry for {folder.name} is rebuilt from its folder.")
        self.note(entry)
        return entry

    def _file_of(self, entry: QueueEntry) -> Path:
        return self._files / f"{entry.listed.name.lower()}.json"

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
        self._files.mkdir(parents=True, exist_ok=True)  # somebody may have deleted it
        _write_to_disk(self._file_of(entry), msgspec.json.encode(entry))
        self._entries[entry.listed.name.lower()] = entry
        self._unsaved.discard(entry)
        self._copy_into_folder(entry)

    def _copy_into_folder(self, entry: QueueEntry) -> None:
        copy = self.folder_of(entry) / ENTRY_COPY
        try:
            copy.write_bytes(msgspec.json.encode(entry))
        except OSError:
            disk.remove(copy)  # or it would bring back an earlier state

    def note(self, entry: QueueEntry) -> None:
        """Like `save`, but a full disk does not stop the lab. `save_the_rest` tries again."""
        try:
            self.save(entry)
        except OSError:
            self._unsaved.add(entry)

    def save_the_rest(self) -> None:
        """Try again to save what could not be saved."""
        for entry in list(self._unsaved):
            self.note(entry)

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
        self._unsaved.discard(entry)
        disk.remove(self._file_of(entry))


def _write_to_disk(path: Path, content: bytes) -> None:
    """Replace a file in one step, which a power cut does not undo."""
    new = path.with_suffix(".new")
    with new.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
