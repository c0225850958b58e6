"""What a run's failures come to: their causes, where they lie, and whether any result is left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from paretolab.common.errors import RunError
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Failure, Status
from paretolab.common.util import platform
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import cause_of, counted, printable, without_numbers
from paretolab.server.search.termination import StopReason
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage.store import Store

LARGE_SHARE = 0.1
MOST_REASONS = 3
MOST_GROUPS = 12
MOST_DESIGNS = 150
MOST_PLACES = 3
# A place is named if it holds at most this share of the other designs, and is unlikely by chance.
NARROW = 0.7
CHANCE = 0.02


@dataclass(frozen=True)
class Cause:
    """Failures whose reasons differ at most in their numbers."""

    text: str
    latest: Failure
    ids: list[int]


def causes_of(store: Store) -> list[Cause]:
    """The causes of a run's failures, the most frequent first."""
    causes: dict[str, Cause] = {}
    for _, failure in store.records.failures():
        text = cause_of(failure.reason)
        words = without_numbers(text)
        causes.setdefault(words, Cause(text, failure, [])).ids.append(failure.id)
    return sorted(causes.values(), key=lambda cause: -len(cause.ids))


def count_failures(recorded: int, unblamed: int) -> str:
    """Such as "5 failed (2 not yet blamed)". It is empty if there are none."""
    if not unblamed:
        return f"{recorded:,} failed" if recorded else ""
    some = f"{unblamed:,} " if recorded else ""
    return f"{recorded + unblamed:,} failed ({some}not yet blamed)"


def describe_failures(store: Store) -> str:
    """One line with the count of a run's failures and a cause. It is empty if there are none."""
    counters = store.counters
    if unblamed := counters.unblamed:
        count = count_failures(counters.failures, unblamed.count)
        return f"{count}, such as on {unblamed.client}: {cause_of(unblamed.reason)}"
    for client, failure in store.records.failures(1):
        count = count_failures(counters.failures, 0)
        return f"{count}, such as on {client}: {cause_of(failure.reason)}"
    return ""


@dataclass(frozen=True)
class NoResult:
    """Why a run has ended without a result."""

    text: str  # one line, with the cause if anything has failed
    reason: str = ""  # of one failure, in full
    remedy: str = "Mend the cause, and start the run again."

    def error(self) -> RunError:
        """What a command ends with."""
        if not self.reason:
            return RunError(self.text)
        return RunError(printable(f"{self.text}\n{self.remedy} In full:\n{self.reason}"))


def why_no_result(store: Store) -> NoResult | None:
    """None unless the run has ended, and failures or a lack of time have left it no result."""
    counters = store.counters
    if not counters.ending or has_result(store):
        return None
    if failures := describe_failures(store):
        one = counters.unblamed or next(store.records.failures(1))[1]
        text = f"No evaluation has succeeded. {failures}"
        if counters.evaluations > counters.failures:  # which the same command would not discard
            return NoResult(text, one.reason, "Mend the cause, and start a new run.")
        return NoResult(text, one.reason)
    if counters.evaluations or counters.ending != StopReason.TIME:
        return None
    snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
    for client in snapshot.clients if snapshot else []:
        if client.state == "cannot run" and client.note:
            unable = f"{client.name} cannot run the problem: {cause_of(client.note)}"
            return NoResult(f"Nothing was evaluated. {unable}", client.note)
    return NoResult("The time was up before any evaluation had finished.")


def has_result(store: Store) -> bool:
    """Whether any design, be it reused or infeasible, has been evaluated from start to end."""
    batches = store.records.batches() if store.folder else store.in_memory
    if batches is None:  # they were too many to keep
        return store.counters.evaluations > store.counters.failures
    return any((batch.status == Status.OK).any() for batch in batches)


def failure_warning(store: Store) -> Iterator[str]:
    """The lines that go before all others if a large share failed, or some are not yet blamed."""
    if unblamed := store.counters.unblamed:
        yield (
            f"Warning: {counted(unblamed.count, 'failure')}, not yet blamed on a design or a PC, "
            f"and so not counted. The first, on {unblamed.client}: {cause_of(unblamed.reason)}"
        )
    failures = store.counters.failures
    evaluations = store.counters.evaluations
    if not failures or failures < LARGE_SHARE * evaluations:
        return
    is_study = store.folder and store.header().study
    has_front = not is_study and has_result(store)
    consequence = ", so the front may lack good designs" if has_front else ""
    yield (
        f"Warning: {failures:,} of {evaluations:,} evaluations failed "
        f"({failures / evaluations:.0%}){consequence}. Most often:"
    )
    for cause in causes_of(store)[:MOST_REASONS]:
        yield f"  {len(cause.ids):,} like: {cause.text}"
    if store.folder:
        command = f"paretolab resume {platform.quote(str(store.folder))} --retry-failed"
        yield f"If the cause has passed, redo them with: {command}"


@dataclass(frozen=True)
class FailedDesigns:
    """Designs that failed for one cause."""

    cause: Cause
    designs: Population  # a sample


class Place(Struct, frozen=True):
    """The stored values from `low` to `high` or, of an unordered choice, those `among`."""

    column: int
    low: float
    high: float
    among: list[float]
    inside: float  # the share of the group that lies there
    others: float  # and of the designs that did not fail


def read_failed_designs(store: Store) -> list[FailedDesigns]:
    """The commonest causes of failure, each with some of its designs."""
    groups = []
    spec = store.header().spec
    for cause in causes_of(store)[:MOST_GROUPS]:
        ids = cause.ids[:: math.ceil(len(cause.ids) / MOST_DESIGNS)]
        found = filter(None, map(store.records.find, ids))
        groups.append(FailedDesigns(cause, join([*map(spec.population, found)])))
    return groups


def places_of(spec: Spec, failed: Population, sample: Population) -> list[Place]:
    """The narrow ranges of single variables in which these failures lie, the narrowest first."""
    worked = sample.X[~sample.failed]
    found = []
    X = np.unique(failed.X, axis=0)
    if not len(worked):
        return []
    for column, variable in enumerate(spec.variables):
        if variable.order:  # one place says little of an order
            continue
        values, others = X[:, column], worked[:, column]
        # A tenth may lie elsewhere, since one reason can have several causes.
        spare = len(values) // 10
        ordered = np.sort(values)
        spans = [(ordered[skip], ordered[skip - spare - 1]) for skip in range(spare + 1)]
        low, high = min(spans, key=lambda span: _share_between(others, *span))
        if variable.domain.ordered:
            among = []
            inside = _share_between(values, low, high)
            share = _share_between(others, low, high)
        else:
            among = np.unique(values).tolist()
            inside = 1.0
            share = float(np.isin(others, among).mean())
        count = round(inside * len(values))
        floor = max(share, 1 / (len(others) + 1))
        chance = len(values) ** (1 + spare / 2) * floor ** (count - 1) * len(spec.variables)
        if share <= NARROW and chance < CHANCE:
            found.append(Place(column, float(low), float(high), among, inside, share))
    return sorted(found, key=lambda place: place.others)[:MOST_PLACES]


def _share_between(values: Floats, low: float, high: float) -> float:
    return float(((low <= values) & (values <= high)).mean())
