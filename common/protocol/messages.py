"""The messages between server and client.

Orders and reports travel inside `Work` and `Done` as opaque bytes, so that the client's main
process passes them on without importing numpy.
"""

import posixpath
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from paretolab.common import caps

HEARTBEAT_SECONDS = 1.0
# Either side gives the other up after this much silence.
SILENCE_SECONDS = 8.0
PIECE_BYTES = caps.MEGABYTE // 4  # of a file. It is small, since results may wait behind it
LARGEST_PIECE_BYTES = caps.MEGABYTE  # for a PC that fetches the problem, and has no results yet
NOTE_CHARACTERS = 400

Name = Annotated[str, Meta(max_length=200)]
Reason = Annotated[str, Meta(max_length=caps.REASON_CHARACTERS)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}\Z")]
# A digest, or the random id of a lab's transfer. It is safe as a file's name.
FileId = Annotated[str, Meta(pattern=r"^[0-9a-f]{32,64}\Z")]


class Ticket(Struct, frozen=True):
    """Names one order. `ids` are the numbers of its evaluations, if the server chose them."""

    number: Count
    ids: tuple[Count, ...] = ()


class SelfCheck(Struct, frozen=True):
    """Whether something works on a PC, such as staying awake. If not, `note` has the remedy."""

    subject: Annotated[str, Meta(max_length=40)]
    works: bool
    note: Annotated[str, Meta(max_length=NOTE_CHARACTERS)] = ""


SelfChecks = Annotated[tuple[SelfCheck, ...], Meta(max_length=8)]


class Manifest(Struct, frozen=True):
    """How to load a problem: its kind, where to start, and its files by content hash."""

    kind: Literal["builtin", "file", "pickle"]
    entry: str = ""
    attribute: str = ""
    python: str = ""  # pickled functions load only in the Python version that made them
    files: dict[str, Digest] = {}
    folders: list[str] = []  # empty ones
    # The folders that modules are imported from, each by its full path on the server.
    import_roots: dict[str, str] = {}
    package: str = ""  # that the entry belongs to
    requires: list[str] = []  # packages; a relative `file:` URL starts at `home`
    requires_python: str = ""
    # New for each run that names a branch or a URL, which PCs then fetch again.
    fetch_id: str = ""

    @property
    def home(self) -> str:
        """The working folder. Modules from nearby folders may lie outside it."""
        return posixpath.dirname(self.entry)

    @property
    def runs_python(self) -> bool:
        """Whether loading the problem runs the user's Python code."""
        return self.kind != "builtin" and not self.entry.lower().endswith(".toml")


class Message(Struct, frozen=True, tag=True):
    """The base of every message. Its class's name travels with it."""


class Hello(Message, frozen=True):
    """Opens a session. A client that comes back says what it is still working on."""

    client: Name
    name: Name
    slots: Annotated[int, Meta(ge=1, le=caps.SLOTS)]
    version: Name
    run: Name = ""
    running: Annotated[tuple[Ticket, ...], Meta(max_length=caps.SLOTS)] = ()
    last_ticket: Count = 0
    lab_run: Name = ""  # in a lab, the key of the run that the session is for


class Capacity(Message, frozen=True):
    """How many evaluations the client takes at once from now on, and why that is not all.

    A suspended client gives up its orders. When it wakes, it names those that it has `resumed`.
    """

    evaluations: Annotated[int, Meta(ge=0, le=caps.SLOTS)]
    why: Name = ""
    is_suspended: bool = False
    resumed: Annotated[tuple[Ticket, ...], Meta(max_length=caps.SLOTS)] = ()
    self_checks: SelfChecks = ()


class PcReport(Message, frozen=True):
    """What a PC tells a lab every second, on a connection apart from its sessions."""

    client: Name
    name: Name
    version: Name
    slots: Annotated[int, Meta(ge=1, le=caps.SLOTS)]
    memory: Count  # the bytes that it lends
    suspended_for: Name = ""
    # By the runs' keys: the orders that it is working on, and the bytes that one needs.
    busy: Annotated[dict[Name, Count], Meta(max_length=caps.OPEN_RUNS)] = {}
    needs: Annotated[dict[Name, Count], Meta(max_length=caps.OPEN_RUNS)] = {}
    # By the same: the slots that have the run's problem loaded, at work or not.
    loaded: Annotated[dict[Name, Count], Meta(max_length=caps.OPEN_RUNS)] = {}
    self_checks: SelfChecks = ()


class Heartbeat(Message, frozen=True):
    """The client is still there."""


class PieceRequest(Message, frozen=True):
    """A client asks for a piece of a problem's file, or the server for one of kept files."""

    id: FileId
    offset: Count
    length: Annotated[int, Meta(ge=1, le=LARGEST_PIECE_BYTES)] = PIECE_BYTES
    received: Count = 0  # of all the problem's files, to show a client's progress


class Piece(Message, frozen=True):
    """A piece of a file of `size` bytes. A PC that lacks the file answers with an empty one."""

    id: FileId
    size: Count
    offset: Count
    content: bytes


class Loading(Message, frozen=True):
    """The client has the files, and is installing the problem's packages or loading it."""


class Ready(Message, frozen=True):
    """The client has loaded the problem, with this version of numpy."""

    numpy: Name = ""


class LoadFailed(Message, frozen=True):
    """This client cannot run the problem."""

    reason: Reason


class Done(Message, frozen=True):
    """The client has carried out an order, and this is its packed report."""

    ticket: Ticket
    report: bytes


class Lost(Message, frozen=True):
    """An order ended without a report."""

    ticket: Ticket
    kind: Literal["crash", "timeout", "killed", "cancelled"]
    reason: Reason = ""
    seconds: Annotated[float, Meta(ge=0, le=1e9)] = 0.0


class Written(Message, frozen=True):
    """Files that the function wrote in one slot's working folder."""

    slot: Name
    files: Annotated[dict[Name, bytes], Meta(max_length=caps.WRITTEN_FILES)]
    left_out: Annotated[list[Name], Meta(max_length=caps.WRITTEN_FILES)] = []


class Collected(Message, frozen=True):
    """Everything that `Collect` asked for has been sent."""


class Goodbye(Message, frozen=True):
    """The client is leaving."""


class Welcome(Message, frozen=True):
    """The server admits the client, and says what run it has."""

    run: Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]
    title: str
    manifest: Manifest
    setup: bytes
    timeout: float | None
    size: Count = 0  # of the manifest's files
    cores: Annotated[int, Meta(ge=1)] = 1
    memory: Count | None = None  # the bytes that one evaluation needs, if the problem says
    breeding_timeout: float | None = None  # for any order other than to evaluate


class LabRuns(Message, frozen=True):
    """This server is a lab, and a PC is to have a session for each of the runs with these keys."""

    keys: Annotated[list[Name], Meta(max_length=caps.RUNNING_RUNS)]
    # By those keys: the slots that this PC is to load, or to keep loaded.
    to_keep: Annotated[dict[Name, Count], Meta(max_length=caps.RUNNING_RUNS)] = {}


class Ack(Message, frozen=True):
    """The server's heartbeat. The session's first `stored` results are safe on its disk."""

    stored: Count


class Work(Message, frozen=True):
    """A packed order for one of the client's slots."""

    ticket: Ticket
    order: bytes


class Cancel(Message, frozen=True):
    """The order with this number is no longer needed."""

    number: Count


class Collect(Message, frozen=True):
    """Send what the function has written. If `final`, no more work will come."""

    final: bool


class Rejoin(Message, frozen=True):
    """The server does not know this session."""


class Refused(Message, frozen=True):
    """The server does not admit the client."""

    reason: str
    is_for_version: bool = False


class Finished(Message, frozen=True):
    """The run is over."""

    more: bool = False  # another run of the same study follows


FromClient: TypeAlias = (
    Hello
    | Capacity
    | PcReport
    | Heartbeat
    | PieceRequest
    | Piece
    | Loading
    | Ready
    | LoadFailed
    | Done
    | Lost
    | Written
    | Collected
    | Goodbye
)
FromServer: TypeAlias = (
    Welcome
    | LabRuns
    | Ack
    | PieceRequest
    | Piece
    | Work
    | Cancel
    | Collect
    | Rejoin
    | Refused
    | Finished
)


def shorten(reason: str) -> str:
    """Text that fits in a message. The middle goes: a traceback's cause is at its end."""
    reason = reason.encode("utf-8", "replace").decode()
    if len(reason) <= caps.REASON_CHARACTERS:
        return reason
    return reason[:500] + "\n...\n" + reason[505 - caps.REASON_CHARACTERS :]
