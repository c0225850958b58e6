"""Evaluates chosen designs as a client would: in a slot process, on a copy of the files."""

import contextlib
import itertools
import math
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from paretolab.client.slots.host import SlotHost
from paretolab.client.slots.messages import Load
from paretolab.client.slots.pool import SlotEvent, SlotPool
from paretolab.common.algorithms.own.calls import AlgorithmFault, fault_of
from paretolab.common.algorithms.task import Survival
from paretolab.common.errors import InputError, RunError
from paretolab.common.packages.installer import INSTALL_SECONDS
from paretolab.common.packages.requirements import lacking
from paretolab.common.problem.case_records import Numbering, design_record
from paretolab.common.problem.layouts import Layout, require_same_layout
from paretolab.common.protocol import codec, orders
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Done, LoadFailed, Lost, Ticket, Work
from paretolab.common.record import Evaluations, Failure
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.transport.engine import RunDescription

LEAST_LOAD_SECONDS = 60.0


class DryRun:
    """One slot that has loaded the problem, and takes one order at a time."""

    def __init__(
        self, slots: SlotPool, setup: orders.Setup, evaluations: Path, first_id: int
    ) -> None:
        self._slots = slots
        self._spec = setup.spec
        self._algorithm = setup.settings.algorithm
        self._numbering = Numbering.of(setup.spec)
        self._load_seconds = LEAST_LOAD_SECONDS + (setup.settings.timeout or 0)
        self._ids = itertools.count(first_id)
        self._evaluations = evaluations
        self._has_timeout = bool(setup.settings.timeout)
        self._units: dict[str, str] = {}
        self._layouts: dict[str, Layout] = {}

    def evaluate(self, X: Floats) -> Evaluations:
        """The designs' records. Each case is one order, and so one call if it is vectorised."""
        ids = list(itertools.islice(self._ids, len(X)))
        spec = self._spec
        if not spec.cases:
            return self._evaluate(ids, X)
        rows: dict[int, dict[int, Evaluations]] = {id: {} for id in ids}
        for case in range(spec.calls):
            batch = self._evaluate([self._numbering.numbers(id)[case] for id in ids], X)
            for row, id in enumerate(ids):
                rows[id][case] = batch[row : row + 1]
            if batch.failed.all():
                break
        return Evaluations.joined([design_record(spec, id, rows[id]) for id in ids])

    def _evaluate(self, ids: list[int], X: Floats) -> Evaluations:
        order = codec.pack(orders.Evaluate(np.array(ids), X))
        self._slots.submit(Work(Ticket(ids[0], tuple(ids)), order))
        event = self.wait()
        if isinstance(event, Done):
            report: orders.OrderResult = codec.unpack(event.report, orders.OrderResult)
            for layout in report.layouts:
                require_same_layout(layout, self._units, self._layouts)
            batch = report.outcomes[0].batch
            if (done := len(batch)) < len(ids):  # its arrays have filled the report
                return Evaluations.joined([batch, self._evaluate(ids[done:], X[done:])])
            return batch
        assert isinstance(event, Lost) and event.kind != "cancelled"
        failed = [
            Evaluations.of_failure(design, Failure(id, event.kind, event.reason), event.seconds)
            for id, design in zip(ids, X, strict=True)
        ]
        return Evaluations.joined(failed)

    def repair(self, X: Floats) -> tuple[Floats, str]:
        """What `Problem.repaired` gives in the slot."""
        self._slots.submit(Work(Ticket(next(self._ids)), codec.pack(orders.Repair(X))))
        event = self.wait()
        if isinstance(event, Lost):
            raise RunError(
                f"The problem's `repair` has ended its process. {event.reason} Mend the function, "
                "and start the run again."
            )
        assert isinstance(event, Done)
        report: orders.OrderResult = codec.unpack(event.report, orders.OrderResult)
        if not report.proposals:
            raise InputError(report.remarks[0])
        return report.proposals[0].X, report.remarks[0]

    def survive(self, survival: Survival) -> Indices:
        """The rows that the user's algorithm keeps."""
        return np.array(self._call_algorithm(orders.Survive(survival), "`survive`").kept)

    def try_algorithm(self) -> None:
        """Raise `AlgorithmFault` unless the methods of the user's algorithm work and are pure."""
        self._call_algorithm(orders.TryAlgorithm(), "`breed` or `survive`")

    def _call_algorithm(self, order: orders.Order, method: str) -> orders.OrderResult:
        self._slots.submit(Work(Ticket(next(self._ids)), codec.pack(order)))
        event = self.wait(math.inf)  # the pool limits its time
        if isinstance(event, Lost):
            raise fault_of(f"{method} of {self._algorithm}", f"has not returned. {event.reason}")
        assert isinstance(event, Done)
        report: orders.OrderResult = codec.unpack(event.report, orders.OrderResult)
        if report.fault:
            raise AlgorithmFault(report.fault)
        return report

    def peak_memory(self) -> int:
        """The most bytes that the slot has been seen to take, with what it has started."""
        return self._slots.peak_memory()

    def written(self) -> list[str]:
        """The names of the files that the function has written in its working folder."""
        return [
            name for each in self._slots.written_files() for name in (*each.files, *each.left_out)
        ]

    def folders(self, id: int) -> list[Path]:
        """Where a design's evaluations have their folders, if they have made any."""
        return [self._evaluations / self._numbering.label(n) for n in self._numbering.numbers(id)]

    def files(self, id: int) -> list[tuple[Path, Path]]:
        """The files in a design's folders and in the working folder, as (folder, file)."""
        own = [(f, path) for f in self.folders(id) for path in f.rglob("*") if path.is_file()]
        return [*self._slots.written_paths(), *own]

    def wait(self, extra_seconds: float = 0) -> SlotEvent:
        """The slot's next event. The pool limits an evaluation's time, and this that of loading."""
        deadline = time.monotonic() + self._load_seconds + extra_seconds
        while time.monotonic() < deadline or (self._slots.ready and not self._has_timeout):
            for event in self._slots.wait():
                if isinstance(event, LoadFailed):
                    raise RunError(f"A client cannot run the problem: {event.reason}")
                return event
        raise RunError(
            f"A client did not load the problem within {self._load_seconds:g} s. "
            "Move slow work into the function, or give a longer --timeout."
        )


@contextlib.contextmanager
def open_dry_run(
    bundle: Bundle, setup: orders.Setup, evaluations: Path, first_id: int = 0, measures: bool = True
) -> Iterator[DryRun]:
    """Start a slot and load the problem in it. Every evaluation's folder stays in `evaluations`.

    Unless it `measures` the slot's memory, an order takes some milliseconds less.
    """
    with (
        contextlib.closing(SlotHost(None, measures=measures)) as host,
        contextlib.closing(SlotPool(1, host)) as slots,
    ):
        files = host.folder / "files"
        bundle.store_in(files)
        welcome = RunDescription(uuid.uuid4().hex, setup, bundle).welcome()
        slots.load(Load(welcome, str(files), str(evaluations), keep_folders=True))
        dry_run = DryRun(slots, setup, evaluations, first_id)
        has_wheels = any(name.endswith(".whl") for name in bundle.manifest.files)
        dry_run.wait(INSTALL_SECONDS if has_wheels or lacking(bundle.manifest.requires) else 0)
        yield dry_run
