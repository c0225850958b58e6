"""Sums up a run's failed evaluations."""

from collections.abc import Iterator
from dataclasses import dataclass

from paretolab.common.record import Failure
from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, without_numbers
from paretolab.server.storage.store import Store

LARGE_SHARE = 0.1
MOST_REASONS = 3


@dataclass(frozen=True)
class Cause:
    """Failures whose reasons differ at most in their numbers."""

    text: str
    latest: Failure
    ids: list[int]


def causes_of(store: Store) -> list[Cause]:
    """The most frequent first."""
    causes: dict[str, Cause] = {}
    for _, failure in store.records.failures():
        text = cause_of(failure.reason)
        words = without_numbers(text)
        causes.setdefault(words, Cause(text, failure, [])).ids.append(failure.id)
    return sorted(causes.values(), key=lambda cause: -len(cause.ids))


def failure_warning(store: Store) -> Iterator[str]:
    """The lines that go before all others if a large share failed."""
    failures, evaluations = store.counters.failures, store.counters.evaluations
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
