"""What a run must check by evaluating before it records anything, and what follows from that."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.analysis.checked_pcs import confirmed_in
from paretolab.analysis.trust import Verdict
from paretolab.common.errors import InputError
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Basis, Evaluations, Origin, Status
from paretolab.common.util.text import counted, listed
from paretolab.reuse.hints import thinned
from paretolab.reuse.offers import Offer, best_designs, offered_rows, record_offers, sample_for
from paretolab.server.scheduling.recheck import Recheck, Sample
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import Changes
from paretolab.sources.resolve import Source

OFFERS = "offers"  # their key in the store, until they are checked
MOST_CANDIDATES = 5_000  # of a run's own evaluations, among which a sample is chosen
MOST_CONFIRMED = 200


class Ruling(NamedTuple):
    """What a recheck has settled."""

    header: RunHeader
    verdicts: list[Verdict]
    starts_over: bool = False  # because the search has built on results that do not hold


class PendingRecheck(ABC):
    """Stored results that may not be those of the problem as it is now."""

    samples: Sequence[Sample]
    # Whether the run may do without it, as long as it adds nothing.
    guards_only_additions = False

    @property
    def _designs(self) -> int:
        """How many designs it begins with."""
        return sum(sample.first_look or len(sample.rows) for sample in self.samples)

    @abstractmethod
    def describe(self) -> str:
        """What is about to be checked, in a sentence."""

    @abstractmethod
    def settle(self, recheck: Recheck, header: RunHeader) -> Ruling:
        """Act on a decided recheck in the store, without committing. It may refuse the run."""

    def abandon(self) -> None:  # noqa: B027
        """Undo what the run's start has stored, since it ends in an error."""


@dataclass(frozen=True)
class PresentProblem:
    """The problem with which a run is to go on."""

    header: RunHeader  # the run's, with this problem's spec, files, origin and fingerprint
    source: Source
    changes: Changes  # since the run's own
    remedy: str  # if its results differ too


class RecheckOfOwnResults(PendingRecheck):
    """A run goes on, and its problem must still give the results that it holds."""

    def __init__(self, store: Store, present: PresentProblem, candidates: Evaluations) -> None:
        """Make it before anything in the store is changed."""
        self._store = store
        self._present = present
        self._before = (store.header(), replace(store.counters))
        settings = present.header.settings
        if not present.changes.are_seen:
            candidates = _confirmed_results(store, present.header) or candidates
        self.samples = [sample_for(present.source, candidates, settings, present.changes)]
        self.guards_only_additions = not present.changes.are_seen

    def describe(self) -> str:
        return (
            f"Evaluating {counted(self._designs, 'stored design')} again, to see whether "
            "this is still the same problem."
        )

    def settle(self, recheck: Recheck, header: RunHeader) -> Ruling:
        store = self._store
        present = self._present
        changed = self._present.changes.parts
        if difference := recheck.difference_in(0):
            parts = f": {listed(changed)}" if changed else ""
            what = "The problem's code" if changed else "The problem"
            raise InputError(
                f"{what} has changed since the run in {store.folder} began{parts}. Design "
                f"{difference.id} {difference.text}. Nothing was added to the run. {present.remedy}"
            )
        if changed:
            store.records.take_on_trust()
        store.keep_bundle(present.source.bundle if present.header.code.manifest else None)
        header = replace(header, spec=present.header.spec, code=present.header.code)
        if not present.changes.are_of_the_user:
            return Ruling(header, [])
        designs = recheck.designs_of(0)
        evaluations = recheck.evaluations_of(0)
        verdict = Verdict("", store.counters.evaluations, designs, evaluations, changed)
        return Ruling(header, [verdict])

    def abandon(self) -> None:
        header, self._store.counters = self._before
        self._store.put("header", header)
        self._store.commit()


def checkable_results(store: Store, header: RunHeader) -> Evaluations | None:
    """The results to choose a sample from: the run's own, or else those that it has reused."""
    if store.counters.evaluations > store.counters.failures:
        return _own_results(store, header)
    reused = [
        each.only(header.spec.result_names) for each in store.records.of_origin(Origin.REUSED)
    ]
    if not reused:
        return None
    rows = Evaluations.joined(reused)
    is_given = np.array([each.basis is Basis.GIVEN for each in rows.provenance])
    return rows[~rows.failed & ~is_given] or None


def _confirmed_results(store: Store, header: RunHeader) -> Evaluations | None:
    """The latest that two PCs have given. Any other may be from an odd PC, not yet found."""
    ids = list(confirmed_in(store, header.spec))[-MOST_CONFIRMED:]
    found = filter(None, map(store.records.find, ids))
    rows = [each.only(header.spec.result_names) for each in found if each.status[0] == Status.OK]
    return Evaluations.joined(rows) if rows else None


def _own_results(store: Store, header: RunHeader) -> Evaluations:
    """The front, the first evaluations and others from all over the run, but no reused ones."""
    spec = header.spec
    records = store.records
    stride = max(1, store.counters.evaluations // MOST_CANDIDATES)
    front = store.final_designs().front
    ends = front.ids[front.F.argmin(axis=0)].tolist() if front else []
    batches = [*filter(None, map(records.find, ends)), *records.spread_over_run(stride, 100)]
    if all(batch.failed.all() or batch.ids[0] < 0 for batch in batches):
        batches = list(records.batches(0))
    own = [each.only(spec.result_names) for each in batches if each.ids[0] >= 0]
    rows = Evaluations.joined([each[~each.failed] for each in own])
    is_evaluated = np.array([each.origin is not Origin.REMEMBERED for each in rows.provenance])
    return rows[is_evaluated] if is_evaluated.any() else rows


class RecheckOfReusedResults(PendingRecheck):
    """A new run is offered results, which its own problem must give too.

    None of the offers is recorded before all are judged, so no reader sees one that does not hold.
    """

    def __init__(self, store: Store, spec: Spec, offers: list[Offer]) -> None:
        self._store = store
        self.rows = offered_rows(spec, offers)
        store.offered = self.rows  # since the search breeds from their arrays meanwhile
        self._offers = offers
        self._to_check = [offer for offer in offers if offer.sample]
        self.samples = [
            Sample(each.sample, each.first_look, each.share) for each in offers if each.sample
        ]

    def describe(self) -> str:
        sources = listed(dict.fromkeys(offer.source for offer in self._to_check))
        return (
            f"Evaluating {counted(self._designs, 'design')} from {sources} again, to "
            "see whether those results still hold."
        )

    def settle(self, recheck: Recheck, header: RunHeader) -> Ruling:
        verdicts = []
        dropped = []
        stale_sources = set()
        for number, offer in enumerate(self._to_check):
            if offer.are_failures and offer.source in stale_sources:
                continue
            verdict = Verdict(
                offer.source,
                len(offer.rows),
                recheck.designs_of(number),
                recheck.evaluations_of(number),
                offer.changed,
                are_failures=offer.are_failures,
            )
            if difference := recheck.difference_in(number):
                dropped.append(offer)
                verdict = replace(verdict, difference=f"design {difference.id} {difference.text}")
            if difference and not offer.are_failures:
                stale_sources.add(offer.source)
                before = len(header.data.given_designs)
                header = _with_best_anew(header, offer)
                verdict = replace(verdict, anew=len(header.data.given_designs) - before)
                stale = header.spec.population(offer.rows)
                hints = thinned(header.spec, [header.data.hints or stale[:0], stale])
                header = header.with_data(hints=hints)
            if difference or not offer.is_routine:
                verdicts.append(verdict)
        kept = [
            offer
            for offer in self._offers
            if offer not in dropped and not (offer.are_failures and offer.source in stale_sources)
        ]
        record_offers(self._store, header.spec, kept)
        self._store.drop(OFFERS)
        if dropped:
            header = header.with_code(served_as=uuid.uuid4().hex)
        return Ruling(header, verdicts, starts_over=bool(dropped))


def _with_best_anew(header: RunHeader, offer: Offer) -> RunHeader:
    """The run's first designs gain the offer's best. They may take half of the budget."""
    spec = header.spec
    given = header.data.given_designs
    room = header.settings.population
    if header.budget:
        room = min(header.settings.archive, (header.budget + 1) // 2 - len(given))
    if room <= 0:
        return header
    taken = {design.tobytes() for design in given}
    best = [each for each in best_designs(spec, offer, room) if each.tobytes() not in taken]
    return header.with_data(anew=np.vstack([given[len(header.data.initial) :], *best]))
