"""Calls the user's function and turns whatever goes wrong into a recorded failure."""

import contextlib
import errno
import math
import os
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from paretolab.client.kept_files import KeptFiles, matching
from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.slots.process_state import ProcessState
from paretolab.client.slots.result_table import ResultTable
from paretolab.common.builtin_problems import Builtin
from paretolab.common.errors import FOLDER_KEPT, EvaluationFailed, FailureKind, WrongReturn
from paretolab.common.loading.loader import users_frames
from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.context import Call
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.layouts import Layout, shortened
from paretolab.common.problem.outputs import Returned
from paretolab.common.record import Evaluations, key_of
from paretolab.common.settings import Settings
from paretolab.common.util import disk
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.files import disk_is_full

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT)


class Evaluator:
    """Evaluates designs in this process, and reports each one's numbers, status and time."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        folders: EvaluationFolders | None = None,
        around_each: contextlib.AbstractContextManager[None] | None = None,
        restores_process: bool = True,
    ) -> None:
        """`restores_process` undoes what a call changes in the process, such as its folder."""
        settings = settings or Settings()
        self.problem = problem
        self._numbering = Numbering.of(problem.spec)
        self._delay = settings.delay
        self._noisy = settings.noisy
        self._folders = folders or EvaluationFolders(None)
        self._around_each = around_each or contextlib.nullcontext()
        self._state = None
        if restores_process and not isinstance(problem, Builtin):
            self._state = ProcessState(problem.function)
        # Each that has been seen, by all its fields but the design.
        self.layouts: dict[tuple[str, str | None, str, int], Layout] = {}
        # The bytes of arrays after which it leaves the remaining rows undone. They use it up.
        self.room = math.inf

    def __call__(self, ids: Indices, X: Floats) -> Evaluations:
        """Evaluate the rows that have `room`, and give them in the order in which that was done.

        `ids` are the evaluations' numbers. Only a missing package is raised: it is the PC's fault.
        """
        X = self.problem.as_evaluated(X)
        if not self._numbering.cases:
            return self._in_case(0, ids, X)
        cases = ids % self._numbering.calls
        parts = [
            self._in_case(case, ids[cases == case], X[cases == case])
            for case in dict.fromkeys(cases.tolist())
            if self.room > 0
        ]
        return Evaluations.joined(parts)

    def _in_case(self, case: int, ids: Indices, X: Floats) -> Evaluations:
        spec = self.problem.spec.call_specs[case]
        table = ResultTable(spec, ids, X)
        calls: dict[int, Call] = {}  # by their first rows
        size = len(ids) if spec.vectorized else 1
        if self._state:
            self._state.save()
        done = 0
        for first in range(0, len(ids), size):
            if self.room <= 0:
                break
            rows = slice(0, size) if spec.vectorized else first
            call = self._new_call(int(ids[first]))
            calls[first] = call
            started = time.perf_counter()
            try:
                if self._delay:
                    time.sleep(self._delay * size)
                returned = self._call(X[rows], call)
                table.fill(rows, returned)
                done += self._take_room(returned) if returned.arrays else size
            except ModuleNotFoundError:
                raise
            except (Exception, SystemExit) as error:
                if size > 1 and not isinstance(error, WrongReturn):
                    # One design spoilt the call; find it, and keep its neighbours.
                    self._keep_folder(call)
                    singly = (self(ids[[n]], X[[n]]) for n in range(size) if self.room > 0)
                    return Evaluations.joined([*singly])
                of_pc = getattr(error, "errno", 0) in _DISK_ERRORS or _is_disk_full(call)
                kind, reason = _diagnose(error, of_pc)
                reason = self._keep_folder(call) + reason
                for row in range(first, first + size):
                    table.fail(row, kind, reason, of_pc)
                done += size
            table.seconds[rows] = (time.perf_counter() - started) / size
        for row, reason in table.unexplained_failures():
            folder = self._keep_folder(calls.get(row, calls[0])) if row < done else ""
            table.fail(row, "nan", folder + reason)
        if done < len(ids):
            return table.evaluations()[:done]
        if any(call.attachment for call in calls.values()):
            attachments = tuple(call.attachment for call in calls.values())
            return replace(table.evaluations(), attachments=attachments)
        return table.evaluations()

    def _take_room(self, returned: Returned) -> int:
        """How many of a call's designs there is room for. That is at least one."""
        count = 0
        for arrays in returned.arrays:
            if self.room > 0:
                self.room -= sum(each.size for each in arrays.values())
                count += 1
        return count

    def _new_call(self, number: int) -> Call:
        id, case = self._numbering.split(number)
        start_folder = self._state.folder if self._state else None

        def make_folder() -> Path:
            return self._folders.make(self._numbering.label(number))

        return Call(id, make_folder, start_folder, self._folders.keeps_all, case)

    def _call(self, designs: Floats, call: Call) -> Returned:
        spec = self.problem.spec.call_specs[call.case]
        try:
            keep_files = None
            if spec.keep and self._folders.kept_files:
                keep_files = self._keeper(self._folders.kept_files, designs, call)
            with self._around_each:
                returned = self.problem.call_function(designs, call, keep_files)
        except KeyboardInterrupt:
            if call.own_folder:
                disk.remove(call.own_folder)
            raise
        finally:
            if call.own_folder:
                self._folders.announce(None)
            if self._state:
                self._state.restore(call.moved_to)
        if (call.units or call.places) and not returned.has_failed(spec):
            self._note_layouts(call)
        return returned

    def _note_layouts(self, call: Call) -> None:
        for name in call.units | call.places:
            form = (name, call.units.get(name), shortened(call.places.get(name, "")), call.case)
            if form not in self.layouts:
                design = self._numbering.label(self._numbering.numbers(call.id)[call.case])
                self.layouts[form] = Layout(*form, design)

    def _keeper(self, kept: KeptFiles, design: Floats, call: Call) -> Callable[[Returned], None]:
        """A function that stores a feasible design's `keep` files, once the call has returned.

        They are in the evaluation's folder, or were just written in the working folder.
        """
        spec = self.problem.spec.call_specs[call.case]
        home = Path(call.start_folder or self.problem.start_folder or Path.cwd())
        before = matching(home, spec.keep)

        def keep(returned: Returned) -> None:
            F, G, _ = spec.split(returned.results)
            is_feasible = np.isfinite(F).all() and (spec.excess(G) <= 0).all()
            if not (is_feasible or spec.keeps_all_files):
                return
            folder = call.own_folder
            paths = [*matching(folder, spec.keep)] if folder else []
            if not folder or not paths:
                folder = home
                after = matching(home, spec.keep)
                paths = [path for path in after if after[path] != before.get(path)]
            kept.put(key_of(design, call.id, self._noisy, call.case), folder, paths)

        return keep

    def _keep_folder(self, call: Call) -> str:
        """The line that says where a failure's folder is, if it has one and that is kept."""
        folder, call.own_folder = call.own_folder, None
        if folder and self._folders.keep_failed(folder):
            return f"{FOLDER_KEPT}{folder}\n"
        return ""


def _is_disk_full(call: Call) -> bool:
    """Whether the call's disk is full. A solver that cannot write fails in words of its own."""
    return disk_is_full(call.own_folder or Path())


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
