"""The saved state of a search, and the answer that can be read from it."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from paretolab.common.algorithms.task import State
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec

LEAST_VIOLATING = 10


class Checkpoint(Struct, frozen=True, eq=False):
    """Reflects the evaluations below `issued`, except the `pending` ones."""

    state: State
    reserve: Population
    waiting: Population
    started: bool = False  # whether the algorithm has taken over the first population
    round: int = 0
    issued: int = 0
    pending: tuple[int, ...] = ()
    census: bytes = b""
    sweeping: bool = False

    @classmethod
    def empty(cls, spec: Spec) -> "Checkpoint":
        return cls(State(spec.nobody()), spec.nobody(), spec.nobody())


@dataclass(frozen=True)
class Answer:
    front: Population
    population: Population
    least_violating: Population  # empty unless nothing is feasible


def answer(checkpoint: Checkpoint, unmerged: Population, archive_size: int) -> Answer:
    """`unmerged` are the evaluations that the checkpoint does not reflect yet."""
    unmerged = unmerged[np.argsort(unmerged.ids)]
    front = Archive(archive_size, checkpoint.reserve, join([checkpoint.waiting, unmerged])).front()
    population = checkpoint.state.population
    closest = front[:0]
    if not len(front):
        everyone = join([population, unmerged])
        everyone = everyone[np.unique(everyone.X, axis=0, return_index=True)[1]]
        everyone = everyone[~everyone.failed]
        closest = everyone[np.argsort(everyone.violation, kind="stable")[:LEAST_VIOLATING]]
    return Answer(front, population if len(population) else unmerged, closest)
