"""Says when a run or a lab could not evaluate, and which PCs it has lost."""

from collections.abc import Iterator

from paretolab.common.protocol.downtime import MOST_DOWNTIMES, Downtime, DowntimeKind
from paretolab.common.util.text import counted, listed
from paretolab.common.util.times import duration, written_moment
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage.store import Store

WHAT_HAPPENED: dict[DowntimeKind, str] = {
    "paused": "Every PC failed",
    "frozen": "The server was suspended, asleep or stuck",
    "no PCs": "No PC was connected",
    "closed": "The lab had runs to go, but was closed",
    "killed": "The lab ended without being closed, and may have been down",
}


def describe_downtimes(downtimes: list[Downtime]) -> Iterator[str]:
    """A sentence or two on each kind: what it has cost, when, and why."""
    for kind, what in WHAT_HAPPENED.items():
        if not (alike := [each for each in downtimes if each.kind == kind]):
            continue
        longest = max(alike, key=lambda each: each.seconds)
        span = f"{duration(longest.seconds)}, from {_when(longest.began)} to {_when(longest.ended)}"
        cause = f": {longest.cause}" if longest.cause else "."
        if len(alike) == 1:
            yield f"{what} for {span}{cause}"
        else:
            at_least = "at least " if len(downtimes) == MOST_DOWNTIMES else ""
            in_all = duration(sum(each.seconds for each in alike))
            times = f"{at_least}{len(alike)} times, for {in_all} in all"
            yield f"{what} {times}. The longest time was {span}{cause}"


def downtimes_in(store: Store) -> list[str]:
    """The same for a run whose server has stopped."""
    snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
    return list(describe_downtimes(snapshot.downtimes_at_stop() if snapshot else []))


def describe_lost(since: dict[str, float]) -> Iterator[str]:
    """A sentence on the PCs that have gone without saying so, given when each did."""
    if since:
        pcs = listed(f"{name} at {_when(since[name])}" for name in sorted(since))
        yield f"{counted(len(since), 'PC')} fell silent, and did not come back: {pcs}."


def _when(moment: float) -> str:
    return written_moment(round(moment))
