"""Calls the user's function and turns whatever goes wrong into a recorded failure."""

import contextlib
import errno
import os
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import numpy as np

from paretolab.client.kept_files import KeptFiles, matching
from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.slots.process_state import ProcessState
from paretolab.common.builtin_problems import Builtin
from paretolab.common.errors import FOLDER_KEPT, EvaluationFailed, FailureKind, WrongReturn
from paretolab.common.loading.loader import users_frames
from paretolab.common.pareto.population import join
from paretolab.common.problem.context import Evaluation
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.kept import key_of
from paretolab.common.protocol.messages import shorten
from paretolab.common.protocol.orders import Batch, Failure
from paretolab.common.settings import Settings
from paretolab.common.util import disk
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.files import disk_is_full

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT)


class Evaluator:
    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        folders: EvaluationFolders | None = None,
        around_each: contextlib.AbstractContextManager[None] | None = None,
    ) -> None:
        settings = settings or Settings()
        self.problem, self._spec = problem, problem.spec
        self._delay, self._noisy = settings.delay, settings.noisy
        self._folders = folders or EvaluationFolders(None)
        self._around_each = around_each or contextlib.nullcontext()
        self._state = None if isinstance(problem, Builtin) else ProcessState(problem.function)
        self.units: dict[tuple[str, str], None] = {}  # each result's name with each unit seen

    def __call__(self, ids: Indices, X: Floats) -> Batch:
        """Results for all the designs. Only a missing package is raised: it is the PC's fault."""
        count, spec, X = len(ids), self._spec, self.problem._as_evaluated(X)
        _, _, F, G = spec.blank(count).arrays
        seconds = np.empty(count)
        failures: dict[int, Failure] = {}
        calls: dict[int, Evaluation] = {}
        if self._state:
            self._state.save()
        for first in [0] if spec.vectorized else range(count):
            rows = slice(0, count) if spec.vectorized else first
            size = count if spec.vectorized else 1
            call = calls[first] = Evaluation(int(ids[first]), self._folders.make)
            started = time.perf_counter()
            try:
                if self._delay:
                    time.sleep(self._delay * size)
                F[rows], G[rows] = self._call(X[rows], call)
            except ModuleNotFoundError:
                raise
            except (Exception, SystemExit) as error:
                if size > 1 and not isinstance(error, WrongReturn):
                    # One design spoilt the call; find it, and keep its neighbours.
                    self._keep_folder(call)
                    return join([self(ids[[row]], X[[row]]) for row in range(count)])
                of_pc = getattr(error, "errno", 0) in _DISK_ERRORS or _is_disk_full(call)
                kind, reason = _diagnose(error, of_pc)
                reason = shorten(self._keep_folder(call) + reason)
                for row in range(first, first + size):
                    failures[row] = Failure(int(ids[row]), kind, reason, of_pc)
                F[rows] = G[rows] = np.inf
            seconds[rows] = (time.perf_counter() - started) / size
        if not (np.isfinite(F).all() and np.isfinite(G).all()):
            values = np.hstack([F, G])
            for row in np.flatnonzero(~spec.usable(F, G)).tolist():
                if row not in failures:
                    kept = self._keep_folder(calls.get(row, calls[0]))
                    reason = kept + self._name_non_finite(values[row])
                    failures[row] = Failure(int(ids[row]), "nan", shorten(reason))
            F[np.isinf(F).any(axis=1)] = np.inf * spec.signs
            G[~np.isfinite(G)] = np.nan
        F *= spec.signs
        if failures:
            F[list(failures)] = G[list(failures)] = np.inf
        return Batch(ids, X, F, G, seconds, tuple(failures.values()))

    def _call(self, designs: Floats, call: Evaluation) -> tuple[Floats, Floats]:
        try:
            call._start_in = self._state.folder if self._state else None
            call._keeps_folder = self._folders.keeps_all
            if self._spec.keep and self._folders.kept_files:
                call._on_result = self._keeper(self._folders.kept_files, designs, call)
            with self._around_each:
                F, G = self.problem._call(designs, call)
        except KeyboardInterrupt:
            if call._folder:
                disk.remove(call._folder)
            raise
        finally:
            if call._folder:
                self._folders.announce(None)
            if self._state:
                self._state.restore(call._moved_to)
        if call._units and self._spec.usable(F, G).all():
            self.units |= dict.fromkeys(call._units.items())
        return F, G

    def _keeper(
        self, kept: KeptFiles, design: Floats, call: Evaluation
    ) -> Callable[[Floats, Floats], None]:
        """The files are in the evaluation's folder, or were just written in the working folder."""
        spec, home = self._spec, Path(call._start_in or self.problem._start_in or Path.cwd())
        before = matching(home, spec.keep)

        def keep(F: Floats, G: Floats) -> None:
            if not (np.isfinite(F).all() and (spec.excess(G) <= 0).all()):
                return
            if not (folder := call._folder) or not (paths := [*matching(folder, spec.keep)]):
                after = matching(folder := home, spec.keep)
                paths = [path for path in after if after[path] != before.get(path)]
            kept.put(key_of(design, call.id, self._noisy), folder, paths)

        return keep

    def _keep_folder(self, call: Evaluation) -> str:
        """The line that says where a failure's folder is, if it has one and that is kept."""
        folder, call._folder = call._folder, None
        return f"{FOLDER_KEPT}{folder}\n" if folder and self._folders.keep_failed(folder) else ""

    def _name_non_finite(self, values: Floats) -> str:
        named = zip(self._spec.result_names, values, strict=True)
        bad = [f"{name} = {value}" for name, value in named if not np.isfinite(value)]
        return f"The function returned {', '.join(bad)}."


def _is_disk_full(call: Evaluation) -> bool:
    """A solver that cannot write fails in words of its own."""
    return disk_is_full(call._folder or Path())


def _diagnose(error: BaseException, disk_full: bool) -> tuple[FailureKind, str]:
    if disk_full:
        return "exception", f"No space left on this PC's disk. Free some. ({error})"
    if isinstance(error, WrongReturn):
        return "return", str(error)
    if isinstance(error, EvaluationFailed):
        return error.kind, str(error)
    lines = traceback.format_list(users_frames(error)) + traceback.format_exception_only(error)
    # Each slot has the problem's files in a folder of its own, whose path would only confuse.
    text = "".join(lines).replace(f"{Path.cwd()}{os.sep}", "")
    return "exception", f"Traceback (most recent call last):\n{text}".rstrip()
