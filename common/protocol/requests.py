"""What a user asks of a lab, and its answers. Each request gets one answer, at once.

A user's version is not checked, so a name or a field that changes here shuts out other versions.
"""

import re
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

from paretolab.common.errors import InputError
from paretolab.common.protocol.downtime import Downtime, Holdup
from paretolab.common.protocol.messages import PIECE_BYTES, Count, Message, Name, Piece, SelfChecks

LOG_FILE = "lab.log"
_RUN_NAME = re.compile(r"[A-Za-z0-9](?:[\w.-]{0,62}[A-Za-z0-9_])?", re.ASCII)
# The lab's own log, and what Windows keeps for devices.
_TAKEN = re.compile(rf"{re.escape(LOG_FILE)}|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

QueueState: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]
OPEN_STATES = ("queued", "running")
TransferId = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]


def require_run_name(name: str) -> None:
    """Refuse what could not be a folder's name on every system."""
    if not _RUN_NAME.fullmatch(name) or _TAKEN.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot name a run. Use up to 64 letters from a to z, digits, '_', and "
            "inner '-' and '.', such as wing-2."
        )


class ListQueue(Message, frozen=True):
    """Asks for the `LabState`, of one run only if it is named."""

    name: Name = ""


class Describe(Message, frozen=True):
    """Asks for a `Described` run. Every submission begins with it."""

    name: Name
    format: int = 3  # of the user's run folders; version 1.2 does not say


class Upload(Piece, frozen=True):
    """The next piece of a run's database."""

    id: TransferId
    content: Annotated[bytes, Meta(max_length=PIECE_BYTES)]


class Submit(Message, frozen=True):
    """Queue the run that was uploaded, or else go on with the one of this name."""

    name: Name
    user: Name
    upload: TransferId | None
    problem: Name = ""  # its title
    code: Name = ""  # a digest of its files
    # New stopping rules, a focus or further designs, packed.
    changes: Annotated[bytes, Meta(max_length=PIECE_BYTES)] = b""
    change_id: Name = ""  # by which the run's `ListedChange` tells what became of them


class CancelRun(Message, frozen=True):
    """Stop a run. With `discard`, one that could not even be loaded is deleted."""

    name: Name
    user: Name
    discard: bool = False


class FetchRun(Message, frozen=True):
    """Asks for the next `FolderPiece` of a run."""

    name: Name
    user: Name
    id: TransferId
    offset: Count


Request: TypeAlias = ListQueue | Describe | Upload | Submit | CancelRun | FetchRun


class ListedChange(Struct, frozen=True):
    """A change that the lab has accepted. It waits until the run has loaded its problem."""

    id: str
    state: Literal["waiting", "made", "refused"] = "waiting"
    note: str = ""  # why it was refused, or any warnings


class ListedRun(Struct):
    """A run in the queue."""

    name: str
    user: str
    state: QueueState = "queued"
    slots: int = 0
    evaluations: int = 0
    budget: int | None = None
    failures: int = 0
    front: int = 0
    seconds_left: float | None = None
    problem: str = ""
    submitted: float = 0.0  # seconds since the epoch
    loading: bool = False  # whether the lab is loading its problem just now
    note: str = ""  # why it has ended, or what holds it up
    failing: str = ""  # how many have failed, blamed or not, and one cause
    disagreements: list[str] = []  # each PC that gives other values, with both
    changes: list[ListedChange] = []  # the latest, in their order
    cut_off: str = ""  # how often its work has been ended for other runs, and the latest
    ended: float | None = None  # seconds since the epoch
    holdup: Holdup | None = None
    warnings: list[str] = []  # of what has gone wrong on its way
    odd_pcs: list[str] = []  # the names of those that have given other values


class ListedPc(Struct, frozen=True):
    """A PC that the lab has heard from."""

    name: str
    address: str
    state: Literal["working", "idle", "disagrees", "suspended", "turned away", "disconnected"]
    slots: int
    working: dict[str, int]  # the slots of each run
    notes: list[str]  # why it is not working, or not for some run
    self_checks: SelfChecks = ()
    # As a run's clients have it. Earlier versions know only the values of `state`.
    activity: str = ""
    since: float | None = None  # when that began, in seconds since the epoch
    lost: bool = False  # whether it has gone without saying so


class LabState(Message, frozen=True):
    """The queue and the PCs."""

    time: float
    runs: list[ListedRun]
    pcs: list[ListedPc]
    address: str = ""  # at which others reach it
    pid: int | None = None  # None once it has been closed
    downtimes: list[Downtime] = field(default_factory=list)


class Described(Message, frozen=True):
    """What a new submission under a name is compared with."""

    run: ListedRun | None = None  # None if the name is free
    header: bytes = b""  # as it was submitted, packed; empty if the run may be replaced
    issued: int = 0  # the ids that it has used
    format: int = 3  # of the lab's run folders; version 1.2 does not say
    time: float = 0.0  # by the lab's clock
    dashboard: str = ""  # the address on which the lab's page listens, if it has one
    secret: str = ""  # of the run's private link


class FolderPiece(Message, frozen=True):
    """A piece of a zip file of `size` bytes. The size is None while that is being packed."""

    size: int | None = None
    content: bytes = b""


class Accepted(Message, frozen=True):
    """It is done."""


class Declined(Message, frozen=True):
    """It is not done. The reason names a remedy."""

    reason: str


Answer: TypeAlias = LabState | Described | FolderPiece | Accepted | Declined
