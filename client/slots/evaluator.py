"""Calls the user's function and turns whatever goes wrong into a recorded failure."""

import os
import time
import traceback
from pathlib import Path

import numpy as np

from paretolab.client.loading.loader import users_frames
from paretolab.common.errors import EvaluationFailed, FailureKind, WrongReturn
from paretolab.common.pareto.population import join
from paretolab.common.problem.context import Evaluation
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.messages import shorten
from paretolab.common.protocol.orders import Batch, Failure
from paretolab.common.util.arrays import Floats, Indices


class Evaluator:
    def __init__(self, problem: Problem, delay: float, folders: Path | None) -> None:
        self._problem, self._spec = problem, problem.spec
        self._delay, self._folders = delay, folders

    def __call__(self, ids: Indices, X: Floats) -> Batch:
        """Results for all the designs. Only a missing package is raised: it is the PC's fault."""
        count, spec = len(ids), self._spec
        F, G = np.empty((count, len(spec.objectives))), np.empty((count, len(spec.constraints)))
        seconds = np.empty(count)
        failures: dict[int, Failure] = {}
        calls: dict[int, Evaluation] = {}
        for first in [0] if spec.vectorized else range(count):
            rows = slice(0, count) if spec.vectorized else first
            size = count if spec.vectorized else 1
            call = calls[first] = Evaluation(int(ids[first]), self._folders)
            started = time.perf_counter()
            try:
                if self._delay:
                    time.sleep(self._delay * size)
                F[rows], G[rows] = self._problem._call(X[rows], call)
            except ModuleNotFoundError:
                raise
            except (Exception, SystemExit) as error:
                if size > 1 and not isinstance(error, WrongReturn):
                    # One design spoilt the call; find it, and keep its neighbours.
                    return join([self(ids[[row]], X[[row]]) for row in range(count)])
                for row in range(first, first + size):
                    failures[row] = _failure(ids[row], *_diagnose(error), call)
                F[rows] = G[rows] = np.inf
            seconds[rows] = (time.perf_counter() - started) / size
        if not (np.isfinite(F).all() and np.isfinite(G).all()):
            values = np.hstack([F, G])
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
                if row not in failures:
                    reason = self._name_non_finite(values[row])
                    failures[row] = _failure(ids[row], "nan", reason, calls.get(row, calls[0]))
        F *= spec.signs
        if failures:
            F[list(failures)] = G[list(failures)] = np.inf
        return Batch(ids, X, F, G, seconds, tuple(failures.values()))

    def _name_non_finite(self, values: Floats) -> str:
        named = zip(self._spec.names[len(self._spec.variables) :], values, strict=True)
        bad = [f"{name} = {value}" for name, value in named if not np.isfinite(value)]
        return f"The function returned {', '.join(bad)}."


def _diagnose(error: BaseException) -> tuple[FailureKind, str]:
    if isinstance(error, WrongReturn):
        return "return", str(error)
    if isinstance(error, EvaluationFailed):
        return error.kind, str(error)
    lines = traceback.format_list(users_frames(error)) + traceback.format_exception_only(error)
    # On a client the problem's files are in a temporary folder, whose path would only confuse.
    text = "".join(lines).replace(f'File "{Path.cwd()}{os.sep}', 'File "')
    return "exception", f"Traceback (most recent call last):\n{text}".rstrip()


def _failure(id: int, kind: FailureKind, reason: str, call: Evaluation) -> Failure:
    if call._folder:
        reason = f"Its folder is kept: {call._folder}\n{reason}"
    return Failure(int(id), kind, shorten(reason))
