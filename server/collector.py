"""Fetches the `keep` files of the front's designs as the run goes, while their PCs are still on."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass

from paretolab.common.pareto.population import Population
from paretolab.common.problem.kept import key_of
from paretolab.common.protocol.messages import SILENCE_SECONDS, FetchKept, KeptChunk
from paretolab.common.util.arrays import Indices
from paretolab.common.util.decisions import LOG
from paretolab.server.storage.kept_files import MOST_ARCHIVE_BYTES, KeptFolder
from paretolab.server.transport.engine import Engine

# A slow link carries a chunk in this time, and a PC that is switched off is given up after it.
PATIENCE_SECONDS = 4 * SILENCE_SECONDS


@dataclass
class Transfer:
    """One evaluation's files, on their way from a client."""

    number: int
    key: str
    heard: float
    offset: int = 0


class Collector:
    """Each client is asked once for each evaluation, and has at most one request open."""

    def __init__(self, kept: KeptFolder, engine: Engine, noisy: bool, reused: Indices) -> None:
        """No PC has the files of the `reused` designs, which come with those."""
        self._reused = set(reused.tolist())
        self.kept, self._engine, self._noisy = kept, engine, noisy
        self._wanted: dict[int, str] = {}
        self._asked: defaultdict[str, set[int]] = defaultdict(set)
        self._transfers: dict[str, Transfer] = {}
        self._to_ask: dict[str, list[int]] = {}
        self.too_large: set[int] = set()  # for the room that the run folder has left

    @property
    def is_busy(self) -> bool:
        """Whether any files are on their way."""
        return bool(self._transfers)

    @property
    def is_complete(self) -> bool:
        """Whether it has all that it wants."""
        return not self._wanted

    def want(self, front: Population, non_dominated: Population) -> None:
        """The files of other `non_dominated` designs stay, as the front may take them back."""
        ids = front.ids.tolist()
        self.kept.keep_only({*ids} if self.too_large else {*ids, *non_dominated.ids.tolist()})
        if self.kept.room > MOST_ARCHIVE_BYTES:
            for asked in self._asked.values():
                asked -= self.too_large
        self._wanted = {
            number: key_of(design, id, self._noisy, case)
            for id, design in zip(ids, front.X, strict=True)
            for case, number in enumerate(self.kept.numbering.numbers(id))
            if id not in self._reused and not self.kept.has(number)
        }
        self.too_large &= self._wanted.keys()
        # One that left the front, perhaps while its files were coming, is asked for if it returns.
        for asked in self._asked.values():
            asked.intersection_update(self._wanted)
        self._to_ask.clear()

    def step(self, now: float) -> None:
        """Take the chunks that have come, and ask each client that is free for the next."""
        for client, chunk in self._engine.kept_chunks():
            transfer = self._transfers.get(client)
            if transfer and (chunk.key, chunk.offset) == (transfer.key, transfer.offset):
                transfer.heard = now
                self._take(client, transfer, chunk)
        holders = self._engine.holders()
        for client, transfer in list(self._transfers.items()):
            if client not in holders or now > transfer.heard + PATIENCE_SECONDS:
                self._end(client)
        for client in self._asked.keys() - holders:  # it is asked again if it comes back
            del self._asked[client]
            self._to_ask.pop(client, None)
        for client in holders:
            if self._wanted and client not in self._transfers:
                self._ask(client, now)

    def _ask(self, client: str, now: float) -> None:
        if client not in self._to_ask:
            self._to_ask[client] = [
                number for number in self._wanted if number not in self._asked[client]
            ]
        taken = {transfer.number for transfer in self._transfers.values()}
        numbers = self._to_ask[client] = [
            number for number in self._to_ask[client] if number in self._wanted
        ]
        if (
            number := next((number for number in numbers if number not in taken), None)
        ) is not None:
            numbers.remove(number)
            self._asked[client].add(number)
            self._transfers[client] = Transfer(number, self._wanted[number], now)
            self._engine.fetch_kept(client, FetchKept(self._wanted[number], 0))

    def _take(self, client: str, transfer: Transfer, chunk: KeptChunk) -> None:
        number, end = transfer.number, transfer.offset + len(chunk.content)
        is_sound = chunk.content and end <= chunk.size <= MOST_ARCHIVE_BYTES
        if is_sound and chunk.size > self.kept.room:
            self.too_large.add(number)
        elif is_sound and number in self._wanted:
            with contextlib.suppress(OSError):
                with self.kept.archive_of(number).open("ab" if transfer.offset else "wb") as file:
                    file.write(chunk.content)
                if end < chunk.size:
                    transfer.offset = end
                    self._engine.fetch_kept(client, FetchKept(transfer.key, end))
                    return
                if self.kept.unpack(number):
                    label = self.kept.numbering.label(number)
                    LOG.debug(
                        "The files of design %s have come back, as it is on the front.", label
                    )
                    del self._wanted[number]
                    self.too_large.discard(number)
        self._end(client)

    def _end(self, client: str) -> None:
        with contextlib.suppress(OSError):
            self.kept.archive_of(self._transfers.pop(client).number).unlink()
