"""What users and runs hold of a lab's PCs, and what that leaves of each PC."""

import math
from dataclasses import dataclass, field

from paretolab.common.protocol.messages import PcReport
from paretolab.server.scheduling.events import Claim, OrderAges

# Between equals a slot stays with its last holder, until that has had this many slot seconds more.
LEAD_SECONDS = 2.0
JUST_NOW_SECONDS = 0.05  # for which a run that has given a slot back counts as its last holder
DECLINED_SECONDS = 1.0  # before a run is offered a PC again for which it had no order
# A run's oldest order, or a load, is cut off no sooner than this. It may only be slow, so each
# time the next try gets so many times as long.
FIRST_TRY_SECONDS, LONGER_TRY = 30.0, 4


@dataclass(eq=False)
class Account:
    """What a user or a run holds now, and has lately had, in slots and slot seconds."""

    slots: int = 0
    use: float = 0.0
    gave_back: float = -math.inf  # when it last did

    def rank(self, now: float) -> tuple[int, float]:
        """The lowest gets the next slot."""
        if now <= self.gave_back + JUST_NOW_SECONDS:
            return self.slots, self.use - LEAD_SECONDS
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
    loads: int = 0  # on all PCs
    is_silent: bool = False
    holdings: dict[str, "Holding"] = field(default_factory=dict)  # by the PCs' ids
    ages: OrderAges = field(default_factory=OrderAges)
    being_cut_off: set[tuple[str, int]] = field(default_factory=set)  # PCs' ids, orders' numbers
    order_patience: float = FIRST_TRY_SECONDS
    load_patience: float = FIRST_TRY_SECONDS
    waiting_patience: float = FIRST_TRY_SECONDS  # with other runs, while it has no result itself
    is_slow_to_load: bool = False  # a load was given up, and none has ended since
    blocking_seconds: float = 0.0  # for which its overdue orders have kept other runs waiting

    @property
    def is_short(self) -> bool:
        """Whether it could use more slots than it has and is loading."""
        return self.permits + self.loads < self.wanted and not self.is_silent

    def accounts_beside(self, other: "RunShare") -> tuple[Account, Account]:
        """Its account and the other's, by which the two are compared."""
        return (self.own, other.own) if self.user is other.user else (self.user, other.user)


@dataclass(eq=False)
class Holding:
    """What one run has of one PC. A load takes a slot as a permit does, and ends in a permit."""

    run: RunShare
    pc: "PcShare"
    claim: Claim
    granted: int = 0  # in all
    permits: int = 0
    loads: int = 0
    slots: int = 0  # that both take
    arriving_seconds: float = FIRST_TRY_SECONDS  # left, in which it may be about to be ready there
    declined_at: float = -math.inf
    kept: int = 0  # the processes that the PC is to load, or to keep for the run's turn
    load_began: float = -math.inf
    load_patience: float = FIRST_TRY_SECONDS  # as the run had it then
    load_seconds: float = 0.0
    turn_ends: float = -math.inf
    unused_seconds: float = 0.0  # for which the run has had no use for a kept process

    @property
    def cores(self) -> int:
        """The slots that one order takes."""
        return min(self.run.cores, self.pc.report.slots)

    @property
    def need(self) -> int:
        """The bytes that one process takes."""
        return self.pc.report.needs.get(self.run.key, 0)

    @property
    def loaded(self) -> int:
        """The processes that have the problem loaded, at work or not."""
        return self.pc.report.loaded.get(self.run.key, 0)

    @property
    def has_idle_process(self) -> bool:
        """Whether one more order could start at once."""
        return self.loaded > self.permits

    @property
    def awaits_check(self) -> bool:
        """Whether the run cannot end without a slot there, and has none."""
        return self.claim.awaits_check and not self.slots

    def is_usable(self, now: float) -> bool:
        """Whether the run could have one more order there, if the other runs left."""
        count = self.permits + self.loads
        if count >= self.claim.most or now < self.declined_at + DECLINED_SECONDS:
            return False
        return not count or (count + 1) * self.need <= self.pc.report.memory


@dataclass
class Usage:
    """A part of a PC."""

    slots: int = 0
    memory: int = 0

    def add(self, holding: Holding, processes: int) -> None:
        """Count so many of a run's processes."""
        self.slots += processes * holding.cores
        self.memory += processes * holding.need


@dataclass(eq=False)
class PcShare:
    """A PC that is connected."""

    report: PcReport
    holdings: dict[str, Holding] = field(default_factory=dict)  # by the runs' keys
    freed_at: float = -math.inf  # when a run last gave a slot back
    taken: int = 0  # slots, by permits and loads
    kept: Usage = field(default_factory=Usage)  # by loads and turns
    held: Usage = field(default_factory=Usage)  # by permits, loads and turns
    to_keep: dict[str, int] = field(default_factory=dict)  # the processes, by the runs' keys

    @property
    def free_slots(self) -> int:
        """Those in which no run evaluates or loads."""
        return self.report.slots - self.taken

    def has_room(self, holding: Holding, beside: Usage) -> bool:
        """Whether one more of a run's processes fits. One alone always does."""
        has_cores = beside.slots + holding.cores <= self.report.slots
        has_memory = beside.memory + holding.need <= self.report.memory
        return not beside.slots or (has_cores and has_memory)

    def recount(self) -> None:
        """Bring its totals, and those of its runs and their users, up to date."""
        busy = self.report.busy
        # Runs that are starting again, or ending, are known only from the PC's word.
        self.taken = sum(orders for key, orders in busy.items() if key not in self.holdings)
        self.kept = Usage()
        self.held = Usage(self.taken)
        self.to_keep = {}
        for key, holding in self.holdings.items():
            claim = holding.claim
            if holding.run.is_silent or not claim.is_joined:
                permits = busy.get(key, 0)
            else:
                permits = claim.permits + holding.granted - claim.granted
            if not (permits or holding.slots or holding.kept):
                continue
            book(holding, permits, holding.loads)
            self.taken += holding.slots
            self.held.add(holding, max(permits + holding.loads, holding.kept))
            if holding.kept:
                self.kept.add(holding, holding.kept)
                self.to_keep[key] = holding.kept


def book(holding: Holding, permits: int, loads: int) -> None:
    """Set what a run has of a PC, and correct the totals of the run and its user."""
    run = holding.run
    slots = (permits + loads) * holding.cores
    run.permits += permits - holding.permits
    run.loads += loads - holding.loads
    run.own.slots += slots - holding.slots
    run.user.slots += slots - holding.slots
    holding.permits = permits
    holding.loads = loads
    holding.slots = slots
