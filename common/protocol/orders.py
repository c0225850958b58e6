"""The orders that a slot carries out, and its reports."""

from typing import TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.errors import FailureKind
from paretolab.common.pareto.population import Evaluations
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Count, Name, Reason
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Indices, Mask


class Setup(Struct, frozen=True):
    """What a slot needs for a whole run, apart from the problem's code."""

    spec: Spec
    settings: Settings


class Breed(Struct, frozen=True, eq=False, tag=True):
    """Propose each task's next designs. The server then hands out those it has not seen."""

    tasks: list[Task]


class Evaluate(Struct, frozen=True, eq=False, tag=True):
    ids: Indices
    X: Floats


class Evolve(Struct, frozen=True, eq=False, tag=True):
    """Breed and evaluate in one go: for evaluations that cost less than a message."""

    tasks: list[Task]


Order: TypeAlias = Breed | Evaluate | Evolve


class Failure(Struct, frozen=True):
    id: Count
    kind: FailureKind
    reason: Reason
    of_pc: bool = False  # its cause is plainly the PC's, such as a full disk


class Batch(Evaluations, frozen=True, eq=False):
    """Evaluations as a slot reports them."""

    seconds: Floats
    failures: tuple[Failure, ...] = ()

    def __getitem__(self, rows: Indices | Mask | slice) -> "Batch":
        kept = set(self.ids[rows].tolist()) if self.failures else set()
        failures = tuple(failure for failure in self.failures if failure.id in kept)
        return replace(Batch(*[array[rows] for array in astuple(self)[:-1]]), failures=failures)


def failed_batch(spec: Spec, design: Floats, failure: Failure, seconds: float) -> Batch:
    row = spec.blank(1)
    row.ids[0], row.X[0], row.F[0], row.G[0] = failure.id, design, np.inf, np.inf
    return Batch(*row.arrays, np.array([seconds]), (failure,))


class Proposal(Struct, frozen=True, eq=False):
    """The next designs of a task, the first of which has this id."""

    first_id: Count
    X: Floats


class BatchResult(Struct, frozen=True, eq=False):
    """Evaluations and, to spare the server the work, the group that survived them."""

    batch: Batch
    survivors: Subpopulation | None = None


class OrderResult(Struct, frozen=True, eq=False):
    seconds: float
    proposals: list[Proposal] = []
    outcomes: list[BatchResult] = []
    units: list[tuple[str, Name]] = []  # each result's name with each unit in which it came
    remarks: list[Reason] = []  # for the user
