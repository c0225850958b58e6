"""Groups the failures by their reason, and finds where in the variables each group lies."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from paretolab.analysis.failures import Cause, causes_of
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.server.storage.store import Store

MOST_GROUPS, MOST_DESIGNS, MOST_PLACES = 12, 150, 3
# A place is named if it holds at most this share of the other designs, and is unlikely by chance.
NARROW, CHANCE = 0.7, 0.02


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
    groups, spec = [], store.header().spec
    for cause in causes_of(store)[:MOST_GROUPS]:
        ids = cause.ids[:: -(-len(cause.ids) // MOST_DESIGNS)]
        found = filter(None, map(store.records.find, ids))
        groups.append(FailedDesigns(cause, join([*map(spec.population, found)])))
    return groups


def places_of(spec: Spec, failed: Population, sample: Population) -> list[Place]:
    """The narrow ranges of single variables in which these failures lie, the narrowest first."""
    worked, found = sample.X[~sample.failed], []
    X = np.unique(failed.X, axis=0)
    if not len(worked):
        return []
    for column, variable in enumerate(spec.variables):
        values, others = X[:, column], worked[:, column]
        # A tenth may lie elsewhere, since one reason can have several causes.
        spare = len(values) // 10
        ordered = np.sort(values)
        spans = [(ordered[skip], ordered[skip - spare - 1]) for skip in range(spare + 1)]
        low, high = min(spans, key=lambda span: ((span[0] <= others) & (others <= span[1])).mean())
        among = [] if variable.domain.ordered else np.unique(values).tolist()
        inside, share = (
            float((np.isin(each, among) if among else (low <= each) & (each <= high)).mean())
            for each in (values, others)
        )
        count, floor = round(inside * len(values)), max(share, 1 / (len(others) + 1))
        chance = len(values) ** (1 + spare / 2) * floor ** (count - 1) * len(spec.variables)
        if share <= NARROW and chance < CHANCE:
            found.append(Place(column, float(low), float(high), among, inside, share))
    return sorted(found, key=lambda place: place.others)[:MOST_PLACES]
