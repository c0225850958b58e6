"""Watches how much memory a run's slots take, and says how many evaluations fit."""

import math
import time
from collections.abc import Iterable

from paretolab.client.slots.host import Loan
from paretolab.client.slots.slot import Slot
from paretolab.common.protocol.messages import Capacity
from paretolab.common.util import process_tree
from paretolab.common.util.sizes import written_size

LOOK_SECONDS = 0.2  # the least between two measurements
LOOKING_SHARE = 0.01  # of the time, the most that measuring may take
# Under an owner's limit, evaluations of unknown size run singly until one has ended or is this old.
TRIAL_SECONDS = 30.0


class MemoryGauge:
    """Measures one run's slots. The problem may have `declared` the bytes for one evaluation."""

    def __init__(self, declared: int | None) -> None:
        self._declared = declared
        self.peak = 0  # of any one slot, with what it has started
        self.is_tried = False  # whether that has seen an evaluation
        self.resident = 0  # the most that a slot has held while it loaded or idled
        self._look_at = 0.0

    @property
    def need(self) -> int:
        """The bytes to set aside for one evaluation."""
        return max(self._declared or self.peak, self.resident)

    @property
    def is_declared(self) -> bool:
        """Whether the need is known before anything is measured."""
        return bool(self._declared)

    def note_shortage(self) -> None:
        """The PC has run out of memory, so a declaration below the peak is no longer believed."""
        if self._declared and self._declared < self.peak:
            self._declared = None
        self.is_tried = True

    def look(self, slots: Iterable[Slot], at_once: bool = False) -> None:
        """Measure the slots, if it is time to."""
        started = time.monotonic()
        if not at_once and started < self._look_at:
            return
        changed = [slot for slot in slots if not slot.is_idle or slot.has_worked]
        trees = process_tree.trees_of(slot.process.pid for slot in changed) if changed else {}
        for slot in changed:
            slot.memory, peak = process_tree.memory_of(trees[slot.process.pid])
            slot.has_worked = False
            if slot.ready:  # an installer of packages says nothing about evaluations
                self.peak = max(self.peak, peak)
            if not slot.ticket:
                self.resident = max(self.resident, slot.memory)
            if slot.ticket and slot.busy_seconds > TRIAL_SECONDS:
                self.is_tried = True
        now = time.monotonic()
        self._look_at = now + min(2.0, max(LOOK_SECONDS, (now - started) / LOOKING_SHARE))

    def capacity(self, loan: Loan, by_cores: int) -> Capacity:
        """How many evaluations may run at once, where the cores allow so many."""
        fitting = loan.memory / self.need if self.need else math.inf
        is_unknown = loan.is_memory_chosen and not (self._declared or self.is_tried)
        if is_unknown and by_cores > 1 and fitting >= 1:
            return Capacity(1, "measures the memory of one evaluation")
        if fitting >= by_cores:
            return Capacity(by_cores)
        sizes = f"an evaluation takes {written_size(self.need)}"
        if loan.is_memory_chosen:
            sizes += f", and it lends {written_size(loan.memory)}"
        elif not self._declared:  # one has run here already
            fitting = max(1, fitting)
        if fitting < 1:
            return Capacity(0, f"has too little memory: {sizes}")
        return Capacity(int(fitting), f"has memory for {int(fitting)} at once: {sizes}")
