"""Sums up a run's failed evaluations."""

import re
from collections import Counter
from collections.abc import Iterator

from paretolab.common.util import platform
from paretolab.common.util.text import cause_of
from paretolab.server.storage.store import Store

LARGE_SHARE = 0.1
MOST_REASONS = 3


def failure_warning(store: Store) -> Iterator[str]:
    """The lines that go before all others if a large share failed."""
    failures, evaluations = store.counters.failures, store.counters.evaluations
    if not failures or failures < LARGE_SHARE * evaluations:
        return
    yield (
        f"Warning: {failures:,} of {evaluations:,} evaluations failed "
        f"({failures / evaluations:.0%}), so the front may lack good designs. Most often:"
    )
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for _, failure in store.failures():
        cause = cause_of(failure.reason)
        counts[words := re.sub(r"[\d.+-]+", "", cause)] += 1
        examples[words] = cause
    for words, count in counts.most_common(MOST_REASONS):
        yield f"  {count:,} like: {examples[words]}"
    if store.folder:
        command = f"paretolab resume {platform.quote(str(store.folder))} --retry-failed"
        yield f"If the cause has passed, redo them with: {command}"
