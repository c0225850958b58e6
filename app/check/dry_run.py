"""Evaluates chosen designs as a client would: in a slot process, on a copy of the files."""

import contextlib
import itertools
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from paretolab.client.slots.pool import Load, SlotEvent, SlotPool
from paretolab.common.errors import RunError
from paretolab.common.pareto.population import join
from paretolab.common.protocol import codec, orders
from paretolab.common.protocol.bundle import Bundle, unpack_files
from paretolab.common.protocol.messages import Done, LoadFailed, Lost, Ticket, Welcome, Work
from paretolab.common.util.arrays import Floats

LEAST_LOAD_SECONDS = 60.0


class DryRun:
    def __init__(self, slots: SlotPool, setup: orders.Setup) -> None:
        self._slots, self._spec = slots, setup.spec
        self._load_seconds = LEAST_LOAD_SECONDS + (setup.settings.timeout or 0)
        self._ids = itertools.count()

    def evaluate(self, X: Floats) -> orders.Batch:
        """One order, and so one call if the function is vectorised."""
        ids = list(itertools.islice(self._ids, len(X)))
        order = codec.pack(orders.Evaluate(np.array(ids), X))
        self._slots.submit(Work(Ticket(ids[0], tuple(ids)), order))
        event = self.wait()
        if isinstance(event, Done):
            report: orders.OrderResult = codec.unpack(event.report, orders.OrderResult)
            return report.outcomes[0].batch
        assert isinstance(event, Lost) and event.kind != "cancelled"
        failures = [orders.Failure(id, event.kind, event.reason) for id in ids]
        rows = zip(X, failures, strict=True)
        return join(
            [orders.failed_batch(self._spec, x, failure, event.seconds) for x, failure in rows]
        )

    def wait(self) -> SlotEvent:
        """The slot's next word. It enforces the time limit of an evaluation, but not of loading."""
        deadline = time.monotonic() + self._load_seconds
        while time.monotonic() < deadline:
            for event in self._slots.wait():
                if isinstance(event, LoadFailed):
                    raise RunError(f"A client cannot run the problem: {event.reason}")
                return event
        raise RunError(
            f"A client did not load the problem within {self._load_seconds:g} s. "
            "Move slow work into the function, or give a longer --timeout."
        )


@contextlib.contextmanager
def open_dry_run(bundle: Bundle, setup: orders.Setup, evaluations: Path) -> Iterator[DryRun]:
    scratch = Path(tempfile.mkdtemp(prefix="paretolab-")).resolve()
    with contextlib.closing(SlotPool(1, scratch)) as slots:
        unpack_files(bundle.manifest, bundle.contents.__getitem__, scratch / "problem")
        name, timeout = setup.spec.name, setup.settings.timeout
        welcome = Welcome(uuid.uuid4().hex, name, bundle.manifest, codec.pack(setup), timeout)
        slots.load(Load(welcome, str(scratch / "problem"), str(evaluations)))
        dry_run = DryRun(slots, setup)
        dry_run.wait()
        yield dry_run
