"""Connects the scheduler to an engine, a clock and the disk."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable
from typing import Protocol

from msgspec.structs import replace

from paretolab.common.errors import ParetolabError, RunError
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population, join
from paretolab.common.protocol.messages import shorten
from paretolab.common.util.text import printable
from paretolab.server.clock import RunningClock
from paretolab.server.collector import Collector
from paretolab.server.interrupts import Interrupts
from paretolab.server.scheduling.events import Assign, Event, Notice, Tick
from paretolab.server.scheduling.scheduler import Scheduler
from paretolab.server.snapshot import SNAPSHOT, Observer, Snapshot
from paretolab.server.storage.kept_files import KeptFolder
from paretolab.server.storage.written_files import WrittenFolder
from paretolab.server.transport.engine import Engine

TICK_SECONDS = 0.1
# Results that took less than SLOW_SECONDS each are committed in groups.
SLOW_SECONDS = 0.01
GROUP_COMMIT_SECONDS = 0.5
CHECKPOINT_SECONDS = 1.0
SNAPSHOT_SECONDS = 0.25
COLLECT_SECONDS, REJOIN_SECONDS = 0.5, 3.0
_LOG = logging.getLogger("paretolab")


class Watcher(Protocol):
    """Shows a run as it goes."""

    def notice(self, notice: Notice) -> None:
        """Tell the user this once."""

    def update(self, snapshot: Snapshot) -> None:
        """Show how the run stands now."""


class Loop:
    """Passes an engine's events to the scheduler and its actions back, and saves the run."""

    def __init__(
        self,
        scheduler: Scheduler,
        engine: Engine,
        watcher: Watcher | None,
        clock: RunningClock,
        to_deadline: Callable[[], float] | None = None,
    ) -> None:
        """`to_deadline` gives the seconds for which a run with `until` may still evaluate."""
        self._now = clock.now
        self._to_deadline = to_deadline
        self._scheduler = scheduler
        self._engine = engine
        self._watcher = watcher
        self._source = scheduler.source
        self._store = scheduler.store
        self._observer = Observer(scheduler, is_alone=not engine.shares_pcs)
        self.written = WrittenFolder(self._store.folder)
        self.collector = None
        if self._source.spec.keep and self._store.folder:
            self.collector = Collector(
                KeptFolder(self._store, self._source.spec),
                engine,
                self._source.settings.noisy,
                self._source.reused.ids,
                scheduler.may_send_files,
            )
        self._collect_at = 0.0
        self._collected = -1
        self._ends_at_pause = False
        self.server_seconds = 0.0  # this process's processor time since work first went out
        self._committed = self._store.additions
        self._checkpointed = -1
        self._stored: Snapshot | None = None
        self._resting: Snapshot | None = None  # as far as it has to be kept up to date
        self._tick_at = self._commit_at = self._checkpoint_at = self._snapshot_at = 0.0

    def run(self, interrupts: Interrupts, warnings: Callable[[], list[str]] = list) -> None:
        """Returns, with everything saved, at the run's end, a recheck's or an interrupt.

        `warnings` is asked all the time whether it has anything new to tell the user.
        """
        self._source.note_time(self._store.counters.elapsed)
        self._note_deadline()
        started = time.thread_time()
        while not self._scheduler.is_over and not interrupts.requested:
            if not self._scheduler.timings.seconds:
                started = time.thread_time()
            for event in self._poll(interrupts):
                self._handle(event)
            now = self._now()
            if now >= self._tick_at and not interrupts.requested:
                self._tick_at = now + TICK_SECONDS
                self._handle(Tick())
                self.keep_written()
            if claims := self._scheduler.claims():
                self._engine.claim(claims)
            self._scheduler.notices.extend(Notice(text, "warning") for text in warnings())
            if self._ends_at_pause and self._scheduler.blame.pause:
                return
            self._keep(now)
            if self.collector and not self._scheduler.ledger.is_holding:
                self._collect(self.collector, now)
            self._scheduler.abort_policy.if_all_fail()
            if not self._engine.serves_a_lab:
                self._stop_if_pause_lasts(now)
        self.server_seconds = time.thread_time() - started
        self._scheduler.abort_policy.if_all_fail()
        self._keep_everything()

    def run_until_paused(self, interrupts: Interrupts) -> str:
        """As `run`, but a pause ends it too, unless it serves a lab. Then it returns the cause."""
        self._ends_at_pause = not self._engine.serves_a_lab
        self.run(interrupts)
        self._ends_at_pause = False
        pause = self._scheduler.blame.pause
        return pause.failure.reason if pause and not self._engine.serves_a_lab else ""

    def show(self, notice: Notice) -> None:
        """Tell the user something at once."""
        if self._watcher:
            self._watcher.notice(notice)
        else:
            is_urgent = notice.kind in ("warning", "advice", "failure")
            _LOG.log(logging.WARNING if is_urgent else logging.INFO, printable(notice.text))

    def keep_error(self, error: ParetolabError) -> None:
        """Store what stops the run, for those who look at it later."""
        last = self._observer.snapshot(self._now())
        self._store.put(SNAPSHOT, replace(last, error=shorten(str(error))))

    def keep_written(self, final: bool | None = None) -> None:
        """Store the files that functions have written. `final` is as for the engine."""
        for client, files in self._engine.written_files(final):
            self.written.add(client, files)

    def _collect(self, collector: Collector, now: float) -> None:
        if now >= self._collect_at and self._collected != self._store.counters.evaluations:
            self._collected = self._store.counters.evaluations
            collector.want(*self._designs_with_files())
            self._collect_at = self._again_after(now, COLLECT_SECONDS)
        collector.step(now)

    def _designs_with_files(self) -> tuple[Population, Population]:
        """Those whose files are wanted now, and those whose files may be wanted again."""
        if (chosen := self._source.designs_with_files()) is not None:
            return chosen, chosen
        held = self._source.archive
        archive = Archive(held.size, held.reserve, join([held.waiting, self._source.unmerged()]))
        return archive.front(), archive.peek()

    def collect_the_rest(self, front: Population, interrupts: Interrupts) -> None:
        """Once the run has ended. A server that was started again first waits for its PCs."""
        if not (collector := self.collector):
            return
        chosen = self._source.designs_with_files()
        wanted = front if chosen is None else chosen
        collector.want(wanted, wanted)
        until = self._now()
        if not collector.is_complete and self._engine.serves_a_lab and self._store.held_a_run:
            until += REJOIN_SECONDS
        with contextlib.suppress(RunError):  # the engine has lost its cluster
            collector.step(self._now())
            while (collector.is_busy or self._now() < until) and not interrupts.requested:
                if not self._engine.evaluates_here:
                    list(self._engine.poll(TICK_SECONDS))
                collector.step(self._now())
        self._store.commit()

    def _poll(self, interrupts: Interrupts) -> Iterable[Event]:
        try:
            interrupts.break_in = self._engine.evaluates_here
            events = self._engine.poll(TICK_SECONDS)
            interrupts.break_in = False
        except KeyboardInterrupt:
            interrupts.requested = True
            interrupts.break_in = False
            return []
        return events

    def _note_deadline(self) -> None:
        if self._to_deadline:
            self._source.stopping.note_deadline(self._to_deadline())

    def _handle(self, event: Event) -> None:
        self._note_deadline()
        started = self._now()
        for action in self._scheduler.handle(event, started):
            if isinstance(action, Assign):
                self._scheduler.timings.server += self._now() - started
            self._engine.perform(action)

    def _keep(self, now: float) -> None:
        source = self._source
        store = self._store
        counters = self._store.counters
        # A checkpoint of a search in rounds reflects only whole rounds.
        merged = source.spent - len(source.redo) if source.has_rounds else counters.evaluations
        # During a recheck the search may be built on results that do not hold.
        is_on_hold = self._scheduler.ledger.is_holding
        is_due = now >= self._checkpoint_at and self._checkpointed != merged
        if store.folder and is_due and not is_on_hold:
            self._checkpointed = merged
            store.put("checkpoint", source.checkpoint())
            self._checkpoint_at = self._again_after(now, CHECKPOINT_SECONDS)
        while self._scheduler.notices:
            self.show(self._scheduler.notices.popleft())
            self._resting = None  # there may be news that no snapshot holds
        snapshot = None
        if (self._watcher or store.folder) and now >= self._snapshot_at:
            snapshot = self._keep_snapshot(self._observer.snapshot(now))
            self._snapshot_at = self._again_after(now, SNAPSHOT_SECONDS)
        seconds = self._scheduler.sizer.seconds
        fresh = store.additions != self._committed
        if now >= self._commit_at or (fresh and (seconds is None or seconds >= SLOW_SECONDS)):
            counters.elapsed = source.stopping.elapsed
            counters.unblamed = self._scheduler.blame.unblamed()
            counters.ending = None
            if not is_on_hold:
                if self._scheduler.is_over and not self._scheduler.awaits_withdrawal:
                    counters.ending = source.stopping.ending(counters.failures)
                if self._scheduler.checker:
                    self._scheduler.checker.save()
                counters.issued = 0 if source.has_rounds else source.issued
            store.commit(to_disk=fresh and (seconds or 0) >= 1)
            if not is_on_hold:
                self._engine.acknowledge(self._scheduler.is_believed)
            self._committed = store.additions
            self._commit_at = now + GROUP_COMMIT_SECONDS
        if snapshot and self._watcher:  # only now, since it may read what the commit has updated
            shown_from = self._now()
            self._watcher.update(snapshot)
            self._snapshot_at = max(self._snapshot_at, self._again_after(shown_from, 0.0))

    def _keep_snapshot(self, snapshot: Snapshot) -> Snapshot:
        """Store it, and return the stored one. While a run waits for PCs, only a change counts."""
        resting = None
        if snapshot.waiting and self._engine.serves_a_lab:
            snapshot = replace(snapshot, is_resting=True)
            whole_minutes = (snapshot.seconds_left or 0) // 60
            resting = replace(snapshot, time=0.0, seconds_left=60 * whole_minutes)
            if self._stored and resting == self._resting:
                return self._stored
            self._commit_at = 0.0
        self._resting = resting
        self._stored = snapshot
        self._store.put(SNAPSHOT, snapshot)
        return snapshot

    def _keep_everything(self) -> None:
        self._checkpoint_at = self._snapshot_at = self._commit_at = 0.0
        self._resting = None
        self._keep(self._now())

    def _stop_if_pause_lasts(self, now: float) -> None:
        try:
            self._scheduler.abort_policy.if_pause_lasts(now)
        except RunError:
            self._keep_everything()
            raise

    def _again_after(self, started: float, seconds: float) -> float:
        """When to repeat a chore, so that it never takes more than a few percent of the time."""
        now = self._now()
        return now + max(seconds, 30 * (now - started))
