"""The clients that have joined, and the work that each holds."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from paretolab.common.protocol.messages import Ticket


@dataclass(eq=False)
class Member:
    client: str
    name: str
    slots: int
    joined: float
    heard: float
    last_ticket: int = 0
    loaded: bool = False
    unfit: str | None = None  # why it cannot run the problem
    aside_until: float = -math.inf
    leases: dict[int, "Lease"] = field(default_factory=dict)
    pace: float | None = None  # seconds per evaluation
    evaluations: int = 0
    successes: int = 0
    streak: int = 0  # orders in a row in which everything failed
    strikes: int = 0  # failures since its last success that worked elsewhere

    def can_work(self, now: float) -> bool:
        return self.loaded and now >= self.aside_until


@dataclass(eq=False)
class Lease:
    """An order that is out: either for rows, or for stages of tasks."""

    member: Member
    number: int
    started: float
    rows: tuple[int, ...] = ()
    stages: tuple[int, ...] = ()
    recalled: bool = False


class Roster:
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        # How many leases there are on each.
        self.rows_out: Counter[int] = Counter()
        self.stages_out: Counter[int] = Counter()
        # The members with a free slot, longest waiting first.
        self.free: dict[Member, None] = {}

    def add(self, member: Member) -> None:
        names = {other.name for other in self.members.values()}
        base, number = member.name, 1
        while member.name in names:
            number += 1
            member.name = f"{base}-{number}"
        self.members[member.client] = self.free_up(member)

    def remove(self, member: Member) -> None:
        del self.members[member.client]
        self.free.pop(member, None)

    def free_up(self, member: Member) -> Member:
        self.free[member] = None
        return member

    def leases(self) -> Iterator[Lease]:
        for member in self.members.values():
            yield from member.leases.values()

    def lend(
        self, member: Member, now: float, rows: tuple[int, ...] = (), stages: tuple[int, ...] = ()
    ) -> Ticket:
        member.last_ticket += 1
        self.hold(Lease(member, member.last_ticket, now, rows, stages))
        return Ticket(member.last_ticket, rows)

    def hold(self, lease: Lease) -> None:
        member = lease.member
        member.leases[lease.number] = lease
        self.rows_out.update(lease.rows)
        self.stages_out.update(lease.stages)
        self.free.pop(member, None)
        if len(member.leases) < member.slots:
            self.free_up(member)

    def release(self, lease: Lease) -> None:
        del lease.member.leases[lease.number]
        for counts, ids in ((self.rows_out, lease.rows), (self.stages_out, lease.stages)):
            for id in ids:
                counts[id] -= 1
                if not counts[id]:
                    del counts[id]
        self.free_up(lease.member)
