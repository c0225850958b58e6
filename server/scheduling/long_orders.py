"""In a shared lab: which of a run's orders are overdue, and what was cut off for other runs."""

from collections.abc import Callable

from paretolab.common.util.times import duration
from paretolab.server.scheduling.clients import ClientRegistry, Lease
from paretolab.server.scheduling.events import CutOff, NoticeKind, OrderAges, OverdueOrder
from paretolab.server.storage.run_header import CutOffWork
from paretolab.server.storage.store import Store

# An order is overdue after these seconds, and so many times the run's longest evaluation.
OVERDUE_SECONDS, OVERDUE_EVALUATIONS = 15.0, 3


class LongOrders:
    """Tells the lab of the orders that may never end, and the run's owner of those cut off."""

    def __init__(
        self, registry: ClientRegistry, store: Store, notify: Callable[[str, NoticeKind], None]
    ) -> None:
        self._registry = registry
        self._store = store
        self._notify = notify
        self._longest_evaluation = store.records.mean_seconds() or 0.0
        self._longest_order = 0.0
        self._cut_off: set[Lease] = set()
        self._has_no_result_since_cut_off = False
        self._told_at: float | None = None

    def note_released(self, lease: Lease) -> bool:
        """An order has ended, in whatever way. Return whether it was cut off."""
        if lease in self._cut_off:
            self._cut_off.remove(lease)
            return True
        if lease.rows and not lease.cancelled and (times := lease.client.recent_seconds):
            self._longest_evaluation = max(self._longest_evaluation, times[-1])
            self._has_no_result_since_cut_off = False
        return False

    def ages(self, now: float) -> OrderAges:
        """How the orders stand."""
        leases = sorted(self._registry.leases(), key=lambda lease: lease.started)
        if leases:
            self._longest_order = max(self._longest_order, now - leases[0].started)
        overdue = [
            OverdueOrder(lease.client.id, lease.number, now - lease.started, lease is leases[0])
            for lease in leases
            if self._is_overdue(lease, now)
        ]
        return OrderAges(
            oldest=now - leases[0].started if leases else 0.0,
            longest=self._longest_order,
            evaluation=self._longest_evaluation,
            overdue=overdue,
            is_stalled=bool(overdue) or self._has_no_result_since_cut_off,
        )

    def _is_overdue(self, lease: Lease, now: float) -> bool:
        expected = self._longest_evaluation * len(lease.rows)
        return now - lease.started > max(OVERDUE_SECONDS, OVERDUE_EVALUATIONS * expected)

    def cut_off(self, event: CutOff, now: float) -> Lease | None:
        """Note what the lab has decided, and return the order to cancel, if it is still out."""
        if not (client := self._registry.clients.get(event.client)):
            return None
        if event.number is None:
            self._tell(f"loading the problem on {client.name}", event.seconds, now)
            return None
        lease = client.leases.get(event.number)
        if not lease or lease.cancelled:
            return None
        self._cut_off.add(lease)
        self._has_no_result_since_cut_off = True
        work = "an evaluation" if lease.rows else "breeding"
        self._tell(f"{work} on {client.name}", event.seconds, now)
        return lease

    def _tell(self, work: str, seconds: float, now: float) -> None:
        counters = self._store.counters
        count = counters.cut_off.count + 1 if counters.cut_off else 1
        counters.cut_off = CutOffWork(count, f"{work}, unfinished after {duration(seconds)}")
        # Hundreds may be cut off at once.
        if self._told_at is None or now > self._told_at + OVERDUE_SECONDS:
            self._told_at = now
            self._notify(counters.cut_off.warning(), "warning")
