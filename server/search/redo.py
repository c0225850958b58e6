"""Failed evaluations that the user has asked to have done again."""

from typing import Any

from paretolab.common.algorithms.base import Algorithm
from paretolab.common.algorithms.job import Job
from paretolab.common.util.arrays import Floats


class Redo:
    """They keep their ids, and the search waits until all of them are back."""

    def __init__(self, designs: list[tuple[int, Floats]]) -> None:
        self._designs = dict(designs)
        self._are_issued = False

    def __len__(self) -> int:
        return len(self._designs)

    def issue(self, algorithm: Algorithm[Any]) -> list[Job]:
        """A job for each, the first time that it is asked."""
        if self._are_issued:
            return []
        self._are_issued = True
        return [Job(algorithm, id, design[None]) for id, design in self._designs.items()]

    def finish(self, id: int) -> None:
        """Note that this one is back."""
        del self._designs[id]

    def waiting(self) -> list[tuple[int, Floats]]:
        """The ids and designs that are not back, for a checkpoint."""
        return list(self._designs.items())
