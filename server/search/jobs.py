"""A range of evaluation ids that is open, with the results that have come in for it."""

import numpy as np

from paretolab.common.algorithms.task import Task
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.orders import Batch
from paretolab.common.util.arrays import Floats, Indices


class Job:
    """Rows are bred a stage at a time; most tasks have a single stage.

    A job without a task evaluates designs that the server already has, such as the first ones.
    """

    def __init__(self, spec: Spec, first_id: int, size: int, task: Task | None) -> None:
        self.spec = spec
        self.first_id = first_id
        self.size = size
        self.task = task
        self.X = np.empty((size, len(spec.variables)))
        self.F = np.empty((size, len(spec.objectives)))
        self.G = np.empty((size, len(spec.constraints)))
        self.filled = np.zeros(size, dtype=bool)
        self.stage = slice(0, size)
        self.bred = False  # whether X holds the designs of the current stage

    @classmethod
    def of_task(cls, spec: Spec, task: Task) -> "Job":
        return cls(spec, task.first_id, task.size, task)

    @classmethod
    def of_designs(cls, spec: Spec, first_id: int, X: Floats) -> "Job":
        job = cls(spec, first_id, len(X), None)
        job.X[:] = X
        job.bred = True
        return job

    @property
    def next_id(self) -> int:
        """The first id of the current stage."""
        return self.first_id + int(self.stage.start)

    def waiting_ids(self) -> Indices:
        return self.next_id + np.flatnonzero(~self.filled[self.stage])

    def fill(self, batch: Batch) -> None:
        rows = batch.ids - self.first_id
        self.X[rows], self.F[rows], self.G[rows] = batch.X, batch.F, batch.G
        self.filled[rows] = True

    def children(self, rows: slice | Indices) -> Population:
        numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        ids = self.first_id + numbers
        return self.spec.population(ids, self.X[rows], self.F[rows], self.G[rows])
