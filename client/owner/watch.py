"""Applies the owner's rules to the slots: suspends them, wakes them, and frees their memory."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable, Iterator

import psutil

from paretolab.client.owner import logins, pause, priority, self_checks
from paretolab.client.owner.awake import SleepInhibitor
from paretolab.client.owner.rules import LendingPolicy, Observation, OwnersRules
from paretolab.client.slots.host import Loan, SlotHost
from paretolab.common.util import platform, process_tree
from paretolab.common.util.decisions import LOG

LOOK_SECONDS = 1.0
LENT_SHARE = 0.9  # of the memory that others leave
# Suspended evaluations are handed back at once if less than this share of the memory is free.
SHORT_SHARE = 0.1
CHECK_SECONDS = 60.0  # between its self-checks
AWAKE_SECONDS = 60.0  # after the last evaluation, since the next may come at any moment


class OwnerWatch:
    """Applies the rules every second, from a thread of its own that no session can delay."""

    def __init__(self, rules: OwnersRules, host: SlotHost, say: Callable[[str], None]) -> None:
        self._rules = rules
        self._host = host
        self._say = say
        self._policy = LendingPolicy(rules, psutil.cpu_count() or 1)
        self._load = OthersLoad(host.mark) if rules.when_idle else None
        self._suspended: set[psutil.Process] = set()
        self._hand_back_at = math.inf
        self._busy_at = -math.inf
        self._closing = threading.Event()
        self._looking = threading.Lock()
        self._inhibitor = SleepInhibitor()
        self._check_at = -math.inf
        if rules.when_idle:
            say(f"Use is judged by others' load, and this PC tells {logins.what_is_told()}.")
            time.sleep(LOOK_SECONDS)  # to measure the load
        self._look()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)
        self._thread.start()
        # In a thread of its own, since the system may make it wait.
        lowering = (host, self._closing)
        threading.Thread(target=priority.keep_sessions_low, args=lowering, daemon=True).start()

    def _keep_looking(self) -> None:
        while not self._closing.wait(LOOK_SECONDS):
            if self._looking.acquire(blocking=False):
                try:
                    self._look()
                    self._keep_awake()
                except (psutil.Error, OSError) as error:  # the next look may well work
                    LOG.debug("Cannot look at this PC: %s", error)
                finally:
                    self._looking.release()
            else:
                self._inhibitor.hold(False)
        self._inhibitor.hold(False)

    def _keep_awake(self) -> None:
        is_computing = time.monotonic() < self._busy_at + AWAKE_SECONDS
        self._inhibitor.hold(is_computing and not self._host.loan.suspended_for)

    @contextlib.contextmanager
    def set_aside(self) -> Iterator[None]:
        """Stop looking for a while, in which this client has no slots."""
        with self._looking:
            yield

    def _look(self) -> None:
        host = self._host
        memory = psutil.virtual_memory()
        reason = self._policy.reason(self._observe())
        earlier = host.loan.suspended_for
        if earlier and not reason:
            self._wake()
            self._say("This PC is lent again.")
        ours = sum(use.memory for use in host.uses)
        unused = LENT_SHARE * min(memory.available + ours, platform.memory_cap())
        host.loan = Loan(reason, self._rules.memory or unused, self._rules.memory is not None)
        if reason and not earlier:
            self._hand_back_at = time.monotonic() + self._rules.hand_back
        if reason:
            self._suspend(is_memory_short=memory.available < SHORT_SHARE * memory.total)
        elif any(use.orders for use in host.uses):
            self._busy_at = time.monotonic()
        if reason and reason != earlier:
            self._say(f"Suspended, since {reason}.")
        self._check_self()

    def _check_self(self) -> None:
        if time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + CHECK_SECONDS
            self._checks = [logins.check(), self_checks.check_priority()]
            self._checks += self_checks.check_service()
        self._host.self_checks = (self._inhibitor.check, *self._checks)

    def _observe(self) -> Observation:
        if not self._load:
            return Observation(time.time(), pause.paused_until())
        return Observation(time.time(), pause.paused_until(), logins.logins(), self._load.cores())

    def _suspend(self, is_memory_short: bool) -> None:
        """Called again at every look, to catch processes that the slots were just starting."""
        host = self._host
        if not any(use.processes for use in host.uses) and not self._suspended:
            return
        if is_memory_short or time.monotonic() >= self._hand_back_at:
            if any(use.orders for use in host.uses):
                self._say("The suspended evaluations are handed back, and their memory is free.")
            process_tree.end_marked(host.mark)
            self._suspended.clear()
            return
        for process in process_tree.marked(host.mark):
            if process not in self._suspended:  # Windows counts how often
                self._suspended.add(process)
                with contextlib.suppress(psutil.Error):
                    process.suspend()

    def _wake(self) -> None:
        while self._suspended:
            with contextlib.suppress(psutil.Error):
                self._suspended.pop().resume()

    def close(self) -> None:
        """Stop looking, and let the PC sleep."""
        self._closing.set()
        self._thread.join()


class OthersLoad:
    """The processor time of all programs but this client and its slots, which have `mark`."""

    def __init__(self, mark: str) -> None:
        self._mark = mark
        self._seconds: dict[psutil.Process, float] = {}
        self._is_ours: dict[psutil.Process, bool] = {}
        self._looked_at = time.monotonic()
        self.cores()

    def cores(self) -> float:
        """The cores that they have kept busy since the last call."""
        before, self._seconds = self._seconds, {}
        known, self._is_ours = self._is_ours, {}
        own_id = os.getpid()
        own_tree = {process.pid for process in process_tree.trees_of([own_id])[own_id]}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                is_ours = known.get(process)
                if is_ours is None:
                    is_ours = process.pid in own_tree or self._is_ours_otherwise(process)
                self._is_ours[process] = is_ours
                if not is_ours:
                    self._seconds[process] = sum(process.cpu_times()[:2])
        used = sum(seconds - before.get(each, 0.0) for each, seconds in self._seconds.items())
        since, self._looked_at = self._looked_at, time.monotonic()
        return used / max(1e-3, self._looked_at - since)

    def _is_ours_otherwise(self, process: psutil.Process) -> bool:
        """The kernel's own threads work for whoever asks, and so for the slots too."""
        return platform.is_kernels(process) or process_tree.has_mark(process, self._mark)
