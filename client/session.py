"""The client's main loop: joins a server, fetches its problem and passes work to the slots."""

import contextlib
import math
import shutil
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from paretolab.client.slots.pool import Load, SlotEvent, SlotPool
from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.client.transport.file_cache import FileCache
from paretolab.common import VERSION
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec, messages
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.bundle import unpack_files
from paretolab.common.protocol.keys import Keys
from paretolab.common.protocol.messages import Done, FromServer, LoadFailed, Lost, Ready, Welcome

# Someone may install the missing package meanwhile.
RETRY_LOAD_SECONDS = 30.0


@dataclass(frozen=True)
class Folders:
    scratch: Path  # this client's own; removed when it ends
    cache: Path
    evaluations: Callable[[str], Path | None]  # for a run's id


class Client:
    def __init__(
        self,
        address: Address,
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
        self._in_session = self._was_ever_welcome = False
        self._last_ticket = 0
        self._unstored: deque[Done | Lost] = deque()  # results to send again after a break
        self._stored = 0
        self._missing: list[str] = []
        self._download = bytearray()
        self._load_failure: LoadFailed | None = None
        self._retry_at = 0.0
        self._last_said = ""

    def serve(self, keys: Callable[[], Keys]) -> None:
        """Runs until `stopping` is set. `keys` is slow, so it is called while the slots start."""
        with (
            contextlib.closing(SlotPool(self._slot_count, self._folders.scratch)) as self._slots,
            contextlib.closing(ServerConnection(self._address, keys())) as self._connection,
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
            if self._connection.connected:
                in_touch = now
            elif now - in_touch > self._give_up:
                raise RunError(f"No server at {self._address} for {self._give_up:g} s. Giving up.")
            if self._load_failure and self._in_session and now > self._retry_at:
                self._retry_at = now + RETRY_LOAD_SECONDS
                self._fetch()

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
        self._in_session = False
        if signal is Signal.CONNECTED:
            run, running = (self._run.run if self._run else ""), self._slots.running
            self._connection.send(
                messages.Hello(
                    self._id, self._name, self._slot_count, VERSION, run, running, self._last_ticket
                )
            )
        elif signal is Signal.DISCONNECTED and self._run:
            self._tell("Lost the server. Work goes on, and is delivered when it is back.")
        elif signal is Signal.UNREACHABLE:
            self._tell(
                f"Cannot reach a server at {self._address}. Still trying; if one is running, "
                f"check the address and that its firewall lets in TCP port {self._address.port}."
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
                self._slots.cancel(number)
            case Welcome():
                self._join(message)
            case messages.Chunk():
                self._receive_chunk(message)
            case messages.Rejoin():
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
            self._run = welcome
        self._in_session = self._was_ever_welcome = True
        self._tell(f"Joined {welcome.title} at {self._address} with {self._slot_count} slot(s).")
        self._stored = 0
        for result in self._unstored:
            self._connection.send(result)
        if self._slots.ready:
            self._connection.send(self._slots.ready)
        elif not self._slots.descriptors:
            self._fetch()

    def _forget_run(self) -> None:
        self._slots.unload()
        self._unstored.clear()
        self._run = self._load_failure = None

    def _fetch(self) -> None:
        digests = set(self._run.manifest.files.values()) if self._run else set()
        self._missing = [digest for digest in digests if not self._cache.has(digest)]
        self._download.clear()
        self._fetch_next()

    def _fetch_next(self) -> None:
        if self._missing:
            self._connection.send(messages.Fetch(self._missing[-1], len(self._download)))
        elif self._run:
            folder = self._folders.scratch / "problem"
            shutil.rmtree(folder, ignore_errors=True)
            try:
                unpack_files(self._run.manifest, self._cache.read, folder)
            except (OSError, InputError) as error:
                self._hear_slots(LoadFailed(f"Cannot unpack the problem's files: {error}"))
                return
            evaluations = self._folders.evaluations(self._run.run)
            self._retry_at = math.inf
            self._slots.load(
                Load(self._run, str(folder), str(evaluations) if evaluations else None)
            )

    def _receive_chunk(self, chunk: messages.Chunk) -> None:
        if not self._missing or chunk.digest != self._missing[-1]:
            return
        self._download += chunk.content
        self._retry_at = time.monotonic() + RETRY_LOAD_SECONDS
        if chunk.last:
            try:
                self._cache.add(bytes(self._download))
            except OSError as error:
                self._hear_slots(LoadFailed(f"Cannot store the problem's files: {error}"))
                return
            self._missing.pop()
            self._download.clear()
        self._fetch_next()

    def _hear_slots(self, event: SlotEvent) -> None:
        if isinstance(event, Ready):
            self._load_failure = None
        elif isinstance(event, LoadFailed):
            self._tell(f"Cannot run the problem: {event.reason}")
            self._load_failure, self._retry_at = event, time.monotonic() + RETRY_LOAD_SECONDS
        else:
            self._unstored.append(event)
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
