"""Decides whether a failed evaluation is the design's fault, or that of a PC or the whole lab."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from paretolab.common.errors import FOLDER_KEPT
from paretolab.common.record import Evaluations, Failure
from paretolab.common.util.arrays import Floats
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.health import FIRST_PATIENCE

MOST_TRIES = 10
FAMILIAR = 3  # designs that have failed repeatably in the same words
# A design may itself fill the disk or bring down the licence server. It is blamed once a working
# PC has begun to fail with it this often.
MOST_OUTAGES = 5
PROBE_DESIGNS = 5


@dataclass(eq=False)
class SuspectFailure:
    row: Evaluations
    client: ClientState  # where it failed last
    last_ticket: int = 0  # only a later order there can show that the PC worked
    in_burst: bool = False
    tries: int = 0  # its failures on PCs that were shown to work
    outages: int = 0
    failed_on: set[str] = field(default_factory=set)
    signatures: set[str] = field(default_factory=set)
    retry_from: float = 0.0

    @property
    def id(self) -> int:
        return self.row.failures[0].id


class FailureAttribution:
    """A failure counts only once its PC has succeeded at something that it began afterwards.

    A brief outage passes that test too, so the design is then tried again, unless it failed alone
    and in words that have so far always been a design's fault.
    """

    def __init__(self, retries: int, working_designs: Iterable[Floats]) -> None:
        self._retries = retries
        self.probe_designs = deque(working_designs, maxlen=PROBE_DESIGNS)
        self._suspects: dict[int, SuspectFailure] = {}
        self._unproven: defaultdict[ClientState, dict[int, SuspectFailure]] = defaultdict(dict)
        self._to_retry: dict[int, SuspectFailure] = {}
        self._held: set[int] = set()
        # By signature: how often such a failure stood, and how often it struck a working design.
        self._stood: Counter[str] = Counter()
        self._passed: Counter[str] = Counter()

    def __bool__(self) -> bool:
        return bool(self._held)

    def holds(self, id: int) -> bool:
        """Whether the design waits for its attribution, and so must stay out of the queue."""
        return id in self._held

    def awaits_proof(self, client: ClientState) -> bool:
        return bool(self._unproven.get(client))

    def note_failure(self, lease: Lease, row: Evaluations, last_ticket: int) -> None:
        id, client = row.failures[0].id, lease.client
        suspect = self._suspects.setdefault(id, SuspectFailure(row, client))
        if lease.started < suspect.retry_from:
            return  # a copy from before the last attribution, and so perhaps from the same outage
        self._withdraw(suspect)
        suspect.row, suspect.client, suspect.last_ticket = row, client, last_ticket
        suspect.failed_on.add(client.id)
        suspect.signatures.add(_signature(row.failures[0]))
        self._unproven[client][id] = suspect
        self._held.add(id)

    def note_failed_probe(self, failure: Failure) -> None:
        self._passed[_signature(failure)] += 1

    def note_successes(self, batch: Evaluations) -> None:
        self.probe_designs.append(batch.X[0].copy())
        if self._suspects:
            self.forget(batch.ids.tolist())

    def forget(self, ids: list[int]) -> None:
        """These have results after all."""
        for id in self._suspects.keys() & ids:
            suspect = self._suspects.pop(id)
            self._withdraw(suspect)
            self._passed.update(suspect.signatures)

    def confirmed_by(self, lease: Lease, now: float) -> list[SuspectFailure]:
        """The failures that stand, now that this order has succeeded."""
        unproven = self._unproven.get(lease.client, {}).values()
        for suspect in unproven if len(unproven) >= FIRST_PATIENCE else ():
            suspect.in_burst = True
        proven = [suspect for suspect in unproven if suspect.last_ticket < lease.number]
        standing = [each for each in proven if self._count(each, self._tries_needed(each), now)]
        for suspect in standing:
            self._stood.update(suspect.signatures if len(suspect.signatures) == 1 else ())
        return standing

    def undisputed(self, now: float) -> list[SuspectFailure]:
        """The failures that stand when nothing has ever worked, and nothing is left to try."""
        unproven = [suspect for each in self._unproven.values() for suspect in each.values()]
        return [suspect for suspect in unproven if self._count(suspect, 1, now)]

    def _tries_needed(self, suspect: SuspectFailure) -> int:
        failure = suspect.row.failures[0]
        stood, passed = self._stood[signature := _signature(failure)], self._passed[signature]
        if passed > stood:
            return min(MOST_TRIES, 2 + passed)
        if passed or failure.kind == "killed":  # a shutdown kills evaluations too
            return 3
        return 1 if stood >= FAMILIAR and not suspect.in_burst else 2

    def _count(self, suspect: SuspectFailure, needed: int, now: float) -> bool:
        self._withdraw(suspect)
        suspect.tries += 1
        if suspect.tries >= max(needed, 1 + self._retries):
            del self._suspects[suspect.id]
            return True
        suspect.retry_from, self._to_retry[suspect.id] = now, suspect
        self._held.add(suspect.id)
        return False

    def has_retries_besides(self, out: Mapping[int, int]) -> bool:
        return not self._to_retry.keys() <= out.keys()

    def to_retry_on(
        self, client: ClientState, registry: ClientRegistry, overdue: float
    ) -> Iterator[int]:
        """Another PC is preferred, unless the design has waited since before `overdue`."""
        for id, suspect in self._to_retry.items():
            if id in registry.rows_out:
                continue
            tried = suspect.failed_on
            others = (each for each in registry.workers if each.id not in tried)
            if client.id not in tried or suspect.retry_from < overdue or not any(others):
                yield id

    def untried_on(self, client: ClientState) -> Iterator[int]:
        """While there is nothing to probe with, only another PC can dispute a failure."""
        if not self.probe_designs and client.health.streak < FIRST_PATIENCE:
            yield from (id for id in self._held if client.id not in self._suspects[id].failed_on)

    def cause_of_outage(self, client: ClientState) -> list[SuspectFailure]:
        """The design with which a working PC began to fail, if that has happened too often."""
        first = next(iter(self._unproven.get(client, {}).values()), None)
        if not first or not client.health.has_worked:
            return []
        first.outages += 1
        if first.outages < MOST_OUTAGES:
            return []
        self._withdraw(first)
        return [self._suspects.pop(first.id)]

    def discard_failures_of(self, client: ClientState, now: float) -> list[int]:
        """Void the open failures of a client that is gone or quarantined, and return their ids."""
        voided = self._unproven.pop(client, {})
        for suspect in voided.values():
            suspect.retry_from, suspect.in_burst = now, True
        self._held -= voided.keys()
        return list(voided)

    def _withdraw(self, suspect: SuspectFailure) -> None:
        self._unproven.get(suspect.client, {}).pop(suspect.id, None)
        self._to_retry.pop(suspect.id, None)
        self._held.discard(suspect.id)


def _signature(failure: Failure) -> str:
    """What failures of one cause share: their words, without any number but an exit status."""
    varying = rf"(status \d+)|^{FOLDER_KEPT}.*\n|[-+]?\d[\d.]*(?:e[-+]?\d+)?"
    return failure.kind + re.sub(varying, r"\1", failure.reason)
