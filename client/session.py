"""The client's main loop: joins a server, fetches its problem and passes work to the slots."""

import contextlib
import math
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from paretolab.client import kept_files
from paretolab.client.slots.messages import Load
from paretolab.client.slots.pool import SlotEvent, SlotPool
from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.client.transport.download import Download
from paretolab.client.transport.file_cache import FileCache
from paretolab.common import VERSION
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec, messages, parts
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys
from paretolab.common.protocol.messages import (
    Done,
    FromServer,
    LoadFailed,
    Lost,
    Ready,
    Welcome,
    shorten,
)
from paretolab.common.util.decisions import LOG

# Someone may install the missing package meanwhile.
RETRY_LOAD_SECONDS = 30.0
PROGRESS_SECONDS = 5.0
GIVE_ADDRESS = (
    "If one is running with this token, the network may block multicast (UDP port 5353). "
    "Then give its address: paretolab client HOST:PORT"
)


@dataclass(frozen=True)
class Folders:
    """Where a client writes."""

    running: Path  # for the slots' own folders
    cache: Path
    evaluations: Callable[[str], Path | None]  # for a run's id


class Client:
    """One PC's part in a lab. It serves run after run, or with `once` a single one."""

    part_bytes = parts.PART_BYTES

    def __init__(
        self,
        address: Address | None,
        name: str,
        slots: int,
        folders: Folders,
        once: bool,
        say: Callable[[str], None],
        give_up: float = math.inf,
    ) -> None:
        self._address, self._name, self._slot_count = address, name[:200], slots
        self._folders, self._once, self._say = folders, once, say
        self._give_up = give_up  # seconds without a server
        self._id = uuid.uuid4().hex
        self._cache = FileCache(folders.cache)
        self.stopping = False
        self._run: Welcome | None = None
        self._evaluations: Path | None = None  # the run's folder for them
        self._in_session = self._was_ever_welcome = False
        self._last_ticket = 0
        self._unstored: deque[Done | Lost] = deque()  # results to send again after a break
        self._stored = 0
        self._download: Download | None = None
        self._progress_at = 0.0
        self._retry_at = math.inf  # after the problem could not be loaded
        self._last_said = ""

    def serve(self, keys: Callable[[], Keys]) -> None:
        """Runs until `stopping` is set. `keys` is slow, so it is called while the slots start."""
        with (
            contextlib.closing(SlotPool(self._slot_count, self._folders.running)) as self._slots,
            contextlib.closing(
                ServerConnection(self._address, keys(), self.part_bytes)
            ) as self._connection,
        ):
            self._loop()
            self._connection.send(messages.Goodbye())

    def _loop(self) -> None:
        in_touch = time.monotonic()
        while not self.stopping:
            self._hear_server()
            for event in self._slots.wait(self._connection.sockets):
                self._hear_slots(event)
            now = time.monotonic()
            self._show_progress(now)
            if self._in_session:
                self._send_written(only_due=True)
            if self._connection.connected:
                in_touch = now
            elif now - in_touch > self._give_up:
                raise RunError(
                    f"No server at {self._address} for {self._give_up:g} s. Giving up."
                    if self._address
                    else f"No server found for {self._give_up:g} s. Giving up. {GIVE_ADDRESS}"
                )
            if self._in_session and now > self._retry_at:
                self._fetch()

    def _show_progress(self, now: float) -> None:
        arriving = len(self._connection.joiner.received)
        if not self._in_session or not (self._download or arriving):
            self._progress_at = now + PROGRESS_SECONDS
        elif now > self._progress_at:
            self._progress_at = now + PROGRESS_SECONDS
            if download := self._download:
                done, size = (download.received + arriving) / 1e6, download.size / 1e6
                self._tell(f"Fetching the problem's files: {done:.3g} of {size:.3g} MB.")
            else:
                self._tell(f"Receiving a large order: {arriving / 1e6:.3g} MB so far.")

    def _send_written(self, only_due: bool = False, again: bool = False) -> None:
        for written in self._slots.written_files(only_due, again):
            self._connection.send(written)

    def _hear_server(self) -> None:
        try:
            for event in self._connection.receive():
                if isinstance(event, Signal):
                    self._on_signal(event)
                else:
                    self._on_message(event)
        except codec.ProtocolMismatch as mismatch:
            self._turned_away(
                f"Protocol mismatch: the server speaks protocol {mismatch.theirs} and this client "
                f"{codec.PROTOCOL}. Install the same version of paretolab on both."
            )
        except codec.ProtocolError as error:
            self._tell(f"The server sent a malformed message ({error}). Reconnecting.")
            self._leave(pause=1.0)

    def _on_signal(self, signal: Signal) -> None:
        self._in_session, address = False, self._connection.address
        LOG.debug(
            "The link to %s: %s.", address or "the server", signal.name.lower().replace("_", " ")
        )
        if signal is Signal.CONNECTED:
            run, running = (self._run.run if self._run else ""), self._slots.running
            self._connection.send(
                messages.Hello(
                    self._id, self._name, self._slot_count, VERSION, run, running, self._last_ticket
                )
            )
        elif signal is Signal.DISCONNECTED and self._run:
            self._tell("Lost the server. Work goes on, and is delivered when it is back.")
        elif signal is Signal.NOT_FOUND:
            self._tell(f"No server found on the LAN. Still looking. {GIVE_ADDRESS}")
        elif signal is Signal.UNREACHABLE and address:
            self._tell(
                f"Cannot reach a server at {address}. Still trying; if one is running, "
                f"check the address and that its firewall lets in TCP port {address.port}."
            )
        elif signal is Signal.WRONG_TOKEN:
            self._turned_away(
                f"Wrong token for the server at {self._address}. "
                "Paste the line that the server printed, with its --token."
            )

    def _on_message(self, message: FromServer) -> None:
        match message:
            case messages.Work():
                self._last_ticket = message.ticket.number
                self._slots.submit(message)
            case messages.Ack(stored=stored):
                while self._stored < stored and self._unstored:
                    self._unstored.popleft()
                    self._stored += 1
            case messages.Cancel(number=number):
                LOG.debug("The server no longer needs order %d.", number)
                self._slots.cancel(number)
            case Welcome():
                self._join(message)
            case messages.Chunk():
                self._fetch(message)
            case messages.Collect(final=final):
                if final:
                    self._slots.finish()
                self._send_written()
                self._connection.send(messages.Collected())
            case messages.FetchKept():
                self._connection.send(kept_files.answer(self._evaluations, message))
            case messages.Rejoin():
                LOG.debug("Connecting anew, since the server does not know this session.")
                self._leave()
            case messages.Refused(reason=reason):
                self._turned_away(reason)
            case messages.Finished(more=more):
                self._tell("The run has ended.")
                self._leave(pause=0.3)
                self.stopping = self.stopping or (self._once and not more)
                if not self.stopping:
                    self._forget_run()

    def _join(self, welcome: Welcome) -> None:
        if not self._run or self._run.run != welcome.run:
            self._forget_run()
            self._run, self._evaluations = welcome, self._folders.evaluations(welcome.run)
        self._in_session = self._was_ever_welcome = True
        address = self._connection.address
        self._tell(f"Joined {welcome.title} at {address} with {self._slot_count} slot(s).")
        self._stored = 0
        for result in self._unstored:
            LOG.debug("Order %d's result goes again, since it may be lost.", result.ticket.number)
            self._connection.send(result)
        if self._slots.ready:
            self._connection.send(self._slots.ready)
            self._send_written(again=True)
        elif self._slots.descriptors:
            self._connection.send(messages.Loading())
        else:
            self._fetch()

    def _forget_run(self) -> None:
        self._slots.unload()
        self._unstored.clear()
        self._slots.written_files()  # of no use to another run
        self._run = self._download = None
        self._retry_at = math.inf

    def _fetch(self, chunk: messages.Chunk | None = None) -> None:
        """Begin the download or go on with it, and load the problem once all is here."""
        self._retry_at = math.inf
        if not self._run or (chunk and not self._download):
            return
        try:
            if chunk and self._download:
                self._download.take(chunk)
            else:
                self._download = Download(self._run, self._cache)
        except OSError as error:
            self._download = None
            reason = f"Cannot store the problem's files in {self._cache.folder}: {error.strerror}."
            self._hear_slots(LoadFailed(shorten(f"{reason} Free some space there.")))
            return
        if request := self._download.request():
            self._connection.send(request)
            return
        if chunk or self._run.manifest.requires:  # or there is little to wait for
            self._connection.send(messages.Loading())
        self._download, evaluations = None, self._evaluations
        LOG.debug(
            "Loading the problem, since its %d file(s) are here.", len(self._run.manifest.files)
        )
        self._slots.load(
            Load(self._run, str(self._cache.folder), str(evaluations) if evaluations else None)
        )

    def _hear_slots(self, event: SlotEvent) -> None:
        if isinstance(event, LoadFailed):
            self._tell(f"Cannot run the problem: {event.reason}")
            self._retry_at = time.monotonic() + RETRY_LOAD_SECONDS
        elif not isinstance(event, Ready):
            self._unstored.append(event)
            if not self._in_session:
                LOG.debug("Order %d's result waits for the server to be back.", event.ticket.number)
        if self._in_session:
            self._connection.send(event)

    def _turned_away(self, reason: str) -> None:
        """Fatal at the start, when somebody is there to read it. Later the PC waits it out."""
        if not self._was_ever_welcome:
            raise InputError(reason)
        self._tell(reason)
        self._leave(pause=2.0)

    def _leave(self, pause: float = 0.0) -> None:
        self._in_session = False
        self._connection.reset(pause)

    def _tell(self, text: str) -> None:
        if text != self._last_said:
            self._last_said = text
            self._say(text)
