"""What happens to the scheduler, and what it does about it."""

from dataclasses import dataclass
from typing import TypeAlias

from paretolab.common.protocol.messages import Lost, Ticket
from paretolab.common.protocol.orders import Order, OrderResult


@dataclass(frozen=True)
class Joined:
    client: str
    name: str
    slots: int
    running: tuple[Ticket, ...] = ()
    last_ticket: int = 0


@dataclass(frozen=True)
class Loaded:
    """The client has the problem and can take work."""

    client: str
    numpy: str = ""  # its version


@dataclass(frozen=True)
class CannotLoad:
    client: str
    reason: str


@dataclass(frozen=True)
class Heard:
    client: str


@dataclass(frozen=True)
class Left:
    client: str
    why: str


@dataclass(frozen=True)
class Reported:
    client: str
    number: int
    report: OrderResult


@dataclass(frozen=True)
class Aborted:
    client: str
    lost: Lost


@dataclass(frozen=True)
class Tick:
    pass


Event: TypeAlias = Joined | Loaded | CannotLoad | Heard | Left | Reported | Aborted | Tick


@dataclass(frozen=True)
class Assign:
    client: str
    ticket: Ticket
    order: Order


@dataclass(frozen=True)
class CancelOrder:
    """The order is no longer needed. Its slot counts as busy until the client answers."""

    client: str
    number: int


@dataclass(frozen=True)
class DropClient:
    """Forget the client's session. It may open a new one."""

    client: str


Action: TypeAlias = Assign | CancelOrder | DropClient
