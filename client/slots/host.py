"""What all the slots of one client share: a watchdog, a folder, and the PC's cores and memory."""

import math
import threading
import uuid
from dataclasses import dataclass
from pathlib import Path

from paretolab.common import caps
from paretolab.common.protocol.messages import SelfChecks
from paretolab.common.util import platform
from paretolab.common.util.scratch import Scratch

LOADS_PER_SLOT = 2


@dataclass(frozen=True)
class Loan:
    """What the PC's owner lends just now."""

    suspended_for: str = ""  # the reason, while nothing may run
    memory: float = math.inf  # bytes
    is_memory_chosen: bool = False  # by the owner; otherwise it is what happens to be free


@dataclass(frozen=True)
class PoolUse:
    """What one run's slots take of the PC."""

    orders: int = 0
    cores: int = 1  # for each order
    need: int = 0  # the bytes for each order
    processes: int = 0
    memory: int = 0  # the bytes that those hold
    latest_start: float = -math.inf  # of an order or a load
    loaded: int = 0  # processes
    loading: int = 0
    loading_briefly: int = 0  # those among them that can still be expected to end soon
    resident: int = 0  # the bytes of one that has loaded, once that is known
    promised: int = 0  # the bytes that they hold, or may take as they load or work
    awaited: int = 0  # the bytes that a further one needs, which must wait for them
    spare_since: float = math.inf  # the longest idle of those that the run can do without
    folders: tuple[Path, ...] = ()  # of the running evaluations


class SlotHost:
    """The slots' folders are removed and their processes ended however this process dies.

    Pools may live in threads of their own. `loan` and `self_checks` are replaced from outside.
    """

    def __init__(
        self, parent: Path | None, slots: int = caps.SLOTS, measures: bool = False
    ) -> None:
        """A host that `measures` has its pools watch their slots' memory."""
        self.slots = slots
        self.measures = measures
        self.loan = Loan()
        self.self_checks: SelfChecks = ()
        self.mark = uuid.uuid4().hex
        watchdog = platform.python_module("paretolab.client.slots.watchdog")
        self._scratch = Scratch(parent, [*watchdog, self.mark])
        self.folder = self._scratch.path
        self._noting = threading.Lock()
        self._uses: dict[object, PoolUse] = {}
        self.starting = threading.Lock()  # held from asking for room until its use is noted

    def note(self, pool: object, use: PoolUse | None) -> None:
        """Take what a pool uses now, or that it is closed."""
        if use:
            self._uses[pool] = use
        else:
            self._uses.pop(pool, None)
        with self._noting:
            self._scratch.remove_at_death(folder for each in self.uses for folder in each.folders)

    @property
    def uses(self) -> list[PoolUse]:
        """Those of all the pools."""
        return list(self._uses.copy().values())

    def has_room(self, cores: int, need: int) -> bool:
        """Whether one more such order may start. The server knows too, but may be behind."""
        uses = [use for use in self.uses if use.orders]
        has_cores = sum(use.orders * use.cores for use in uses) + cores <= self.slots
        has_memory = sum(use.orders * use.need for use in uses) + need <= self.loan.memory
        return not uses or (has_cores and has_memory)

    def has_room_to_load(self, need: int) -> bool:
        """Whether a slot that is needed may load a problem. One that is alone always may."""
        promised = sum(use.promised for use in self.uses)
        return not promised or promised + need <= self.loan.memory

    @property
    def spare_memory(self) -> float:
        """The bytes that no slot holds or waits for. Below 0, spare slots must end."""
        return self.loan.memory - sum(use.promised + use.awaited for use in self.uses)

    @property
    def is_busy_loading(self) -> bool:
        """Whether loads that are not needed yet should wait, as they compete for the cores."""
        return sum(use.loading_briefly for use in self.uses) >= LOADS_PER_SLOT * self.slots

    def guess_at_size(self) -> int:
        """The bytes to set aside for loading a problem of unknown size."""
        largest = max((use.resident for use in self.uses), default=0)
        return largest or (int(self.loan.memory) if self.loan.is_memory_chosen else 0)

    @property
    def lacks_memory(self) -> bool:
        """Whether the slots hold more than is lent."""
        return sum(use.memory for use in self.uses) > self.loan.memory

    def close(self) -> None:
        """End what is left of the slots, and remove their folders."""
        self._scratch.close()
