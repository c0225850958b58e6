"""What a run folder says about its run as a whole."""

from msgspec import Struct

from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Manifest
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats


class RunHeader(Struct, frozen=True, eq=False):
    """What a run is, and how it was last started."""

    run: str
    spec: Spec
    settings: Settings
    manifest: Manifest | None  # None if the function could not be pickled
    fingerprint: dict[str, str]  # the code's parts by name, to notice changes
    source: str  # PROBLEM as it was given, a file by its full path
    initial: Floats
    versions: dict[str, str]
    bind: str | None = None
    clients: int = 0
    reuse: tuple[str, ...] = ()  # where the reused evaluations came from
    announce: bool = True


class Counters(Struct):
    """How far a run has come. Reused evaluations are not counted."""

    evaluations: int = 0
    failures: int = 0
    issued: int = 0  # with --async, the ids handed out so far
    elapsed: float = 0.0
    ending: str | None = None
    units: dict[str, str] = {}  # in which the results came, by their names
