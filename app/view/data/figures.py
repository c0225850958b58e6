"""A run's counts and troubles. A lab is told them, and `status` reads them, in this one way."""

from pathlib import Path

from paretolab.analysis.checked_pcs import doubts_in, warnings_in
from paretolab.analysis.downtimes import describe_downtimes, describe_lost
from paretolab.analysis.failures import describe_failures
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage.store import Store
from paretolab.server.transport.run_line import Advanced

MOST_DISAGREEMENTS = 20


def figures_of(store: Store, budget: int | None, front: int, is_going: bool) -> Advanced:
    """Those of the run in this store. `is_going` says that its latest snapshot still holds."""
    counters = store.counters
    snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
    findings = Findings.of(store)
    odd = list(findings.disagreements.values())[:MOST_DISAGREEMENTS]
    doubts = doubts_in(findings, has_ended=bool(counters.ending))
    current = snapshot if is_going else None
    return Advanced(
        evaluations=counters.evaluations,
        budget=budget,
        failures=counters.failures,
        front=front,
        seconds_left=current.seconds_left if current else None,
        failing=describe_failures(store),
        disagreements=[f"{each.pc} disagrees: it {each.summary}" for each in odd],
        cut_off=str(counters.cut_off or ""),
        holdup=current.holdup if current else None,
        warnings=[*_downtimes_and_losses(snapshot, is_going), *doubts],
        odd_pcs=[each.pc for each in odd],
    )


def warnings_for_report(store: Store) -> list[str]:
    """What has gone wrong with the run's PCs. Unlike an open page, a report may show variables."""
    cut_off = store.counters.cut_off
    return [
        *_downtimes_and_losses(store.get(SNAPSHOT, Snapshot), is_going=False),
        *warnings_in(store),
        *([cut_off.warning()] if cut_off else []),
    ]


def _downtimes_and_losses(snapshot: Snapshot | None, is_going: bool) -> list[str]:
    if not snapshot:
        return []
    downtimes = snapshot.downtimes if is_going else snapshot.downtimes_at_stop()
    lost = {each.name: each.since for each in snapshot.absent if each.lost and each.since}
    return [*describe_downtimes(downtimes), *describe_lost(lost)]


def read_figures(folder: Path) -> Advanced:
    """Those of a run that has no server."""
    with Store.for_reading(folder, quick=True) as store:
        return figures_of(store, store.header().budget, store.front_size(), is_going=False)
