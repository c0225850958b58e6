"""Decides which run gets each free slot of a lab. It has no socket and no clock.

A free slot goes to the user who holds the fewest, and among that user's runs that could use it, to
the one that holds the fewest. Between equals it goes to whoever has lately had less. Nothing is
ever taken away: a run gives a slot back when its order ends.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from paretolab.common.protocol.messages import PcReport
from paretolab.server.scheduling.events import Claim, Claims, Granted

# A run that is silent for this long is stuck or busy, and holds only what its PCs say they work on.
SILENT_SECONDS = 3.0
DECLINED_SECONDS = 1.0  # before a run is offered a PC again for which it had no order
HALF_LIFE_SECONDS = 600.0  # of past use
# A slot that changes runs must load a problem. So between equals it stays with its last holder,
# until that has had this many slot seconds more.
TURN_SECONDS = 10.0
JUST_NOW_SECONDS = 0.05  # for which a run that has given a slot back counts as its last holder


@dataclass(eq=False)
class Account:
    """What a user or a run holds now, and has lately had, in slots and slot seconds."""

    slots: int = 0
    use: float = 0.0
    gave_back: float = -math.inf  # when it last did

    def rank(self, now: float) -> tuple[int, float]:
        """The lowest gets the next slot."""
        if now <= self.gave_back + JUST_NOW_SECONDS:
            return self.slots, self.use - TURN_SECONDS
        return self.slots, self.use


@dataclass(eq=False)
class RunShare:
    """A run that takes part."""

    key: str
    cores: int
    user: Account
    own: Account
    heard: float
    wanted: int = 0
    permits: int = 0  # on all PCs, with those on their way
    is_silent: bool = False
    holdings: dict[str, "Holding"] = field(default_factory=dict)  # by the PCs' ids


@dataclass(eq=False)
class Holding:
    """What one run has of one PC."""

    claim: Claim
    granted: int = 0  # in all
    permits: int = 0
    slots: int = 0  # that those take
    declined_until: float = -math.inf


class SlotSharing:
    """Tell it what runs and PCs report, and then send out what `allocate` grants."""

    def __init__(self) -> None:
        self.runs: dict[str, RunShare] = {}
        self._pcs: dict[str, PcReport] = {}
        self._users: dict[str, Account] = {}
        self._taken: Counter[str] = Counter()  # slots, by the PCs' ids
        self._open: dict[str, None] = {}  # the PCs with a free slot, longest first
        self._counted_at = -math.inf

    @property
    def is_shared(self) -> bool:
        """Whether there are several runs. One that is alone gets every slot, needed or not."""
        return len(self.runs) > 1

    def add_run(self, key: str, user: str, cores: int, now: float) -> None:
        """Let a run take part. It starts level with whoever has had least, and not from zero."""
        present = self.runs.values()
        if self._users.get(user) not in {run.user for run in present}:
            self._users[user] = Account(use=min((run.user.use for run in present), default=0.0))
        account = self._users[user]
        least = min((run.own.use for run in present if run.user is account), default=0.0)
        self.runs[key] = RunShare(key, cores, account, Account(use=least), now)
        for id in self._pcs:
            self._recount_pc(id)

    def remove_run(self, key: str) -> None:
        """Forget a run. Its PCs may still be at work for it, which their reports tell."""
        if run := self.runs.pop(key, None):
            run.user.slots -= run.own.slots
            for id in run.holdings:
                self._recount_pc(id)

    def note_pc(self, report: PcReport) -> None:
        """Take a PC's latest report."""
        earlier = self._pcs.get(report.client)
        self._pcs[report.client] = report
        if report != earlier:
            self._recount_pc(report.client)

    def remove_pc(self, id: str) -> None:
        """Forget a PC that has gone."""
        if self._pcs.pop(id, None):
            self._recount_pc(id)

    def note_claims(self, key: str, claims: Claims, now: float) -> None:
        """Take what a run says that it holds and wants."""
        run = self.runs[key]
        run.wanted = claims.wanted
        run.heard = now
        for claim in claims.changed:
            holding = self._holding(run, claim.client)
            if claim.permits < holding.claim.permits:
                run.own.gave_back = run.user.gave_back = now
            holding.claim = claim
            if claim.has_declined:
                holding.declined_until = now + DECLINED_SECONDS
            self._recount_pc(claim.client)
        self._set_silent(run, False)

    def pass_time(self, now: float) -> None:
        """Count the use of slots, and notice silent runs. Call this about once a second."""
        seconds = min(HALF_LIFE_SECONDS, now - self._counted_at)
        self._counted_at = now
        for account in {each for run in self.runs.values() for each in (run.user, run.own)}:
            account.use *= 0.5 ** (seconds / HALF_LIFE_SECONDS)
            account.use += account.slots * seconds
        for run in self.runs.values():
            self._set_silent(run, now - run.heard > SILENT_SECONDS)

    def allocate(self, now: float) -> Iterator[tuple[str, Granted]]:
        """Grant the free slots, and give the new permits with their runs' keys."""
        grants: Counter[tuple[str, str]] = Counter()
        waiting = [run for run in self.runs.values() if self._waits(run)] if self._open else []
        reserved: set[str] = set()
        while waiting and len(reserved) < len(self._open):
            run = min(waiting, key=lambda run: (run.user.rank(now), run.own.rank(now)))
            usable = [id for id in self._open if id not in reserved and self._may_use(run, id, now)]
            if fitting := [id for id in usable if self._fits(run, id)]:
                # Where it works already, its slots have the problem loaded.
                id = max(fitting, key=lambda id: bool(run.holdings[id].permits))
                run.holdings[id].granted += 1
                grants[run.key, id] += 1
                self._recount_pc(id)
                if self._waits(run):
                    continue
            elif usable:
                # Or a run that needs several cores, or much memory, would never find them free.
                reserved.add(max(usable, key=self._free_slots))
            waiting.remove(run)
        return ((key, Granted(id, count)) for (key, id), count in grants.items())

    def _waits(self, run: RunShare) -> bool:
        is_short = run.permits < run.wanted if self.is_shared else run.wanted > 0
        return is_short and not run.is_silent

    def _may_use(self, run: RunShare, id: str, now: float) -> bool:
        """Whether it could take one more order there, if the other runs left."""
        holding = run.holdings[id]
        pc = self._pcs[id]
        has_memory = (holding.permits + 1) * pc.needs.get(run.key, 0) <= pc.memory
        has_room = holding.permits < holding.claim.most and (has_memory or not holding.permits)
        return has_room and now >= holding.declined_until

    def _fits(self, run: RunShare, id: str) -> bool:
        pc = self._pcs[id]
        if not self._taken[id]:
            return True
        others = (
            each.holdings[id].permits * pc.needs.get(each.key, 0) for each in self.runs.values()
        )
        has_memory = sum(others) + pc.needs.get(run.key, 0) <= pc.memory
        return has_memory and min(run.cores, pc.slots) <= self._free_slots(id)

    def _free_slots(self, id: str) -> int:
        return self._pcs[id].slots - self._taken[id]

    def _holding(self, run: RunShare, id: str) -> Holding:
        if id not in run.holdings:
            run.holdings[id] = Holding(Claim(id, 0, 0, is_joined=False, most=0))
        return run.holdings[id]

    def _set_silent(self, run: RunShare, is_silent: bool) -> None:
        if is_silent != run.is_silent:
            run.is_silent = is_silent
            for id in run.holdings:
                self._recount_pc(id)

    def _recount_pc(self, id: str) -> None:
        pc = self._pcs.get(id)
        # Runs that are starting again, or ending, are known only from the PC's word.
        taken = sum(orders for key, orders in pc.busy.items() if key not in self.runs) if pc else 0
        for run in self.runs.values():
            holding = self._holding(run, id)
            permits = _permits_of(run, holding, pc)
            slots = permits * min(run.cores, pc.slots) if pc else 0
            run.permits += permits - holding.permits
            run.own.slots += slots - holding.slots
            run.user.slots += slots - holding.slots
            holding.permits = permits
            holding.slots = slots
            taken += slots
        self._taken[id] = taken
        if pc and not pc.suspended_for and taken < pc.slots:
            self._open[id] = None
        else:
            self._open.pop(id, None)


def _permits_of(run: RunShare, holding: Holding, pc: PcReport | None) -> int:
    if run.is_silent or not holding.claim.is_joined:
        return pc.busy.get(run.key, 0) if pc else 0
    return holding.claim.permits + holding.granted - holding.claim.granted
