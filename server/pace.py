"""How finely to cut work, judged from measured times. None of it changes a result."""

import math
import statistics
from collections import deque

from paretolab.common.settings import Settings
from paretolab.common.spec import Spec

# Below these times per evaluation, asking the server about a design costs more than it can save.
# A vectorised function's time includes its cost per call, which small batches exaggerate.
FAST_SECONDS = 1e-4
FAST_SECONDS_VECTORISED = 1e-3
# An order of several rows should take about this long: ample to repay its messages.
ORDER_SECONDS = 0.02


class Pace:
    def __init__(self, spec: Spec, settings: Settings) -> None:
        self._vectorised = spec.vectorized and not settings.delay
        self._recent: deque[float] = deque(maxlen=9)
        self.seconds: float | None = None  # per evaluation
        # A crash or a time-out names its culprit only if the order held one design.
        self.singly = settings.timeout is not None
        self.has_failures = False

    def note(self, seconds_per_evaluation: float) -> None:
        self._recent.append(seconds_per_evaluation)
        self.seconds = statistics.median_low(self._recent)

    @property
    def fast(self) -> bool:
        limit = FAST_SECONDS_VECTORISED if self._vectorised else FAST_SECONDS
        return self.seconds is not None and self.seconds < limit

    @property
    def allows_whole_tasks(self) -> bool:
        return self.fast and not self.singly and not self.has_failures

    def rows_per_order(self, queued: int, slots: int) -> int | None:
        """None keeps a vectorised batch as it was queued, and so the same in every run."""
        if self.singly:
            return 1
        if self._vectorised and (self.fast or self.seconds is None):
            return None
        # Shrinking shares let fast and slow PCs finish together.
        share = queued if slots == 1 else math.ceil(queued / (2 * slots))
        return max(1, share if self._vectorised else min(share, self.rows_in_an_order()))

    def rows_in_an_order(self) -> int:
        return 1 if self.seconds is None else max(1, int(ORDER_SECONDS / max(self.seconds, 1e-9)))
