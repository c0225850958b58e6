"""An open run from start to end: its engine, its checks and its result."""

import contextlib
import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from paretolab.analysis.trust import VERDICTS, verdicts_of
from paretolab.ask_tell.generator import GeneratorDriver
from paretolab.client import kept_files
from paretolab.common.errors import ParetolabError, RunError
from paretolab.common.pareto.population import Population, join
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Setup
from paretolab.common.util import disk
from paretolab.formatting import title_of
from paretolab.io import csv_writer
from paretolab.io.export import ALL_DESIGNS, write_table
from paretolab.result import Result, make_result
from paretolab.reuse.pending_recheck import PendingRecheck
from paretolab.run.callback import AfterRound, Callback
from paretolab.run.deadline import Deadline
from paretolab.run.inspection import Inspection
from paretolab.server.clock import RunningClock
from paretolab.server.interrupts import Interrupts
from paretolab.server.loop import Loop, Watcher
from paretolab.server.scheduling.events import Notice, NoticeKind
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.recheck import Recheck
from paretolab.server.scheduling.scheduler import Scheduler, Timings
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.search.inputs import SearchInputs, Suggester
from paretolab.server.search.search import Search, open_search
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import ToleranceStudy
from paretolab.server.storage.written_files import WrittenFolder
from paretolab.server.transport.engine import Engine, RunDescription
from paretolab.sources.fingerprint import changed_by_running, identity_of
from paretolab.sources.resolve import Source
from paretolab.studies.tolerance.steps import StudyDriver


class StartedOver(Exception):
    """The run has dropped reused results that its search had built on. Execute it again."""


@dataclass
class Run:
    """A run that is open: its problem, its store and its search."""

    source: Source
    store: Store
    header: RunHeader
    search: Search
    present: RunHeader  # the same for the problem as it is now, which a doubt may keep apart
    doubt: PendingRecheck | None
    generator: object = None  # that suggests the designs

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
        """Whether anything is left to evaluate."""
        return bool(self.doubt or not self.search.stop_reason)

    def note_engine(self, bind: str | None, clients: int, announce: bool = True) -> None:
        """Remember how the run was started, so that `resume` can do the same."""
        self.header = replace(self.header, bind=bind, clients=clients, announce=announce)
        self.store.put("header", self.header)

    def execute(
        self,
        engine: Engine,
        quorum: ClientQuorum,
        watcher: Watcher | None = None,
        callback: Callback | None = None,
    ) -> "RunOutcome":
        """Run until the end or an interrupt, and write the front. The engine stays open."""
        store, spec, recheck = self.store, self.search.spec, self._recheck()
        bundle = Bundle(Manifest("builtin")) if engine.evaluates_here else self.source.bundle
        served_as = self.present.served_as or self.header.run
        before = self.source.fingerprint(is_kept=False)
        driver = self.search.evolution.inputs.suggester
        earlier = self._merged_so_far() if driver else spec.empty_population()
        with Interrupts() as interrupts, RunningClock() as clock:
            after_round = callback and AfterRound(callback, self._result_so_far, interrupts)
            if after_round:
                self.search.call_after_rounds(after_round)
            ledger = Ledger(self.search, store, identity_of(self.present.fingerprint), recheck)
            scheduler = Scheduler(ledger, quorum, engine.shares_pcs)
            until = self.search.settings.stop.until
            seconds_of_work = None if until is None else Deadline(until, store).seconds_of_work
            loop = Loop(scheduler, engine, watcher, clock, seconds_of_work)
            setup, title = (
                Setup(spec, self.search.settings),
                title_of(spec.name, self.header.source),
            )
            engine.start(RunDescription(served_as, setup, bundle, title))
            # A study's designs may well differ in little, and so say little about the problem.
            inspection = not self.header.study and Inspection(
                self.source.problem, self.search, store
            )
            try:
                if self.doubt and recheck:
                    loop.run(interrupts)
                    if recheck.is_decided:
                        self._settle(self.doubt, recheck, loop)
                        ledger.release()
                    elif not interrupts.requested:
                        raise RunError(
                            "The time was up before the stored results had been checked, so "
                            "nothing was added to the run. Start it again with a later --until."
                        )
                if driver and self.has_work and not self.doubt:
                    reused = self.search.evolution.inputs.reused
                    driver.begin(reused, earlier, len(self.header.given_designs))
                loop.run(interrupts, inspection.so_far if inspection else list)
                if driver and not self.has_work:
                    driver.finalize()
            except ParetolabError:
                if self.doubt:
                    self.doubt.abandon()
                store.commit()
                self._write_front()
                loop.keep_written(final=True)
                engine.finish()
                raise
            found = self._write_front()
            self._note_own_changes(before)
            if not self.has_work:
                with_files = found.population if spec.keeps_all_files else found.front
                loop.collect_the_rest(with_files, interrupts)
            loop.keep_written(final=not self.has_work)
            if not self.has_work:
                self._drop_spare_files(interrupts)
                engine.finish()
            no_effect = inspection.at_end(found.front) if inspection else []
        if after_round and after_round.error:
            raise after_round.error
        seconds = scheduler.sizer.seconds
        return RunOutcome(
            self._result(found),
            scheduler.timings,
            loop.server_seconds,
            seconds,
            loop.written,
            interrupts.requested,
            no_effect,
        )

    def _merged_so_far(self) -> Population:
        """The run's own designs that its search reflects, by their ids."""
        spec, saved = self.search.spec, self.search.checkpoint()
        batches = self.store.records.batches(0, saved.issued)
        designs = join([spec.empty_population(), *map(spec.population, batches)])
        designs = designs[~np.isin(designs.ids, saved.open_ids)]
        return designs[np.argsort(designs.ids)]

    def _recheck(self) -> Recheck | None:
        if not self.doubt:
            return None
        search, end_of_ids = self.search, max(self.search.issued, self.store.end_of_ids)
        return Recheck(search.spec, self.doubt.samples, search.settings.noisy, end_of_ids)

    def _settle(self, doubt: PendingRecheck, recheck: Recheck, loop: Loop) -> None:
        """Act on a recheck. It raises if the run is refused, or if its search must start over."""
        store, ruling = self.store, doubt.settle(recheck, self.header)
        self.header = self.present = ruling.header
        self.doubt, self.verdicts = None, [*self.verdicts, *ruling.verdicts]
        store.put("header", self.header)
        store.put(VERDICTS, self.verdicts)
        if ruling.starts_over:
            self.search = search_for(
                self.source, self.header, None, store.reused(self.header.spec), self.generator
            )
        store.put("checkpoint", self.search.checkpoint())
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
        search, counters = self.search, self.store.counters
        counters.elapsed = search.stopping.elapsed
        counters.ending = search.stopping.ending(counters.failures)
        self.store.commit()
        return self._result(search.final_designs())

    def _drop_spare_files(self, interrupts: Interrupts) -> None:
        """What clients on this machine held for designs that did not stay on the front."""
        if (
            (folder := self.evaluation_folders)
            and self.header.spec.keep
            and not interrupts.requested
        ):
            disk.remove(folder / kept_files.FOLDER)
            with contextlib.suppress(OSError):
                folder.rmdir()

    def _note_own_changes(self, before: dict[str, str]) -> None:
        """Remember the counters, caches and logs that the function has changed as it ran."""
        changed = changed_by_running(before, self.source.fingerprint(is_kept=False))
        if changed and not self.doubt:
            at_end = self.header.fingerprint_at_end | changed
            self.header = replace(self.header, fingerprint_at_end=at_end)
            self.store.put("header", self.header)
            self.store.commit()

    def _write_front(self) -> FinalDesigns:
        if self.doubt:  # the search may hold reused results that are yet to be believed
            saved = (
                self.store.checkpoint() if self.store.folder else Checkpoint.empty(self.header.spec)
            )
            unmerged = self.store.unmerged(self.header.spec, saved)
            found = final_designs(saved, unmerged, self.header.settings.archive)
        else:
            found = self.search.final_designs()
        if self.store.folder and not isinstance(self.header.study, ToleranceStudy):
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


def search_for(
    source: Source,
    header: RunHeader,
    checkpoint: Checkpoint | None,
    reused: Population,
    generator: object,
) -> Search:
    """A run's search, from its start or from a checkpoint."""
    problem, settings = source.problem, header.settings
    driver: Suggester | None = None
    if header.study:
        driver = StudyDriver(header.study, problem, settings.seed)
    elif generator is not None:
        driver = GeneratorDriver(generator, problem, settings)
    inputs = SearchInputs.of(problem, settings, header.given_designs, reused, driver)
    inputs = dataclasses.replace(inputs, additions=header.additions, hints=header.hints)
    return open_search(inputs, checkpoint)
