"""Groups a run's failures by their causes, and finds where in the variables each group lies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Failure
from paretolab.common.util import platform
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import cause_of, without_numbers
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


def failure_warning(store: Store) -> Iterator[str]:
    """The lines that go before all others if a large share failed."""
    failures = store.counters.failures
    evaluations = store.counters.evaluations
    if not failures or failures < LARGE_SHARE * evaluations:
        return
    is_study = store.folder and store.header().study
    consequence = "" if is_study else ", so the front may lack good designs"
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
