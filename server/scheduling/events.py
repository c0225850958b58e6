"""What happens to the scheduler, and what it does about it."""

from typing import Literal, TypeAlias

from msgspec import Struct

from paretolab.common.protocol.messages import Capacity, Lost, Ticket
from paretolab.common.protocol.orders import Order, OrderResult

SAID_GOODBYE = "left"  # the `why` of a client that has not simply vanished

Activity: TypeAlias = Literal[
    "loading",
    "working",
    "idle",
    "set aside",
    "disagrees",
    "cannot run",
    "suspended",
    "turned away",
    "disconnected",
]


class Joined(Struct, frozen=True):
    """A client has opened a session. One that comes back names the orders that it still has."""

    client: str
    name: str
    slots: int
    running: tuple[Ticket, ...] = ()
    last_ticket: int = 0


class Loaded(Struct, frozen=True):
    """The client has the problem and can take work."""

    client: str
    numpy: str = ""  # its version


class CannotLoad(Struct, frozen=True):
    """The client cannot run the problem."""

    client: str
    reason: str


class CapacityChanged(Struct, frozen=True):
    """The client takes more or fewer evaluations at once, or is suspended."""

    client: str
    capacity: Capacity


class Granted(Struct, frozen=True, tag=True):
    """The lab gives the run further permits, each for one order on this client."""

    client: str
    count: int


class OtherRuns(Struct, frozen=True, tag=True):
    """Whether the lab has other runs from now on."""

    is_shared: bool


class CutOff(Struct, frozen=True, tag=True):
    """For other runs' sake, the lab ends the order with this number, or else gives up a load."""

    client: str
    seconds: float  # that it has had
    number: int | None = None


class TurnedAway(Struct, frozen=True):
    """A client was not let in."""

    name: str
    why: str


class Heard(Struct, frozen=True):
    """The client is alive."""

    client: str


class Fetching(Struct, frozen=True):
    """The client is downloading the problem's files."""

    client: str
    share: float  # of the problem's files, which it has


class Left(Struct, frozen=True):
    """The client's session has ended."""

    client: str
    why: str


class Reported(Struct, frozen=True):
    """The client has finished an order."""

    client: str
    number: int
    report: OrderResult


class Aborted(Struct, frozen=True):
    """An order has ended without a report."""

    client: str
    lost: Lost


class Tick(Struct, frozen=True):
    """Time has passed."""


Event: TypeAlias = (
    Joined
    | CapacityChanged
    | Granted
    | OtherRuns
    | CutOff
    | TurnedAway
    | Loaded
    | CannotLoad
    | Heard
    | Fetching
    | Left
    | Reported
    | Aborted
    | Tick
)


class Assign(Struct, frozen=True):
    """Send the client this order."""

    client: str
    ticket: Ticket
    order: Order


class CancelOrder(Struct, frozen=True):
    """The order is no longer needed. Its slot counts as busy until the client answers."""

    client: str
    number: int


class DropClient(Struct, frozen=True):
    """Forget the client's session. It may open a new one."""

    client: str


class Claim(Struct, frozen=True):
    """What a run has of one PC of a lab."""

    client: str
    permits: int  # that it holds, in use or not
    granted: int  # how many it has heard of in all, so that the lab knows those still on their way
    is_joined: bool
    most: int  # the permits that it could use there
    has_declined: bool = False  # it has given some back, though it has work for other PCs
    awaits_check: bool = False  # a check that the run cannot end without waits for a slot there
    note: str = ""  # why it cannot use the PC, or not all of it
    state: Activity = "idle"  # the PC's for this run; it is "idle" also while it works


class OverdueOrder(Struct, frozen=True):
    """An order that has taken far longer than any of the run's that has ended."""

    client: str
    number: int
    age: float  # in seconds
    is_oldest: bool  # of all that the run has out


class OrderAges(Struct, frozen=True):
    """For how long a run's orders hold their slots, in seconds."""

    oldest: float = 0.0  # of those that are out
    longest: float = 0.0  # ever
    evaluation: float = 0.0  # the longest that has ended
    overdue: list[OverdueOrder] = []
    is_stalled: bool = False  # some are overdue, or none has ended since one was cut off


class Claims(Struct, frozen=True, tag=True):
    """For the lab: how many permits the run could use in all, and what has changed on each PC."""

    wanted: int
    changed: list[Claim]
    ages: OrderAges | None = None  # about once a second


Action: TypeAlias = Assign | CancelOrder | DropClient
NoticeKind: TypeAlias = Literal["advice", "arrival", "failure", "trouble", "warning", "progress"]


class Notice(Struct, frozen=True):
    """Something to tell the user."""

    text: str
    kind: NoticeKind
