"""The bounded reserve of non-dominated designs from which the user's front is chosen."""

import numpy as np

from paretolab.common.pareto.dominance import front_of
from paretolab.common.pareto.population import Population, join
from paretolab.common.pareto.subset_selection import choose_front, thin

SMALLEST_RESERVE = 2_000


class Archive:
    """Keeps the non-dominated designs among those that it is offered.

    Offers are filtered in bulk, which is much cheaper than filtering each round. When that happens
    depends on the calls to `offer` and `settle` alone, so looking at the archive (for a progress
    bar, say) never changes a run's result.
    """

    def __init__(self, size: int, reserve: Population, waiting: Population) -> None:
        self.size = size
        self.capacity = max(SMALLEST_RESERVE, 4 * size)
        self.reserve = reserve
        self._waiting = [waiting]
        self._waiting_rows = len(waiting)

    @property
    def waiting(self) -> Population:
        """The designs that have been offered and not yet filtered."""
        return join(self._waiting)

    def offer(self, designs: Population) -> None:
        """Take in designs. They are filtered later, many at once, which is quicker."""
        self._waiting.append(designs)
        self._waiting_rows += len(designs)
        if self._waiting_rows >= self.capacity:
            self.settle()

    def settle(self) -> Population:
        """Filter what was offered into the reserve, and return the reserve."""
        found = self.peek()
        self.reserve = found[thin(found.F, self.capacity)] if len(found) > self.capacity else found
        self._waiting = [found[:0]]
        self._waiting_rows = 0
        return self.reserve

    def peek(self) -> Population:
        """Every non-dominated design that the archive holds."""
        return front_of(join([self.reserve, *self._waiting]))

    def front_size(self, further: Population) -> int:
        """How many designs the user's front would have with these, without choosing them."""
        return min(self.size, len(front_of(join([self.reserve, *self._waiting, further]))))

    def front(self) -> Population:
        """The user's front: at most `size` designs, well spread."""
        found = self.peek()
        return found[np.sort(choose_front(found.F, self.size))]
