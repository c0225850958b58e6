"""A run's side of sharing a lab: it may hold an order on a PC only with a permit from the lab.

A run that is alone keeps its permits. Beside other runs it gives each back when its order ends, or
when it has no order for it, and the lab decides anew who gets that slot.
"""

import math
from collections import Counter
from collections.abc import Callable

from paretolab.common import caps
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.activity import activity_of
from paretolab.server.scheduling.blame import Blame
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.cross_check.checker import Checker
from paretolab.server.scheduling.cross_check.findings import Disagreement
from paretolab.server.scheduling.events import Activity, Claim, Claims, NoticeKind
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.long_orders import LongOrders

# A permit may lie unused this long while designs are being bred for it.
BREEDING_GRACE_SECONDS = 2.0
CLAIM_SECONDS = 1.0  # the lab hears from the run at least this often


class Permits:
    """Keeps each client's slots equal to the run's permits there, and reports them to the lab."""

    def __init__(
        self,
        ledger: Ledger,
        registry: ClientRegistry,
        blame: Blame,
        checker: Checker | None,
        notify: Callable[[str, NoticeKind], None],
    ) -> None:
        self.long_orders = LongOrders(registry, ledger.store, notify)
        self._checker = checker
        self._ledger = ledger
        self._registry = registry
        self._blame = blame
        self.is_shared = False
        self.late_orders = 0  # for which a copy is wanted
        self._granted: Counter[str] = Counter()
        self._changed: set[str] = set()
        self._told: dict[str, Claim] = {}
        self._told_wanted = -1
        self._tell_all_at = -math.inf
        self._needs_only_checks = False
        self._unused_since: dict[ClientState, float] = {}

    def grant(self, client_id: str, count: int) -> None:
        """Take further permits. Those that the client has no room for go back."""
        self._granted[client_id] += count
        self._changed.add(client_id)
        if client := self._registry.clients.get(client_id):
            self._registry.resize(client, min(_held_on(client) + count, self._most_on(client)))

    def note_change(self, client: ClientState) -> None:
        """The client has come or gone, or can take more or less than before."""
        self._changed.add(client.id)
        self._registry.resize(client, min(client.slots, self._most_on(client)))

    def note_released(self, lease: Lease) -> None:
        """An order has ended. After a failure the slot stays, since its next order judges that."""
        client = lease.client
        self._changed.add(client.id)
        was_cut_off = self.long_orders.note_released(lease)
        if self.is_shared and (was_cut_off or not self._blame.lacks_proof(client)):
            self._registry.resize(client, max(0, client.slots - 1))

    def claims(self, now: float) -> Claims | None:
        """After dispatching: give back what is unused, and say what the lab has yet to hear."""
        wanted = self._wanted()
        unused = self._unused(now) if self.is_shared else []
        for client in unused:
            self._registry.resize(client, len(client.leases))
            self._changed.add(client.id)
        declined = {each.id for each in unused} if wanted > self._registry.orders_out else set()
        is_due = now >= self._tell_all_at
        if is_due:
            self._tell_all_at = now + CLAIM_SECONDS
            self._changed.update(self._registry.clients)
            clients = self._registry.clients.values() if self._ledger.is_finished else ()
            self._needs_only_checks = any(map(self._awaits_check, clients))
        found = (self._claim(id, id in declined) for id in sorted(self._changed))
        changed = [claim for claim in found if claim != self._told.get(claim.client)]
        self._changed.clear()
        self._told |= {claim.client: claim for claim in changed}
        if not (changed or is_due or wanted != self._told_wanted):
            return None
        self._told_wanted = wanted
        return Claims(wanted, changed, self.long_orders.ages(now) if is_due else None)

    def _unused(self, now: float) -> list[ClientState]:
        since = {each: self._unused_since.get(each, now) for each in self._registry.free}
        grace = BREEDING_GRACE_SECONDS if self._registry.stages_out else 0.0
        self._unused_since = {
            each: moment for each, moment in since.items() if now < moment + grace
        }
        return [each for each in since if each not in self._unused_since]

    def _wanted(self) -> int:
        """The orders that the run could have out at once now."""
        ledger = self._ledger
        source = self._ledger.source
        checks = self._checker.orders_wanted if self._checker else 0
        if ledger.is_finished:
            checks += len(self._blame.set_aside)  # for their probes
            return self._registry.orders_out + checks if checks else 0
        ledger.open_jobs()
        waiting = ledger.queued_stages + ledger.queued_rows + self._blame.suspects
        waiting += self.late_orders + checks
        if not source.has_rounds:
            waiting += ledger.evaluations_of(source.unissued)
        most = source.spec.seats or caps.CLIENTS * caps.SLOTS
        return min(most, self._registry.orders_out + waiting)

    def _claim(self, id: str, has_declined: bool) -> Claim:
        if not (client := self._registry.clients.get(id)):
            return Claim(id, 0, self._granted[id], is_joined=False, most=0)
        state, note = self._activity_of(client)
        awaits_check = self._awaits_check(client)
        is_of_use = awaits_check or not self._needs_only_checks
        return Claim(
            id,
            _held_on(client),
            self._granted[id],
            is_joined=True,
            most=self._most_on(client) if is_of_use else len(client.leases),
            has_declined=has_declined,
            awaits_check=awaits_check,
            note=note,
            state=state,
        )

    def _awaits_check(self, client: ClientState) -> bool:
        return self.is_shared and self._checker is not None and self._checker.awaits(client)

    def _disagreement(self, client: ClientState) -> Disagreement | None:
        return self._checker.why_set_aside(client.name) if self._checker else None

    def _most_on(self, client: ClientState) -> int:
        can_work = client.loaded and not self._disagreement(client)
        return client.capacity.evaluations if can_work else 0

    def _activity_of(self, client: ClientState) -> tuple[Activity, str]:
        """Without what changes all the time, and what the PC tells the lab itself."""
        state, note = activity_of(client, self._blame, self._checker)
        if state in ("working", "idle"):
            return "idle", note
        if state == "suspended":
            return "idle", ""
        if state == "loading":
            return state, state
        return state, f"{state}: {cause_of(note)}"


def _held_on(client: ClientState) -> int:
    """Orders that a client has gone on with after a break count, though they had no permit."""
    return max(client.slots, len(client.leases))
