"""Takes results that are no longer believed out of a run, which then goes on as if resumed."""

from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from paretolab.common.pareto.dominance import best_by_rank_and_crowding, front_of
from paretolab.common.pareto.population import join
from paretolab.common.record import Evaluations, Origin, Status
from paretolab.server.scheduling.cross_check.findings import FINDINGS, Findings, Withdrawal
from paretolab.server.search.job_source import DesignSource
from paretolab.server.search.search import Search
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.store import Store


def withdraw(store: Store, source: DesignSource, findings: Findings) -> tuple[set[int], bool]:
    """Do what the findings ask, without committing. The source is of no more use afterwards.

    It returns the ids that have lost their results, and whether the run has gone back to an earlier
    state, so that ids will stand for other designs.
    """
    assert findings.to_withdraw
    withdrawal = findings.to_withdraw
    findings.to_withdraw = None
    ids = _ids_of(store, withdrawal)
    store.records.strike_cases(withdrawal.ids, None if withdrawal.everything else withdrawal.pcs)
    findings.withdrawn += len(ids)
    later = _ids_that_follow(store, source, ids)
    if later is not None:
        store.rewind(source.first_dependent_id(min(ids)))
        ids |= later
        store.strike(ids)
    elif ids:
        assert isinstance(source, Search)
        _go_on_without(store, source, ids)
    else:
        store.put("checkpoint", source.checkpoint())
    calls = source.spec.calls
    findings.confirmed = [
        (number, checker)
        for number, checker in findings.confirmed
        if number // calls not in ids and checker not in withdrawal.pcs
    ]
    for dispute in findings.disputes:
        dispute.confirms = dispute.confirms and dispute.subject.number // calls not in ids
    if ids and store.counters.evaluations:
        findings.is_strict = True
    if not store.counters.evaluations:
        store.counters.units.clear()
        store.counters.layouts.clear()
    store.counters.ending = None
    store.put(FINDINGS, findings)
    return ids, later is not None


def _ids_of(store: Store, withdrawal: Withdrawal) -> set[int]:
    """The designs with a value from those PCs, in any load case, and those that repeat them."""
    ids = set(withdrawal.ids)
    for batch in store.records.cases(0, store.end_of_ids):
        if batch.provenance[0].client in withdrawal.pcs:
            ids.update(batch.ids.tolist())
    found = set()
    repeats = {}
    for batch in store.records.batches(0):
        standing = batch[batch.status != Status.WITHDRAWN]
        for id, provenance in zip(standing.ids.tolist(), standing.provenance, strict=True):
            if withdrawal.everything or id in ids or provenance.client in withdrawal.pcs:
                found.add(id)
            elif provenance.origin is Origin.REMEMBERED:
                repeats[id] = provenance.earlier_id
    return found | {id for id, first in repeats.items() if first in found}


def _ids_that_follow(store: Store, source: DesignSource, ids: set[int]) -> set[int] | None:
    """The other results that must go, if the run is to be as if these had never come.

    A search goes back only if it repeats, and if that costs no more results than are lost anyway.
    """
    if not ids:
        return None
    start = source.first_dependent_id(min(ids))
    later = {id for batch in store.records.batches(start) for id in batch.ids.tolist()} - ids
    settings = source.settings
    repeats = settings.asynchronous is False and not settings.stop.limits_time
    if not isinstance(source, Search) or (repeats and len(later) <= len(ids)):
        return later
    return None


def _go_on_without(store: Store, search: Search, ids: set[int]) -> None:
    """Have those designs evaluated again: all, or if time is limited only the promising ones."""
    spec = search.spec
    saved = search.checkpoint()
    struck = store.strike(ids)
    open_ids = set(saved.open_ids)
    is_merged = [id < saved.issued and id not in open_ids for id in struck.ids.tolist()]
    struck = struck[np.array(is_merged, bool)]
    standing = join([search.reused, store.merged(spec, saved)])
    standing = standing[standing.status != Status.WITHDRAWN]
    again = doubted = spec.population(struck)
    if search.settings.stop.limits_time:
        is_promising = np.isin(doubted.ids, front_of(join([standing, doubted])).ids)
        is_users = [each.origin in (Origin.INITIAL, Origin.ADDED) for each in struck.provenance]
        is_promising |= np.array(is_users, bool)
        if (lacking := search.settings.population - len(standing)) > 0:
            is_promising[best_by_rank_and_crowding(doubted, lacking)] = True
        again = doubted[is_promising]
    void = _as_withdrawn(struck)
    # Until they are back, they keep their places in the population.
    places = spec.population(void[np.isin(void.ids, again.ids)])
    search.evolution.start_over_from(join([standing, places]))
    if search.stop_reason is StopReason.TIME:
        again = again[:0]
    if given_up := void[~np.isin(void.ids, again.ids)]:
        store.add(given_up)
    redo = search.redo | dict(zip(again.ids.tolist(), again.X, strict=True))
    redone = sorted(redo.items(), key=itemgetter(0))
    store.put("checkpoint", search.evolution.checkpoint(saved.pending, redone))


def _as_withdrawn(rows: Evaluations) -> Evaluations:
    return replace(rows, status=np.full(len(rows), Status.WITHDRAWN, np.int64), failures=())
