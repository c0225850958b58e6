"""The orders that a slot carries out, and its reports."""

from typing import TypeAlias

from msgspec import Struct

from paretolab.common.algorithms.task import Subpopulation, Survival, Task
from paretolab.common.problem.layouts import Layout
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Count, Reason
from paretolab.common.record import Evaluations
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Indices


class Setup(Struct, frozen=True):
    """What a slot needs for a whole run, apart from the problem's code."""

    spec: Spec
    settings: Settings


class Breed(Struct, frozen=True, eq=False, tag=True):
    """Propose each task's next designs. The server then hands out those it has not seen."""

    tasks: list[Task]


class Evaluate(Struct, frozen=True, eq=False, tag=True):
    """Evaluate these designs. With load cases, `ids` are numbers that also say in which."""

    ids: Indices
    X: Floats


class Evolve(Struct, frozen=True, eq=False, tag=True):
    """Breed and evaluate in one go: for evaluations that cost less than a message."""

    tasks: list[Task]


class Repair(Struct, frozen=True, eq=False, tag=True):
    """Repair these designs for the server. A remark says why any cannot be, or why none can."""

    X: Floats


class Survive(Struct, frozen=True, eq=False, tag=True):
    """Call the user's `survive` for the server."""

    survival: Survival


class TryAlgorithm(Struct, frozen=True, eq=False, tag=True):
    """See whether the methods of the user's algorithm work and are pure."""


Order: TypeAlias = Breed | Evaluate | Evolve | Repair | Survive | TryAlgorithm


class Proposal(Struct, frozen=True, eq=False):
    """The next designs of a task, the first of which has this id."""

    first_id: Count
    X: Floats


class BatchResult(Struct, frozen=True, eq=False):
    """Evaluations and, to spare the server the work, the group that survived them."""

    batch: Evaluations
    survivors: Subpopulation | None = None


class OrderResult(Struct, frozen=True, eq=False):
    """A slot's report on one order: what it has bred and evaluated, and how long that took."""

    seconds: float
    proposals: list[Proposal] = []
    outcomes: list[BatchResult] = []
    layouts: list[Layout] = []  # each in which a result has come in this slot
    remarks: list[Reason] = []  # for the user
    kept: list[Count] = []  # the rows that survive
    fault: Reason = ""  # of the user's algorithm, which ends the run
