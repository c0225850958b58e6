"""The clients that have joined, and the work that each holds."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from paretolab.common import caps
from paretolab.common.protocol.messages import Capacity, Ticket

# A client that is still loading after this long is no longer waited for.
LOADING_SECONDS = 30.0
RECENT_TIMES = 15


@dataclass(eq=False)
class ClientState:
    """A client that has joined, as the server knows it."""

    id: str
    name: str
    slots: int  # the orders that it may hold now
    joined: float
    heard: float
    last_ticket: int = 0
    loaded: bool = False
    load_failure: str | None = None  # why it cannot run the problem
    fetched: float | None = None  # the share of the problem's files that it has, while it fetches
    leases: dict[int, "Lease"] = field(default_factory=dict)
    seconds: float | None = None  # per evaluation
    recent_seconds: deque[float] = field(default_factory=lambda: deque(maxlen=RECENT_TIMES))
    evaluations: int = 0
    has_bred: bool = False
    # What it offers, which in a lab may be more than the run's `slots` there.
    capacity: Capacity = field(init=False)
    given_name: str = field(init=False)  # without a number that tells it from another

    def __post_init__(self) -> None:
        self.capacity = Capacity(self.slots)
        self.given_name = self.name

    def is_loading(self, now: float) -> bool:
        """Whether it is still worth waiting for it to load the problem."""
        return not (self.loaded or self.load_failure or now > self.joined + LOADING_SECONDS)


@dataclass(eq=False)
class Lease:
    """An order that is out: either for rows, or for stages of tasks."""

    client: ClientState
    number: int
    started: float
    rows: tuple[int, ...] = ()
    stages: tuple[int, ...] = ()
    is_probe: bool = False
    cancelled: bool = False


class ClientRegistry:
    """The clients and their leases, with counts that spare going through them all."""

    def __init__(self, seats: int | None = None) -> None:
        self._seats = seats or math.inf
        self.orders_out = self._evaluating = 0  # leases: all, and those for rows
        self.clients: dict[str, ClientState] = {}
        # How many leases there are on each.
        self.rows_out: Counter[int] = Counter()
        self.stages_out: Counter[int] = Counter()
        # The clients with a free slot, longest waiting first.
        self.free: dict[ClientState, None] = {}
        self.workers: set[ClientState] = set()  # the clients that may work
        self._workers_slots = 0
        self.earlier_names: dict[str, str] = {}  # by the ids of clients that may come back
        # Who has gone, and why. Whoever notes one pops it.
        self.departures: deque[tuple[ClientState, str]] = deque(maxlen=caps.CLIENTS)

    def set_workers(self, workers: list[ClientState]) -> None:
        """Say which clients may work from now on."""
        self.workers = set(workers)
        self._workers_slots = sum(client.slots for client in workers)

    @property
    def slots(self) -> int:
        """The workers' slots, as far as there are seats for them."""
        return int(min(self._seats, self._workers_slots))

    def resize(self, client: ClientState, slots: int) -> None:
        """Change how many orders the client may hold. Those that it has beyond that go on."""
        if client in self.workers:
            self._workers_slots += slots - client.slots
        client.slots = slots
        self._note_room(client)

    @property
    def has_seat(self) -> bool:
        """Whether one more evaluation may start."""
        return self._evaluating < self._seats

    @property
    def free_seats(self) -> int:
        """How many more evaluations may start, however many slots are free."""
        return int(max(0, min(self._seats - self._evaluating, self.slots)))

    def add(self, client: ClientState) -> None:
        """Take in a client, under a name that no other has."""
        names = {other.name for other in self.clients.values()}
        client.name = self.earlier_names.get(client.id, client.given_name)
        number = 1
        while client.name in names:
            number += 1
            client.name = f"{client.given_name}-{number}"
        self.clients[client.id] = client
        self._note_room(client)

    def remove(self, client: ClientState) -> None:
        """Forget a client. Its leases are still to be released."""
        del self.clients[client.id]
        self.free.pop(client, None)

    def _note_room(self, client: ClientState) -> None:
        if self.clients.get(client.id) is client and len(client.leases) < client.slots:
            self.free[client] = None
        else:
            self.free.pop(client, None)

    def leases(self) -> Iterator[Lease]:
        """Every order that is out."""
        for client in self.clients.values():
            yield from client.leases.values()

    def assign(
        self,
        client: ClientState,
        now: float,
        rows: tuple[int, ...] = (),
        stages: tuple[int, ...] = (),
        is_probe: bool = False,
    ) -> Ticket:
        """Give the client a new lease, and return its ticket."""
        client.last_ticket += 1
        client.has_bred = client.has_bred or bool(stages)
        self.hold(Lease(client, client.last_ticket, now, rows, stages, is_probe))
        return Ticket(client.last_ticket, rows)

    def hold(self, lease: Lease) -> None:
        """Count a lease as out."""
        client = lease.client
        client.leases[lease.number] = lease
        self.orders_out += 1
        self._evaluating += bool(lease.rows)
        self.rows_out.update(lease.rows)
        self.stages_out.update(lease.stages)
        self.free.pop(client, None)
        self._note_room(client)

    def release(self, lease: Lease) -> None:
        """End a lease, which frees its slot."""
        del lease.client.leases[lease.number]
        self.orders_out -= 1
        self._evaluating -= bool(lease.rows)
        for counts, ids in ((self.rows_out, lease.rows), (self.stages_out, lease.stages)):
            for id in ids:
                counts[id] -= 1
                if not counts[id]:
                    del counts[id]
        self._note_room(lease.client)
