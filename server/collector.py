"""Fetches the `keep` files of the front's designs as the run goes, while their PCs are still on.

A study may name other designs, which then stand for the front.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from paretolab.common.pareto.population import Population
from paretolab.common.protocol.messages import SILENCE_SECONDS, Piece
from paretolab.common.protocol.transfer import Receiver
from paretolab.common.record import key_of
from paretolab.common.util.arrays import Indices
from paretolab.common.util.decisions import LOG
from paretolab.server.storage.kept_files import MOST_ARCHIVE_BYTES, KeptFolder
from paretolab.server.transport.engine import Engine

# A slow link carries a piece in this time, and a PC that is switched off is given up after it.
PATIENCE_SECONDS = 4 * SILENCE_SECONDS


@dataclass
class Transfer:
    """One evaluation's files, on their way from a client."""

    number: int
    receiver: Receiver
    heard: float


class Collector:
    """Each client is asked once for each evaluation, and has at most one request open."""

    def __init__(
        self,
        kept: KeptFolder,
        engine: Engine,
        noisy: bool,
        reused: Indices,
        may_send: Callable[[str], bool] = lambda client: True,
    ) -> None:
        """No PC has the files of the `reused` designs, which come with those."""
        self._reused = set(reused.tolist())
        self.kept = kept
        self._engine = engine
        self._noisy = noisy
        self._may_send = may_send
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
        """Fetch this front's files from now on, and delete those of dominated designs.

        The files of other `non_dominated` designs stay, as the front may take them back.
        """
        ids = front.ids.tolist()
        to_keep = set(ids)
        if not self.too_large:  # or else the front needs their room
            to_keep.update(non_dominated.ids.tolist())
        self.kept.keep_only(to_keep)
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
        """Take the pieces that have come, and ask each client that is free for the next."""
        for client, piece in self._engine.kept_pieces():
            transfer = self._transfers.get(client)
            if transfer and transfer.receiver.awaits(piece):
                transfer.heard = now
                self._take(client, transfer, piece)
        holders = [*filter(self._may_send, self._engine.holders())]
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
        numbers = [number for number in self._to_ask[client] if number in self._wanted]
        self._to_ask[client] = numbers
        number = next((number for number in numbers if number not in taken), None)
        if number is None:
            return
        numbers.remove(number)
        self._asked[client].add(number)
        receiver = Receiver(self._wanted[number], self.kept.archive_of(number), MOST_ARCHIVE_BYTES)
        self._transfers[client] = Transfer(number, receiver, now)
        self._engine.fetch_kept(client, receiver.request())

    def _take(self, client: str, transfer: Transfer, piece: Piece) -> None:
        number = transfer.number
        receiver = transfer.receiver
        if self.kept.room < piece.size <= MOST_ARCHIVE_BYTES:
            self.too_large.add(number)
        elif piece.content and number in self._wanted:
            with contextlib.suppress(OSError):
                if receiver.take(piece) and not receiver.is_complete:
                    self._engine.fetch_kept(client, receiver.request())
                    return
                if receiver.is_complete:
                    self._unpack(number)
        self._end(client)

    def _unpack(self, number: int) -> None:
        if self.kept.unpack(number):
            label = self.kept.numbering.label(number)
            LOG.debug("The files of design %s have come back, as it is on the front.", label)
            del self._wanted[number]
            self.too_large.discard(number)

    def _end(self, client: str) -> None:
        self._transfers.pop(client).receiver.discard()
