"""Carries out orders: the client's half of the algorithm, and the evaluations."""

import time
from pathlib import Path

import numpy as np

from paretolab.client.slots.evaluator import Evaluator
from paretolab.common import limits
from paretolab.common.algorithms import make_algorithm
from paretolab.common.algorithms.task import Task
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.orders import (
    BatchResult,
    Breed,
    Evaluate,
    Order,
    OrderResult,
    Proposal,
    Setup,
    concatenate,
)

# A long task reports part-way, so that a lost PC costs little and the report fits in a message.
REPORT_SECONDS = 0.5
REPORT_BYTES = 8 * limits.MEGABYTE


class Worker:
    def __init__(self, problem: Problem, setup: Setup, folders: Path | None) -> None:
        self._spec = setup.spec
        self._algorithm = make_algorithm(setup.spec, setup.settings)
        self._evaluate = Evaluator(problem, setup.settings.delay, folders)

    def execute(self, order: Order) -> OrderResult:
        started = time.perf_counter()
        proposals, outcomes = [], []
        if isinstance(order, Evaluate):
            outcomes = [BatchResult(self._evaluate(order.ids, order.X))]
        elif isinstance(order, Breed):
            proposals = [
                Proposal(task.first_id + task.done, self._algorithm.next_designs(task))
                for task in order.tasks
            ]
        else:
            rows = REPORT_BYTES // self._spec.row_bytes // len(order.tasks)
            outcomes = [self._evolve(task, rows, started + REPORT_SECONDS) for task in order.tasks]
        return OrderResult(time.perf_counter() - started, proposals, outcomes)

    def _evolve(self, task: Task, most_rows: int, deadline: float) -> BatchResult:
        algorithm, batches = self._algorithm, []
        end = min(task.size, task.done + most_rows)
        while True:
            X = algorithm.next_designs(task)
            first = task.first_id + task.done
            batch = self._evaluate(np.arange(first, first + len(X)), X)
            batches.append(batch)
            # Whether a failure stands is for the server to say, so nothing is built on one.
            if batch.failures or not algorithm.survives_in_group:
                return BatchResult(concatenate(batches))
            task = algorithm.advance(task, self._spec.population(batch.ids, X, batch.F, batch.G))
            if task.done >= end or time.perf_counter() > deadline:
                return BatchResult(concatenate(batches), task.group)
