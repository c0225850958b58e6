"""What a run folder says about its run as a whole."""

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Manifest
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.server.search.inputs import Addition
from paretolab.server.storage.study import Study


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
    # Those parts of the fingerprint that changed while the run went on, as they were afterwards.
    fingerprint_at_end: dict[str, str] = {}
    reused_digest: str = ""  # of the evaluations that were offered for reuse
    anew: Floats | None = None  # the best designs among those whose reused results did not hold
    served_as: str = ""  # the id that clients know it by, once they have had to load it again
    changed_constants: dict[str, str] = {}  # for this run, as `--constant` would give them
    study: Study | None = None  # if its designs are not searched for
    additions: tuple[Addition, ...] = ()
    is_refocused: bool = False  # whether its focus has changed on the way
    hints: Population | None = None  # results of a cheaper or an earlier version of the problem
    hints_from: tuple[str, ...] = ()  # those sources that the user has named

    @property
    def given_designs(self) -> Floats:
        """The designs that are evaluated before any that the search chooses."""
        return self.initial if self.anew is None else np.vstack([self.initial, self.anew])

    @property
    def budget(self) -> int | None:
        """The most evaluations, or None if only time limits the run."""
        return self.settings.budget(len(self.given_designs))


class Counters(Struct):
    """How far a run has come. Reused evaluations are not counted."""

    evaluations: int = 0
    failures: int = 0
    issued: int = 0  # with --async, the ids handed out so far
    elapsed: float = 0.0
    ending: str | None = None
    units: dict[str, str] = {}  # in which the results came, by their names
