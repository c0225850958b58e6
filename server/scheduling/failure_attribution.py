"""Decides whether a failed evaluation is the design's fault or the PC's."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from paretolab.common.protocol.orders import Batch
from paretolab.server.scheduling.clients import ClientState

# Failing this many orders in a row makes a PC suspect; being wrong this often quarantines it.
PATIENCE = 3
# A shutdown kills evaluations too, so a design is blamed only for being killed this often.
KILLS_FORGIVEN = 2


@dataclass
class SuspectFailure:
    row: Batch
    failed_on: list[ClientState] = field(default_factory=list)


class FailureAttribution:
    """A failure stays suspect until something shows that the PC was not the cause.

    That is so when the same PC next succeeds, when a PC that has worked before fails the design
    too, or when there is nobody else to ask.
    """

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._suspects: dict[int, SuspectFailure] = {}
        self._kills: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._suspects)

    def holds(self, id: int) -> bool:
        """Whether the design waits for its attribution, and not for another try."""
        return id in self._suspects and len(self._suspects[id].failed_on) > self._retries

    def _held(self) -> list[tuple[int, SuspectFailure]]:
        return [(id, suspect) for id, suspect in self._suspects.items() if self.holds(id)]

    def note_failure(self, client: ClientState, row: Batch) -> None:
        id = int(row.ids[0])
        if row.failures[0].kind == "killed":
            self._kills[id] += 1
            if self._kills[id] <= KILLS_FORGIVEN:
                return
        suspect = self._suspects.setdefault(id, SuspectFailure(row))
        suspect.row = row
        suspect.failed_on.append(client)

    def note_successes(self, client: ClientState, batch: Batch) -> Iterator[ClientState]:
        """Yield the other clients whose failures these successes expose once too often."""
        for id in self._suspects.keys() & batch.ids.tolist() if self._suspects else ():
            for other in dict.fromkeys(self._suspects.pop(id).failed_on):
                if other is not client and other.streak:
                    other.strikes += 1
                    if other.strikes == PATIENCE:
                        yield other

    def confirmed_by(self, client: ClientState) -> list[SuspectFailure]:
        """The failures that stand now that `client` has succeeded."""
        if client.streak > PATIENCE:
            return []  # it may have been broken for a while
        return self._close(id for id, suspect in self._held() if client in suspect.failed_on)

    def undisputed(
        self, retry_clients: list[ClientState], others_may_come: bool
    ) -> list[SuspectFailure]:
        """The failures that a second PC has confirmed, or that no other PC is left to dispute."""
        retry_clients = [
            candidate
            for candidate in retry_clients
            if candidate.successes or candidate.streak < PATIENCE
        ]

        def stands(suspect: SuspectFailure) -> bool:
            first, last = suspect.failed_on[0], suspect.failed_on[-1]
            if last is not first and last.successes:
                return True
            nobody_to_ask = all(candidate in suspect.failed_on for candidate in retry_clients)
            return nobody_to_ask and not (others_may_come and not last.successes)

        return self._close(id for id, suspect in self._held() if stands(suspect))

    def to_retry_on(self, candidate: ClientState, urgent_only: bool) -> Iterator[int]:
        if candidate.successes or candidate.streak < PATIENCE:
            for id, suspect in self._held():
                urgent = suspect.failed_on[-1].streak >= PATIENCE
                if candidate not in suspect.failed_on and (urgent or not urgent_only):
                    yield id

    def discard_failures_of(self, client: ClientState) -> list[int]:
        """Void the failures of a client that is gone or quarantined, and return their ids."""
        ids = [id for id, suspect in self._suspects.items() if client in suspect.failed_on]
        for id in ids:
            suspect = self._suspects[id]
            suspect.failed_on = [other for other in suspect.failed_on if other is not client]
            if not suspect.failed_on:
                del self._suspects[id]
        return ids

    def _close(self, ids: Iterable[int]) -> list[SuspectFailure]:
        return [self._suspects.pop(id) for id in list(ids)]
