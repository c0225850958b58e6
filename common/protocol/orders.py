"""The orders that a slot carries out, and its reports."""

from typing import TypeAlias

import numpy as np
from msgspec import Struct

from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.errors import FailureKind
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import Count, Reason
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


class Batch(Struct, frozen=True, eq=False):
    """Finished evaluations. `F` is minimised; a failed row has infinite `F` and `G`."""

    ids: Indices
    X: Floats
    F: Floats
    G: Floats
    seconds: Floats
    failures: tuple[Failure, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Batch":
        ids = self.ids[rows]
        kept = set(ids.tolist()) if self.failures else set()
        failures = tuple(failure for failure in self.failures if failure.id in kept)
        return Batch(ids, self.X[rows], self.F[rows], self.G[rows], self.seconds[rows], failures)

    @property
    def failed(self) -> Mask:
        return np.isinf(self.F[:, 0])


def concatenate(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch(
        np.concatenate([batch.ids for batch in batches]),
        np.concatenate([batch.X for batch in batches]),
        np.concatenate([batch.F for batch in batches]),
        np.concatenate([batch.G for batch in batches]),
        np.concatenate([batch.seconds for batch in batches]),
        tuple(failure for batch in batches for failure in batch.failures),
    )


def failed_batch(spec: Spec, design: Floats, failure: Failure, seconds: float) -> Batch:
    F, G = (np.full((1, len(names)), np.inf) for names in (spec.objectives, spec.constraints))
    return Batch(np.array([failure.id]), design[None], F, G, np.array([seconds]), (failure,))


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
