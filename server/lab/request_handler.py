"""Answers the requests of a lab's users."""

import copy
import os
import secrets
import shutil
import time
from collections.abc import Callable

from msgspec.structs import replace

from paretolab.common import VERSION
from paretolab.common.errors import FolderError, InputError, ParetolabError
from paretolab.common.protocol import codec, requests
from paretolab.common.protocol.requests import Accepted, Answer, LabState, ListedRun, Request
from paretolab.common.util import disk
from paretolab.server.lab.advice import explain_to_user
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.queue import MOST_WAITING_CHANGES, QueueEntry, RunQueue, new_key
from paretolab.server.lab.runs import Runs
from paretolab.server.lab.transfers import Transfers
from paretolab.server.storage.database import FORMAT
from paretolab.server.storage.store import Store

# The key in a run's store under which its fingerprint is kept as the submitter's machine took it.
SUBMITTED = "submitted"


class RequestHandler:
    """Carries out requests. `state` tells how the lab stands. Users' names are not verified."""

    def __init__(
        self,
        queue: RunQueue,
        runs: Runs,
        transfers: Transfers,
        log: LabLog,
        state: Callable[[QueueEntry | None], LabState],
        dashboard: str = "",
    ) -> None:
        self._dashboard = dashboard
        self._queue = queue
        self._runs = runs
        self._transfers = transfers
        self._log = log
        self._state = state

    def answer(self, request: Request, host: str) -> Answer:
        """Do what a user at this address asks, or say why not."""
        try:
            return self._do(request, host)
        except FolderError as error:
            assert not isinstance(request, requests.Upload)
            self._log.write(f"A request from {host} has failed: {error.cause}")
            folder = self._queue.folder_of(self._queue.require(request.name))
            return requests.Declined(explain_to_user(error, folder))
        except ParetolabError as error:
            return requests.Declined(str(error))
        except OSError as error:
            self._log.write(f"A request from {host} has failed: {error}")
            return requests.Declined(
                f"The lab cannot use its disk ({error.strerror}). Tell its administrator."
            )
        except Exception as error:  # one odd run folder must not end everybody's runs
            self._log.write(f"A request from {host} has failed: {error!r}")
            return requests.Declined(f"The lab has met {error!a}. Tell its administrator.")

    def _do(self, request: Request, host: str) -> Answer:
        match request:
            case requests.ListQueue(name=name):
                return self._state(self._queue.require(name) if name else None)
            case requests.Describe(name=name, format=format):
                if format != FORMAT:
                    raise InputError(
                        f"The lab has paretolab {VERSION}, whose run folders have another format "
                        "than yours. Install the lab's version."
                    )
                return replace(
                    self._describe(name),
                    format=FORMAT,
                    time=time.time(),
                    dashboard=self._dashboard,
                    secret=self._secret_of(name),
                )
            case requests.Upload():
                self._transfers.take(request)
            case requests.Submit():
                self._submit(request, host)
            case requests.CancelRun():
                self._cancel(request, host)
            case requests.FetchRun(name=name, id=id, offset=offset):
                piece = self._piece_of(self._queue.require(name), id, offset)
                if piece.size and not offset:
                    self._log.write(f"{request.user} at {host} fetches {name}.")
                return piece
        return Accepted()

    def _piece_of(self, entry: QueueEntry, id: str, offset: int) -> requests.FolderPiece:
        done_as = entry.key if entry.listed.state == "done" else None
        folder = self._queue.folder_of(entry)
        return self._transfers.piece_of(folder, id, offset, lambda: entry.key == done_as)

    def _describe(self, name: str) -> requests.Described:
        requests.require_run_name(name)
        self._queue.forget_deleted()
        if not (entry := self._queue.find(name)):
            return requests.Described()
        if self._may_be_replaced(entry):
            return requests.Described(entry.listed)
        with Store.for_reading(self._queue.folder_of(entry), quick=True) as store:
            submitted = store.get(SUBMITTED, dict[str, str]) or {}
            header = store.header().with_code(fingerprint=submitted)
            issued = max(store.counters.issued, store.end_of_ids)
        return requests.Described(entry.listed, codec.pack(header), issued)

    def _secret_of(self, name: str) -> str:
        if not (entry := self._queue.find(name)):
            return ""
        if not entry.secret:
            entry.secret = secrets.token_hex(16)
            self._queue.note(entry)
        return entry.secret

    def _may_be_replaced(self, entry: QueueEntry) -> bool:
        """Whether it is over, and nothing in it has succeeded."""
        if entry.is_open:
            return False
        if not entry.has_opened:
            return True
        with Store.for_reading(self._queue.folder_of(entry), quick=True) as store:
            return store.counters.evaluations == store.counters.failures

    def _submit(self, request: requests.Submit, host: str) -> None:
        requests.require_run_name(request.name)
        entry = self._queue.find(request.name)
        if entry and entry.listed.user not in (request.user, ""):
            raise InputError(f"{entry.listed.user} has a run {request.name}. Choose another name.")
        if not (entry and entry.is_open):
            self._queue.require_room(is_new=not entry)
        if request.upload:
            try:
                self._add(request, request.upload, entry)
            finally:
                self._transfers.drop(request.upload)
            what = f"submits {request.name}: the problem {request.problem}, code {request.code}"
        elif entry and not request.changes and (entry.is_open or entry.listed.state == "done"):
            return
        else:
            self._go_on(self._queue.require(request.name), request)
            what = f"continues {request.name}"
        self._log.write(f"{request.user} at {host} {what}.")
        self._runs.start_what_waits()

    def _add(self, request: requests.Submit, upload: str, earlier: QueueEntry | None) -> None:
        database = self._transfers.finished_upload(upload)
        entry = QueueEntry(
            ListedRun(request.name, request.user, problem=request.problem, submitted=time.time())
        )
        folder = self._queue.folder_of(entry)
        if earlier and self._may_be_replaced(earlier):
            self._remove(earlier)
        elif earlier or (folder.exists() and any(folder.iterdir())):
            raise InputError(f"The lab has something named {request.name}. Choose another name.")
        folder.mkdir(exist_ok=True)
        try:
            with database.open("rb+") as file:
                os.fsync(file.fileno())
            shutil.move(database, folder / "run.db")
            self._queue.save(entry)
        except OSError:
            disk.remove(folder)
            raise

    def _go_on(self, entry: QueueEntry, request: requests.Submit) -> None:
        if request.changes and len(entry.waiting_changes) >= MOST_WAITING_CHANGES:
            raise InputError(
                f"{entry.listed.name} has {MOST_WAITING_CHANGES} changes that wait, which is the "
                "most. Give this one when the run has made those."
            )
        before = copy.deepcopy(entry)
        entry.listed.user = request.user  # a rebuilt entry may have none
        if not entry.is_open:
            entry.key = new_key()
            entry.listed.state = "queued"
            entry.listed.note = ""
            entry.listed.ended = None
        if request.changes:
            entry.add_change(request.change_id or new_key(), request.changes)
        try:
            self._queue.save(entry)
        except OSError:  # the user is told that it is not done, so it must not be
            entry.key = before.key
            entry.listed = before.listed
            entry.waiting_changes = before.waiting_changes
            raise
        if entry.key in self._runs.processes:
            self._runs.restart(entry)

    def _cancel(self, request: requests.CancelRun, host: str) -> None:
        entry = self._queue.require(request.name)
        who = f"{request.user} at {host}"
        if entry.is_open:
            self._runs.end(entry, "cancelled", f"{who} has cancelled it")
        elif not request.discard:
            raise InputError(f"{entry.listed.name} is {entry.listed.state} already.")
        if request.discard and not entry.has_opened:
            self._remove(entry)

    def _remove(self, entry: QueueEntry) -> None:
        self._runs.kill_stopped(entry)
        self._queue.remove(entry)
