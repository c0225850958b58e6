"""An open run from start to end: its engine, its checks and its result."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from paretolab.analysis.trust import VERDICTS, verdicts_of
from paretolab.client import kept_files
from paretolab.common.errors import InputError, ParetolabError, RunError
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Setup
from paretolab.common.util import disk
from paretolab.common.util.text import cause_of
from paretolab.formatting import title_of
from paretolab.io import csv_writer
from paretolab.io.export import ALL_DESIGNS, write_table
from paretolab.request import OutsideAlgorithm
from paretolab.result import Result, make_result
from paretolab.reuse.pending_recheck import PendingRecheck
from paretolab.run.deadline import Deadline
from paretolab.run.design_source import design_source_for
from paretolab.run.inspection import Inspection
from paretolab.run.pc_checks import commit_withdrawal, open_findings
from paretolab.server.clock import RunningClock
from paretolab.server.interrupts import Interrupts
from paretolab.server.loop import Loop, Watcher
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.events import Notice, NoticeKind
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.recheck import Recheck
from paretolab.server.scheduling.scheduler import Scheduler, Timings
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.search.job_source import DesignSource
from paretolab.server.search.search import Search
from paretolab.server.storage.run_header import Placement, RunCode, RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.written_files import WrittenFolder
from paretolab.server.transport.engine import Engine, RunDescription
from paretolab.sources.fingerprint import identity_of
from paretolab.sources.resolve import Source

Callback = Callable[[Result], object]
RECHECKS = "rechecks"  # the key in the store of how many the run has begun
IDS_PER_RECHECK = 1000


@dataclass
class AfterRound:
    """Shows the user's callback the result so far.

    An error in the callback interrupts the run, and is raised once everything is saved.
    """

    callback: Callback
    result_so_far: Callable[[], Result]
    interrupts: Interrupts
    error: BaseException | None = None

    def __call__(self) -> bool:
        if self.error:
            return False
        result = self.result_so_far()
        try:
            return bool(self.callback(result))
        except BaseException as error:
            self.error = error
            self.interrupts.requested = True
            return False


class StartedOver(Exception):
    """The run has dropped results that it could not believe. Execute it again."""


@dataclass
class Run:
    """A run that is open: its problem, its store, and its search or study."""

    source: Source
    store: Store
    header: RunHeader
    design_source: DesignSource
    present_code: RunCode  # that of `source`, which the header gets only once it is believed
    pending_recheck: PendingRecheck | None
    generator: OutsideAlgorithm | None = None
    inspects: bool = True  # whether it looks for variables without effect, to warn of them

    def __post_init__(self) -> None:
        self.warnings = list(self.source.problem.loading_warnings)
        self.verdicts = verdicts_of(self.store)
        if self.header.spec.keep and not self.store.folder:
            self.warnings.append("No files are kept, as the run has no folder. Give it an `out`.")

    @property
    def evaluation_folders(self) -> Path | None:
        """Where evaluations on this machine get their folders, if the run has a folder."""
        return self.store.folder.resolve() / "evaluations" if self.store.folder else None

    @property
    def has_work(self) -> bool:
        """Whether anything is left to evaluate, if only for the last checks."""
        has_ended = self.design_source.stop_reason and self.store.counters.ending
        return bool(self.pending_recheck or not has_ended)

    def note_placement(self, placement: Placement) -> None:
        """Remember where the run was started, so that `resume` can do the same."""
        self.header = replace(self.header, placement=placement)
        self.store.put("header", self.header)

    def execute(
        self,
        engine: Engine,
        quorum: ClientQuorum,
        watcher: Watcher | None = None,
        callback: Callback | None = None,
    ) -> "RunOutcome":
        """Run until the end or an interrupt, and write the front. The engine stays open."""
        designs = self.design_source
        recheck = self._recheck()
        description = self._description(engine)
        with Interrupts() as interrupts, RunningClock() as clock:
            after_round = inspection = None
            # A study's designs may well differ in little, and so say little about the problem.
            if isinstance(designs, Search):
                if self.inspects:
                    inspection = Inspection(self.source.problem, designs, self.store)
                if callback:
                    after_round = AfterRound(callback, self._result_so_far, interrupts)
                    designs.call_after_rounds(after_round)
            evaluated_with = identity_of(self.present_code.fingerprint)
            ledger = Ledger(designs, self.store, evaluated_with, recheck)
            findings = None
            if self.has_work and self.header.settings.checks_pcs and not engine.is_one_pc:
                findings = open_findings(self.store, self.header, self.present_code)
            scheduler = Scheduler(ledger, quorum, engine.shares_pcs, findings)
            until = designs.settings.stop.until
            seconds_of_work = None if until is None else Deadline(until, self.store).seconds_of_work
            loop = Loop(scheduler, engine, watcher, clock, seconds_of_work)
            engine.start(description)
            with self._saving_on_error(loop, engine):
                if recheck and self._passes(recheck, loop, interrupts):
                    scheduler.end_recheck()
                if self.has_work and not self.pending_recheck:
                    designs.begin()
                loop.run(interrupts, inspection.so_far if inspection else list)
                if findings and findings.to_withdraw:
                    self._withdraw(findings, loop)
                if not self.has_work:
                    designs.finish()
            found = self._write_front()
            self._collect_files(found, loop, interrupts)
            if not self.has_work:
                engine.finish()
            no_effect = inspection.at_end(found.front) if inspection else []
        if after_round and after_round.error:
            raise after_round.error
        return RunOutcome(
            self._result(found),
            scheduler.timings,
            loop.server_seconds,
            scheduler.sizer.seconds,
            loop.written,
            interrupts.requested,
            no_effect,
        )

    def _withdraw(self, findings: Findings, loop: Loop) -> None:
        """Start the run again, without the results that are no longer believed."""
        store = self.store
        header, ids = commit_withdrawal(store, self.header, self.design_source, findings, loop)
        if header is not self.header:
            self.header = header
            self.present_code = header.code
        reused = store.reused(self.header.spec)
        problem = self.source.problem
        self.design_source = design_source_for(problem, self.header, reused, self.generator, store)
        if self.generator and ids:
            raise RunError(
                "The generator has been told results that are now withdrawn, and cannot forget "
                "them. Run the script again: a new generator gets only those that stand."
            )
        raise StartedOver

    def _description(self, engine: Engine) -> RunDescription:
        spec = self.design_source.spec
        # A withdrawal may take the run back into its opening, so the slots stay ready for that.
        settings = (
            self.header.settings if self.header.settings.opening else self.design_source.settings
        )
        return RunDescription(
            self.present_code.served_as or self.header.run,
            Setup(spec, settings),
            Bundle(Manifest("builtin")) if engine.evaluates_here else self.source.bundle,
            title_of(spec.name, self.header.code.origin),
        )

    @contextlib.contextmanager
    def _saving_on_error(self, loop: Loop, engine: Engine) -> Iterator[None]:
        try:
            yield
        except ParetolabError as error:
            if self.pending_recheck:
                self.pending_recheck.abandon()
            else:
                loop.keep_error(error)
            self.store.commit()
            self._write_front()
            loop.keep_written(final=True)
            engine.finish()
            raise

    def _recheck(self) -> Recheck | None:
        if not self.pending_recheck:
            return None
        designs = self.design_source
        # A client may still hold an earlier recheck's result, which must not answer this one.
        earlier = self.store.get(RECHECKS, int) or 0
        self.store.put(RECHECKS, earlier + 1)
        end_of_ids = max(designs.issued, self.store.end_of_ids) + earlier * IDS_PER_RECHECK
        samples = self.pending_recheck.samples
        return Recheck(designs.spec, samples, designs.settings.noisy, end_of_ids, self.store.arrays)

    def _passes(self, recheck: Recheck, loop: Loop, interrupts: Interrupts) -> bool:
        """Run a recheck, and act on it. False if it is interrupted."""
        assert self.pending_recheck
        cause = loop.run_until_paused(interrupts)
        if recheck.is_decided:
            self._settle(recheck, loop)
        elif cause:
            raise InputError(
                f"Every evaluation now fails, also of designs that have worked ({cause_of(cause)})"
                ". Nothing was added to the run. Mend the cause, and start it again."
            )
        elif not interrupts.requested:
            if self.pending_recheck.guards_only_additions:  # so it ends with what it has
                self.pending_recheck = None
                raise StartedOver
            raise RunError(
                "The time was up before the stored results had been checked, so "
                "nothing was added to the run. Start it again with a later --until."
            )
        return recheck.is_decided

    def _settle(self, recheck: Recheck, loop: Loop) -> None:
        """It raises if the run is refused, or if its search must start over."""
        assert self.pending_recheck
        store = self.store
        ruling = self.pending_recheck.settle(recheck, self.header)
        self.pending_recheck = None
        if loop.collector:  # reused results have brought their files
            loop.collector.kept.reload()
        self.header = ruling.header
        self.present_code = ruling.header.code
        self.verdicts = [*self.verdicts, *ruling.verdicts]
        store.put("header", self.header)
        store.put(VERDICTS, self.verdicts)
        if ruling.starts_over:
            reused = store.reused(self.header.spec)
            problem = self.source.problem
            self.design_source = design_source_for(problem, self.header, reused, self.generator)
        store.put("checkpoint", self.design_source.checkpoint())
        store.commit(to_disk=True)
        for verdict in ruling.verdicts:
            kind: NoticeKind = "warning" if verdict.discards_results else "progress"
            loop.show(Notice(verdict.describe(), kind))
        if ruling.starts_over:
            raise StartedOver

    def _result(self, found: FinalDesigns) -> Result:
        domains = [*self.source.problem.variables.values()]
        return make_result(self.store, self.header, found, domains)

    def _result_so_far(self) -> Result:
        stopping = self.design_source.stopping
        counters = self.store.counters
        counters.elapsed = stopping.elapsed
        counters.ending = stopping.ending(counters.failures)
        self.store.commit()
        return self._result(self.design_source.final_designs())

    def _collect_files(self, found: FinalDesigns, loop: Loop, interrupts: Interrupts) -> None:
        spec = self.design_source.spec
        if self.has_work:
            loop.keep_written(final=False)
            return
        loop.collect_the_rest(found.front, interrupts)
        loop.keep_written(final=True)
        # Clients on this machine still hold those of the designs that did not stay on the front.
        if (folder := self.evaluation_folders) and spec.keep and not interrupts.requested:
            disk.remove(folder / kept_files.FOLDER)
            with contextlib.suppress(OSError):
                folder.rmdir()

    def _write_front(self) -> FinalDesigns:
        if self.pending_recheck:  # the search may hold reused results that are yet to be believed
            saved = (
                self.store.checkpoint() if self.store.folder else Checkpoint.empty(self.header.spec)
            )
            unmerged = self.store.unmerged(self.header.spec, saved)
            found = final_designs(saved, unmerged, self.header.settings.archive)
        else:
            found = self.design_source.final_designs()
        if self.store.folder and self.header.has_front:
            csv_writer.write_front(self.store.folder, self.header.spec, found)
        if self.store.folder and self.header.study:
            write_table(self.store, "all", self.store.folder / ALL_DESIGNS)
        return found


@dataclass(frozen=True)
class RunOutcome:
    """A run's result, with what the summary says about its time and its files."""

    result: Result
    timings: Timings
    server_seconds: float
    evaluation_seconds: float | None  # of each
    written: WrittenFolder
    interrupted: bool  # also if the search had ended, and files were being fetched
    no_effect: list[str]  # warnings of constant objectives, and of variables that change nothing
