"""Carries out orders: the client's half of the algorithm, and the evaluations."""

import functools
import time
from typing import Any

import numpy as np

from paretolab.client.slots.evaluator import Evaluator
from paretolab.common import caps
from paretolab.common.algorithms import make_algorithm
from paretolab.common.algorithms.base import SearchMethod
from paretolab.common.algorithms.job import BreedingJob
from paretolab.common.algorithms.own.adapter import UsersMethod
from paretolab.common.algorithms.own.calls import AlgorithmFault
from paretolab.common.algorithms.own.purity import require_pure
from paretolab.common.algorithms.task import Task
from paretolab.common.errors import InputError
from paretolab.common.loading.own_algorithm import algorithm_of
from paretolab.common.protocol import orders
from paretolab.common.protocol.messages import shorten
from paretolab.common.record import Evaluations
from paretolab.common.util.arrays import Floats

# A long task reports part-way, so that a lost PC costs little and the report fits in a message.
REPORT_SECONDS = 0.5
REPORT_BYTES = 8 * caps.MEGABYTE
ROW_BYTES = 32  # beside the design and its values: its id, case, status and time


class Worker:
    """Breeds and evaluates for one slot."""

    def __init__(self, evaluator: Evaluator, setup: orders.Setup) -> None:
        self._evaluate = evaluator
        self._setup = setup
        self._own = algorithm_of(setup.settings)

    @functools.cached_property
    def _algorithm(self) -> SearchMethod[Any]:
        """Made for the first order to breed, since a study has no algorithm."""
        problem = self._evaluate.problem
        setup = self._setup
        algorithm = make_algorithm(setup.spec, setup.settings, problem.admissibility(), self._own)
        algorithm.as_evaluated = problem.as_evaluated
        return algorithm

    def execute(self, order: orders.Order) -> orders.OrderResult:
        """Carry out one order, and report on it."""
        if isinstance(order, orders.Repair):
            return self._repair(order.X)
        try:
            if isinstance(order, orders.Survive | orders.TryAlgorithm):
                return self._call_algorithm(order)
            return self._work(order)
        except AlgorithmFault as fault:
            if isinstance(fault.__cause__, ModuleNotFoundError):  # which other PCs may have
                raise fault.__cause__ from None
            return orders.OrderResult(0.0, fault=shorten(str(fault)))

    def _call_algorithm(self, order: orders.Survive | orders.TryAlgorithm) -> orders.OrderResult:
        algorithm = self._algorithm
        assert isinstance(algorithm, UsersMethod)
        if isinstance(order, orders.Survive):
            return orders.OrderResult(0.0, kept=algorithm.survivors_of(order.survival).tolist())
        require_pure(algorithm)
        return orders.OrderResult(0.0)

    def _work(self, order: orders.Breed | orders.Evaluate | orders.Evolve) -> orders.OrderResult:
        started = time.perf_counter()
        proposals = []
        outcomes = []
        self._evaluate.room = caps.ORDER_ARRAY_BYTES
        if isinstance(order, orders.Evaluate):
            outcomes = [orders.BatchResult(self._evaluate(order.ids, order.X))]
        elif isinstance(order, orders.Breed):
            proposals = [
                orders.Proposal(task.first_id + task.done, self._next_designs(task))
                for task in order.tasks
            ]
        else:
            share = REPORT_BYTES // len(order.tasks)
            tasks = (task for task in order.tasks if self._evaluate.room > 0)
            outcomes = [self._evolve(task, share, started + REPORT_SECONDS) for task in tasks]
        seconds = time.perf_counter() - started
        return orders.OrderResult(seconds, proposals, outcomes, [*self._evaluate.layouts.values()])

    def _repair(self, X: Floats) -> orders.OrderResult:
        try:
            designs, fault = self._evaluate.problem.repaired(X)
        except InputError as error:
            return orders.OrderResult(0.0, remarks=[shorten(str(error))])
        return orders.OrderResult(0.0, [orders.Proposal(0, designs)], remarks=[shorten(fault)])

    def _next_designs(self, task: Task) -> Floats:
        """Rounded here already, so that the server can recognise those that come out alike."""
        return self._evaluate.problem.as_evaluated(self._algorithm.next_designs(task))

    def _evolve(self, task: Task, most_bytes: int, deadline: float) -> orders.BatchResult:
        """Breed and evaluate the task's stages, until one fails or it is time to report."""
        if not self._algorithm.survives_in_group:  # so that it has one stage
            ids = np.arange(task.first_id, task.first_id + task.size)
            return orders.BatchResult(self._evaluate(ids, self._algorithm.next_designs(task)))
        job = BreedingJob(self._algorithm, task)
        batches = []
        size = 0
        while True:
            batch = self._evaluate(*job.ask())
            batches.append(batch)
            # Whether a failure stands is for the server to say, so nothing is built on one.
            # Nor is anything built on a stage that was left undone for lack of room.
            if batch.failures or self._evaluate.room <= 0:
                return orders.BatchResult(Evaluations.joined(batches))
            job.tell(batch)
            size += batch.X.nbytes + batch.values.nbytes + ROW_BYTES * len(batch)
            # Other names would widen the rows before it too, by more than `size` counts.
            is_full = size >= most_bytes or batch.names != batches[0].names
            if job.task.done >= task.size or is_full or time.perf_counter() > deadline:
                return orders.BatchResult(Evaluations.joined(batches), job.task.group)
