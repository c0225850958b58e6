"""Chooses the orders that are cut off, so that those that never end cannot hold up other runs.

Nothing tells such an order from a long one. The rule, which docs/how/sharing.md states for users:

1. Only an order that its run calls overdue is cut off, and only for a run that waits for that PC.
2. Its user is beyond an equal share. Or else the other holds no slot and has had less, or needs
   that PC for a check, and either no slot has come free for a while or the order is very old.
3. Others have waited for a quarter of its age, since it may be about to end.
4. The youngest goes first. A run's oldest has longer each time, and so ends at last if it can.
"""

from collections import Counter
from collections.abc import Collection

from paretolab.server.lab import turns
from paretolab.server.lab.shares import (
    FIRST_TRY_SECONDS,
    LEAD_SECONDS,
    LONGER_TRY,
    Account,
    RunShare,
)
from paretolab.server.scheduling.events import OverdueOrder
from paretolab.server.scheduling.long_orders import OVERDUE_EVALUATIONS

WAITED_SHARE, LONGEST_WAIT_SECONDS = 0.25, 600.0
# While other slots come free, an order within its share has this many times as long.
WITHIN_SHARE_TRIES = 60
# A run that has lately had no order for a PC may be waiting for another, as for a check.
DECLINED_SECONDS = 60.0


class CutOffPlan:
    """The slots that change hands at one time."""

    def __init__(self, runs: Collection[RunShare], now: float) -> None:
        self._runs = [run for run in runs if not run.is_silent]
        self._now = now
        self._waiting = [run for run in runs if run.is_short]
        self._waiting.sort(key=lambda run: (run.user.rank(now), run.own.rank(now)))
        self._moved: Counter[Account] = Counter()  # slots
        self._freed_at: dict[RunShare, float] = {}

    def choose(self, seconds: float) -> list[tuple[RunShare, OverdueOrder]]:
        """The orders whose time has come, with their runs. The last plan was `seconds` ago."""
        # Until a slot that was cut off is free, the counts do not show who will have it.
        is_settled = not any(run.being_cut_off for run in self._runs)
        chosen = []
        for run in sorted(self._runs, key=lambda run: (-run.user.slots, -run.own.slots)):
            orders = _youngest_first(run)
            if not any(self._claimant(run, order) for order in orders):
                run.blocking_seconds = max(0.0, run.blocking_seconds - seconds)
                continue
            run.blocking_seconds = min(LONGEST_WAIT_SECONDS, run.blocking_seconds + seconds)
            for order in orders if is_settled else []:
                other = self._claimant(run, order) if _has_had_its_time(run, order) else None
                if other and self._may_move(run, order, other):
                    self._move(run, order, other)
                    chosen.append((run, order))
        return chosen

    def _claimant(self, run: RunShare, order: OverdueOrder) -> RunShare | None:
        """The waiting run that has the first right to this order's slot, if any has."""
        for other in self._waiting:
            if self._could_take(other, order.client):
                holder, waiter = run.accounts_beside(other)
                has_had_less = not self._slots_of(waiter) and holder.use > waiter.use + LEAD_SECONDS
                needs_pc = other.holdings[order.client].awaits_check
                if has_had_less or needs_pc or self._is_beyond_share(run, order, other):
                    return other
        return None

    def _could_take(self, run: RunShare, pc: str) -> bool:
        """Its slots at most double at one time, so little is lost if it leaves them unused."""
        holding = run.holdings[pc]
        held = run.permits + run.loads
        most = min(max(1, held), run.wanted - held)
        if self._moved[run.own] >= most * run.cores:
            return False
        if not (holding.has_idle_process or turns.may_load(holding)):
            return False
        return holding.is_usable(self._now) and self._now > holding.declined_at + DECLINED_SECONDS

    def _slots_of(self, account: Account) -> int:
        return account.slots + self._moved[account]

    def _is_beyond_share(self, run: RunShare, order: OverdueOrder, other: RunShare) -> bool:
        holder, waiter = run.accounts_beside(other)
        return self._slots_of(holder) - run.holdings[order.client].cores > self._slots_of(waiter)

    def _may_move(self, run: RunShare, order: OverdueOrder, other: RunShare) -> bool:
        if self._is_beyond_share(run, order, other):
            return True
        if other not in self._freed_at:
            usable = (each for each in other.holdings.values() if each.is_usable(self._now))
            self._freed_at[other] = max(each.pc.freed_at for each in usable)
        patience = other.waiting_patience
        if _has_results(other):
            patience = max(FIRST_TRY_SECONDS, OVERDUE_EVALUATIONS * other.ages.evaluation)
        holding = other.holdings[order.client]
        freed_at = holding.pc.freed_at if holding.awaits_check else self._freed_at[other]
        is_standstill = self._now > freed_at + patience
        is_old = order.age > WITHIN_SHARE_TRIES * run.order_patience
        return order.age > patience and (is_standstill or is_old)

    def _move(self, run: RunShare, order: OverdueOrder, other: RunShare) -> None:
        is_beyond_share = self._is_beyond_share(run, order, other)
        # Runs that hang must not lengthen each other's tries, for which a newcomer would wait.
        if order.is_oldest and (is_beyond_share or not other.ages.is_stalled):
            run.order_patience *= LONGER_TRY
        # Or many runs whose first evaluations are long would all cut each other off.
        if not is_beyond_share and not _has_results(other):
            for each in self._runs:
                each.waiting_patience *= LONGER_TRY
        for account in (run.user, run.own):
            self._moved[account] -= run.cores
        for account in (other.user, other.own):
            self._moved[account] += other.cores


def _has_results(run: RunShare) -> bool:
    return run.ages.evaluation > 0 and not run.ages.is_stalled


def _youngest_first(run: RunShare) -> list[OverdueOrder]:
    """But first where slots lie free already, for a run that needs several on one PC."""
    orders = [order for order in run.ages.overdue if order.client in run.holdings]
    return sorted(orders, key=lambda each: (-run.holdings[each.client].pc.free_slots, each.age))


def _has_had_its_time(run: RunShare, order: OverdueOrder) -> bool:
    if order.is_oldest and order.age < run.order_patience:
        return False
    return run.blocking_seconds >= min(WAITED_SHARE * order.age, LONGEST_WAIT_SECONDS)
