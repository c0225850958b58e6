"""What a run folder says about its run as a whole."""

import hashlib
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.pareto.population import Population
from paretolab.common.problem.layouts import Layout
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Manifest
from paretolab.common.settings import Settings, Termination
from paretolab.common.util.arrays import Floats
from paretolab.server.search.generations import Generations
from paretolab.server.search.inputs import Addition
from paretolab.server.storage.study import StudyDefinition, Subject


class RunCode(Struct, frozen=True, eq=False):
    """The code that evaluates a run's designs."""

    origin: str = ""  # PROBLEM as it was given, a file by its full path; empty for an object
    manifest: Manifest | None = None  # None if the function could not be pickled
    changed_constants: dict[str, str] = {}  # for this run, as `--constant` would give them
    fingerprint: dict[str, str] = {}  # the code's parts by name, to notice changes
    served_as: str = ""  # the id that clients know it by, once they have had to load it again


class Placement(Struct, frozen=True):
    """Where a run was last started, so that `resume` can do the same."""

    bind: str | None = None
    clients: int = 0
    announce: bool = True


class DataOrigin(Struct, frozen=True):
    """What an option that carries data has brought, to tell whether a command brings the same."""

    sources: tuple[str, ...]  # by name, where they have one
    count: int
    digest: str  # empty if it is not known

    @classmethod
    def of_designs(cls, X: Floats, sources: Sequence[str] = ()) -> "DataOrigin":
        """For rows of numbers."""
        return cls(tuple(sources), len(X), hashlib.sha256(comparable(X).tobytes()).hexdigest())

    @classmethod
    def of_results(cls, spec: Spec, designs: Population, sources: Sequence[str]) -> "DataOrigin":
        """For evaluated designs. Failures do not count."""
        designs = designs[~designs.failed]
        return cls.of_designs(np.hstack([designs.X, spec.results_of(designs)]), sources)


def comparable(numbers: Floats) -> Floats:
    """The numbers without -0.0 and NaN, so that equal rows have equal bytes."""
    return np.where(np.isnan(numbers), np.inf, numbers + 0.0)


class RunData(Struct, frozen=True, eq=False):
    """The designs and results that a run was given. Reused ones lie among its evaluations."""

    initial: Floats
    origins: dict[str, DataOrigin] = {}  # by the names of the options that were given
    anew: Floats | None = None  # the best designs among those whose reused results did not hold
    additions: tuple[Addition, ...] = ()
    hints: Population | None = None  # results of a cheaper or an earlier version of the problem
    subject: Subject | None = None  # of a study

    @property
    def given_designs(self) -> Floats:
        """The designs that are evaluated before any that the search chooses."""
        return self.initial if self.anew is None else np.vstack([self.initial, self.anew])


class RunHeader(Struct, frozen=True, eq=False):
    """What a run is, and how it was last started."""

    run: str
    spec: Spec
    settings: Settings  # complete, with the stopping rules and the focus that hold now
    given: Settings  # as the user first gave them, without the defaults
    versions: dict[str, str]
    data: RunData
    code: RunCode = RunCode()
    placement: Placement = Placement()
    study: StudyDefinition | None = None  # if its designs are not searched for
    is_refocused: bool = False  # whether its focus has changed on the way

    @property
    def budget(self) -> int | None:
        """The most evaluations, or None if only time limits the run."""
        return self.settings.budget(len(self.data.given_designs))

    @property
    def has_front(self) -> bool:
        """Whether the non-dominated designs mean anything."""
        return self.study is None or self.study.has_front

    def with_stop(self, stop: Termination) -> "RunHeader":
        """The same run under other stopping rules."""
        return replace(self, settings=replace(self.settings, stop=stop))

    def with_code(self, **changes: object) -> "RunHeader":
        """The same run, with these fields of its code changed."""
        return replace(self, code=replace(self.code, **changes))

    def with_data(self, **changes: object) -> "RunHeader":
        """The same run, with these fields of its data changed."""
        return replace(self, data=replace(self.data, **changes))


class UnblamedFailures(Struct, frozen=True):
    """How many designs have failed and wait for a verdict, and where and why the first did."""

    count: int
    client: str
    kind: str
    reason: str


class CutOffWork(Struct, frozen=True):
    """The orders and loads that a shared lab has cut off, since other runs waited."""

    count: int
    latest: str

    def __str__(self) -> str:
        return f"cut off {self.count:,} time(s) for other runs, last {self.latest}"

    def warning(self) -> str:
        """The same with its remedy, for the run's log and summary."""
        return (
            f"This run was {self}. That costs no budget, and what is only slow gets longer tries. "
            "If it hangs, mend the cause, or give the run a --timeout for its evaluations."
        )


class Counters(Struct):
    """How far a run has come. Reused evaluations are not counted."""

    evaluations: int = 0
    failures: int = 0
    issued: int = 0  # with --async, the ids handed out so far
    elapsed: float = 0.0
    ending: str | None = None
    units: dict[str, str] = {}  # in which the results came, by their names
    layouts: dict[str, Layout] = {}  # the first of each result in each load case
    layouts_of: str = ""  # the `evaluated_with` of those
    unblamed: UnblamedFailures | None = None  # these are not among the evaluations
    generations: Generations | None = None  # earlier formats and an `Optimizer` record none
    cut_off: CutOffWork | None = None
