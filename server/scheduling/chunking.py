"""How finely to cut work, judged from measured times. None of it changes a result."""

import statistics
from collections import deque

from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings

# Below these times per evaluation, asking the server about a design costs more than it can save.
# A vectorised function's time includes its cost per call, which small batches exaggerate.
FAST_SECONDS = 1e-4
FAST_SECONDS_VECTORISED = 1e-3
# An order of several rows should take about this long: ample to repay its messages.
ORDER_SECONDS = 0.02
# With many slots it takes longer, or their messages would queue at the server.
ORDER_SECONDS_PER_SLOT = 0.012
LONGEST_ORDER_SECONDS = 1.0
# Up to this rate the server takes `--async` results singly, which gives children fresher parents.
SINGLE_RESULTS_PER_SECOND = 350
WAVE_SHARE = 0.8
STEADY_RATIO = 1.1  # between the longest and the shortest of the recent times


class ChunkSizer:
    """Sizes orders by how long the latest evaluations took."""

    def __init__(self, spec: Spec, settings: Settings) -> None:
        self._vectorised = spec.vectorized and not settings.delay
        self._recent: deque[float] = deque(maxlen=9)
        self.seconds: float | None = None  # per evaluation
        # A crash or a time-out names its culprit only if the order held one design.
        self.singly = settings.timeout is not None
        self.has_failures = False

    def note(self, seconds_per_evaluation: float) -> None:
        """Take one more measured time."""
        self._recent.append(seconds_per_evaluation)
        self.seconds = statistics.median_low(self._recent)

    @property
    def fast(self) -> bool:
        """Whether an evaluation costs less than asking the server about it."""
        limit = FAST_SECONDS_VECTORISED if self._vectorised else FAST_SECONDS
        return self.seconds is not None and self.seconds < limit

    @property
    def allows_whole_tasks(self) -> bool:
        """Whether a slot may breed and evaluate in one order."""
        return self.fast and not self.singly and not self.has_failures

    @property
    def keeps_batches(self) -> bool:
        """Whether a vectorised function gets its batches as bred, and so the same in every run."""
        return self._vectorised and not self.singly and (self.fast or self.seconds is None)

    def rows_per_order(self, waiting: int, slots: int) -> int:
        """The size of the next order for each of the slots.

        Where times vary, some is held back for smaller orders, which even out the end.
        """
        if self.singly:
            return 1
        steady = max(self._recent, default=0) < STEADY_RATIO * min(self._recent, default=0)
        share = max(1, int((1 if steady or slots == 1 else WAVE_SHARE) * waiting / slots))
        # Slots that are known to finish together would queue at the server after every order.
        in_step = steady and slots > 2 and len(self._recent) == self._recent.maxlen
        seconds = LONGEST_ORDER_SECONDS if in_step else _order_seconds(slots)
        return share if self._vectorised else min(share, self.rows_in(seconds))

    def rows_without_rounds(self, population: int, slots: int) -> int:
        """Beyond a population's worth under way, their parents would be staler than in rounds."""
        least = min(self.rows_in(ORDER_SECONDS), population // 4 + 1)
        ample = min(self.rows_in(_order_seconds(slots)), population // max(4, slots))
        is_crowded = slots > SINGLE_RESULTS_PER_SECOND * (self.seconds or 0)
        return 1 if self.singly else max(least, ample if is_crowded else 1)

    def rows_in(self, seconds: float) -> int:
        """How many evaluations take about this long, and at least one."""
        return 1 if self.seconds is None else max(1, int(seconds / max(self.seconds, 1e-9)))


def _order_seconds(slots: int) -> float:
    return min(LONGEST_ORDER_SECONDS, max(ORDER_SECONDS, ORDER_SECONDS_PER_SLOT * slots))
