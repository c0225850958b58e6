"""A PC's part in a lab: it reports to the lab, and has a session for each of the lab's runs."""

import contextlib
import threading
import time

from paretolab.client.session import LentPc, ServerIsLab, Session
from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.client.transport.contact import Contact, OtherVersion
from paretolab.common import VERSION
from paretolab.common.errors import ParetolabError
from paretolab.common.protocol import messages
from paretolab.common.protocol.messages import PcReport
from paretolab.common.util import polling

REPORT_SECONDS = 0.5
POLL_SECONDS = 0.1
# Sessions start this far apart, so that many runs do not fetch their files at once.
START_SECONDS = 0.2
RESTART_SECONDS = 10.0


class RunThread(threading.Thread):
    """One run's session. It has a thread, so that its large files cannot hold up another's work."""

    def __init__(self, pc: LentPc, key: str, lab: Contact, is_one_of_many: bool) -> None:
        super().__init__(daemon=True)
        self._lab = lab
        self.session = Session(pc, key, is_one_of_many)
        self.connection = ServerConnection(lab.connection.address, lab.connection.keys)
        self.stopping = threading.Event()
        self.started_at = time.monotonic()
        self.start()

    def run(self) -> None:
        """Serve the run until it ends, or the thread is told to stop."""
        contact = Contact(self.connection, self._lab.tell)
        contact.was_ever_welcome = True
        with contextlib.closing(self.session), contextlib.closing(self.connection):
            try:
                self.session.serve(contact, self.stopping)
            except (OtherVersion, ServerIsLab):
                pass  # the lab's own connection learns of it too
            except (ParetolabError, OSError) as error:
                self._lab.tell(f"A run's session has ended, and will start again: {error}")


class LabMember:
    """The lab decides which run gets a free slot, so the sessions need not agree on that."""

    def __init__(self, pc: LentPc, contact: Contact) -> None:
        self._pc = pc
        self._contact = contact
        self._keys: list[str] = []
        self._threads: dict[str, RunThread] = {}
        self._leaving: list[RunThread] = []
        self._is_joined = False
        self._has_served = False
        self._report_at = 0.0
        self._told_loaded: dict[str, int] = {}
        self._start_at = 0.0

    def serve(self, stopping: threading.Event) -> None:
        """Work until `stopping` is set, or the server is no lab. May raise `OtherVersion`."""
        connection = self._contact.connection
        try:
            while not stopping.is_set():
                for heard in self._contact.receive():
                    if isinstance(heard, messages.LabRuns):
                        self._take_runs(heard)
                    elif isinstance(heard, Signal):
                        self._is_joined = False
                    else:
                        return
                self._follow_runs()
                self._report()
                if self._pc.once and self._has_served and not (self._keys or self._threads):
                    stopping.set()
                polling.readable(connection.sockets, POLL_SECONDS)
            connection.send(messages.Goodbye())
        finally:
            threads = [*self._threads.values(), *self._leaving]
            for thread in threads:
                thread.stopping.set()
            for thread in threads:
                thread.join()

    def _take_runs(self, runs: messages.LabRuns) -> None:
        address = self._contact.connection.address
        if not self._is_joined:
            self._is_joined = True
            self._contact.tell(f"Joined the lab at {address} with {self._pc.host.slots} slot(s).")
        self._keys = runs.keys
        self._contact.was_ever_welcome = True
        for key, thread in self._threads.items():
            thread.connection.address = address  # the lab may have moved
            thread.session.slots.to_keep = runs.to_keep.get(key, 0)

    def _follow_runs(self) -> None:
        now = time.monotonic()
        for key, thread in list(self._threads.items()):
            has_failed = not thread.is_alive() and not thread.stopping.is_set()
            if key not in self._keys or (has_failed and now > thread.started_at + RESTART_SECONDS):
                thread.stopping.set()
                self._leaving.append(self._threads.pop(key))
        self._leaving = [thread for thread in self._leaving if thread.is_alive()]
        new = [key for key in self._keys if key not in self._threads]
        # A run that is continued under a new key uses the same folders as before.
        if new and not self._leaving and now >= self._start_at:
            self._start_at = now + START_SECONDS
            self._has_served = True
            self._threads[new[0]] = RunThread(self._pc, new[0], self._contact, len(self._keys) > 1)

    def _report(self) -> None:
        pc = self._pc
        loan = self._pc.host.loan
        now = time.monotonic()
        uses = {
            key: each.session.slots.use for key, each in self._threads.items() if each.is_alive()
        }
        loaded = {key: use.loaded for key, use in uses.items() if use.loaded}
        # A slot that has loaded stands idle until the lab has heard of it.
        is_due = now >= self._report_at or loaded != self._told_loaded
        if not is_due or not self._contact.connection.connected:
            return
        self._report_at = now + REPORT_SECONDS
        self._told_loaded = loaded
        self._contact.connection.send(
            PcReport(
                client=pc.id,
                name=pc.name,
                version=VERSION,
                slots=pc.host.slots,
                memory=int(min(loan.memory, 2**62)),
                suspended_for=loan.suspended_for,
                self_checks=pc.host.self_checks,
                busy={key: use.orders for key, use in uses.items() if use.orders},
                needs={key: use.need for key, use in uses.items() if use.need},
                loaded=loaded,
            )
        )
