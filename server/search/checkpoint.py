"""The saved state of a search, and the designs that can be read from it."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from paretolab.common.algorithms.task import AlgorithmState
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats

LEAST_VIOLATING = 10


class Checkpoint(Struct, frozen=True, eq=False):
    """Reflects the evaluations below `issued`, except the `pending` ones and those to `redo`."""

    state: AlgorithmState
    reserve: Population
    waiting: Population
    started: bool = False  # whether the algorithm has taken over the first population
    round: int = 0
    issued: int = 0
    pending: tuple[int, ...] = ()
    enumeration: bytes = b""  # which designs of a small space have been evaluated
    enumerating: bool = False  # whether the rest are being listed, and no longer bred
    redo: list[tuple[int, Floats]] = []  # failed evaluations that are to be done again
    history: Population | None = None  # for the surrogate
    paced: Settings | None = None  # once the first evaluations' times have completed them
    # During a guided opening the first population, and for a while after it the opening's own.
    set_aside: Population | None = None

    @property
    def open_ids(self) -> list[int]:
        """The ids below `issued` that it does not reflect."""
        return [*self.pending, *(id for id, _ in self.redo)]

    @classmethod
    def empty(cls, spec: Spec) -> "Checkpoint":
        """The checkpoint of a search that has not begun."""
        return cls(
            AlgorithmState(spec.empty_population()),
            spec.empty_population(),
            spec.empty_population(),
        )


@dataclass(frozen=True)
class FinalDesigns:
    """The designs that a run gives its user."""

    front: Population
    population: Population
    least_violating: Population  # empty unless nothing is feasible


def final_designs(checkpoint: Checkpoint, unmerged: Population, archive_size: int) -> FinalDesigns:
    """`unmerged` are the evaluations that the checkpoint does not reflect yet."""
    unmerged = unmerged[np.argsort(unmerged.ids)]
    front = Archive(archive_size, checkpoint.reserve, join([checkpoint.waiting, unmerged])).front()
    population = checkpoint.state.population
    closest = front[:0]
    if not len(front):
        everyone = join([population, checkpoint.set_aside or front[:0], unmerged])
        everyone = everyone[np.unique(everyone.X, axis=0, return_index=True)[1]]
        everyone = everyone[np.isfinite(everyone.violation)]  # neither failed nor withdrawn
        closest = everyone[np.argsort(everyone.violation, kind="stable")[:LEAST_VIOLATING]]
    return FinalDesigns(front, population if len(population) else unmerged, closest)
