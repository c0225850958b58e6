"""One run from start to end: its folder, its engine and its result."""

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from platform import python_version

import numpy as np
from msgspec.structs import replace

from paretolab.client import kept_files
from paretolab.common import VERSION
from paretolab.common.errors import InputError, ParetolabError
from paretolab.common.pareto.population import Population
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import Termination
from paretolab.common.util import disk
from paretolab.io import csv_writer
from paretolab.result import Result, make_result
from paretolab.run import resume, seeding
from paretolab.run.callback import AfterRound, Callback
from paretolab.run.configure import RunRequest
from paretolab.run.inspection import Inspection
from paretolab.server.clock import RunningClock
from paretolab.server.interrupts import Interrupts
from paretolab.server.loop import Loop, Watcher
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.scheduler import Scheduler, Timings
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.base import Search
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns
from paretolab.server.search.choosing import open_search
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.written_files import WrittenFolder
from paretolab.server.transport.engine import Engine, RunDescription
from paretolab.sources.fingerprint import INPUT, VALUE, identity_of
from paretolab.sources.resolve import Source, open_stored


@dataclass
class Run:
    """A run that is open: its problem, its store and its search."""

    source: Source
    store: Store
    header: RunHeader
    search: Search
    fingerprint: dict[str, str]  # of the problem as it is now, as far as that can be taken
    is_inspected: bool = True  # whether to warn of objectives and variables that do nothing

    def __post_init__(self) -> None:
        self.warnings = list(self.source.problem.loading_warnings)
        if self.header.spec.keep and not self.store.folder:
            self.warnings.append("No files are kept, as the run has no folder. Give it an `out`.")

    @property
    def evaluation_folders(self) -> Path | None:
        """Where evaluations on this machine get their folders, if the run has a folder."""
        return self.store.folder.resolve() / "evaluations" if self.store.folder else None

    @property
    def evaluated_with(self) -> str:
        """The identity of the code, files and values that evaluate the designs from now on."""
        header, manifest = self.header, self.header.manifest
        if manifest and manifest.kind == "builtin":
            return identity_of({"built-in": header.spec.name, "paretolab": VERSION})
        parts = header.fingerprint.items()
        return identity_of({name: self.fingerprint.get(name, stored) for name, stored in parts})

    def warn_of_changes(self, kinds: tuple[str, ...]) -> None:
        """Add a warning if any of these kinds of part differs from when the run began."""
        if changed := resume.changed_values(self.header.fingerprint, self.fingerprint, kinds):
            self.warnings.append(
                f"This is not as it was when the run began: {', '.join(changed)}. If it changes "
                "the results, stop, and restore it or choose another --out."
            )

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
        header, store = self.header, self.store
        bundle = Bundle(Manifest("builtin")) if engine.evaluates_here else self.source.bundle
        before = self.source.fingerprint() if engine.evaluates_here and store.folder else None
        with Interrupts() as interrupts, RunningClock() as clock:
            after_round = callback and AfterRound(callback, self._result_so_far, interrupts)
            if after_round:
                self.search.call_after_rounds(after_round)
            ledger = Ledger(self.search, store, self.evaluated_with)
            scheduler = Scheduler(ledger, quorum)
            loop = Loop(scheduler, engine, watcher, clock)
            engine.start(
                RunDescription(header.run, Setup(header.spec, self.search.settings), bundle)
            )
            inspection = self.is_inspected and Inspection(self.source.problem, self.search, store)
            try:
                loop.run(interrupts, inspection.so_far if inspection else list)
            except ParetolabError:
                store.commit()
                self._write_front()
                loop.keep_written(final=True)
                engine.finish()
                raise
            found = self._write_front()
            if before:
                self._forget_own_changes(before)
            if self.search.stop_reason:
                loop.collect_the_rest(found.front, interrupts)
            loop.keep_written(final=bool(self.search.stop_reason))
            if self.search.stop_reason:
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

    def _result(self, found: FinalDesigns) -> Result:
        domains = [*self.source.problem.variables.values()]
        return make_result(self.store, self.header.spec, found, domains)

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

    def _forget_own_changes(self, before: dict[str, str]) -> None:
        """A value that the function changed as it ran is a counter or a cache."""
        after, parts = self.source.fingerprint(), self.header.fingerprint
        kept = {
            name: parts[name]
            for name in parts
            if not name.startswith((VALUE, INPUT)) or before.get(name) == after.get(name)
        }
        self.header = replace(self.header, fingerprint=kept)
        self.store.put("header", self.header)
        self.store.commit()

    def _write_front(self) -> FinalDesigns:
        found = self.search.final_designs()
        if self.store.folder:
            csv_writer.write_front(self.store.folder, self.header.spec, found)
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


def versions() -> dict[str, str]:
    """The versions of what decides a run's result, to be stored with it."""
    return {"paretolab": VERSION, "python": python_version(), "numpy": np.__version__}


@contextlib.contextmanager
def open_run(request: RunRequest, out: Path | None) -> Iterator[Run]:
    """A new run, or the one in `out` if it is the same but for when it stops."""
    source, settings = request.source, request.settings
    bundle = None
    if out:
        with contextlib.suppress(InputError):  # what cannot be pickled can still run in process
            bundle = source.bundle
    header = RunHeader(
        run=uuid.uuid4().hex,
        spec=source.problem.spec,
        settings=settings,
        manifest=bundle.manifest if bundle else None,
        fingerprint=source.fingerprint() if out else {},
        source=source.origin,
        initial=request.initial,
        versions=versions(),
        reuse=tuple(each.name for each in request.reused.sources),
    )
    if out and out.resolve() in [e.folder.resolve() for e in request.reused.sources if e.folder]:
        raise InputError(f"--reuse and --out are both {out}. Choose a new folder for --out.")
    # Built first, so that wrong settings are refused before a folder is made.
    search = _search(source, header, None, request.reused.designs(header.spec))
    with Store.for_writing(out) if out else Store.scratch() as store:
        if out and resume.continues(store, header, request, out):
            run = _continue(source, store, settings.stop, header.fingerprint)
            run.warn_of_changes((INPUT,))
            yield run
        else:
            store.begin(header, bundle)
            seeding.seed(store, search, request.reused)
            store.commit()
            run = Run(source, store, header, search, header.fingerprint)
            run.warnings += [*request.warnings, *seeding.changes_since(request.reused, header)]
            yield run


@contextlib.contextmanager
def reopen_run(folder: Path, stop: Termination, retry_failed: bool) -> Iterator[Run]:
    """The run in a folder, with its stored code and any new stopping rules."""
    with Store.for_reading(folder, quick=True):
        pass  # refuses a folder without a run, before anything is created in it
    with Store.for_writing(folder) as store:
        resume.refuse_optimizers(store)
        header, bundle = store.header(), store.bundle()
        if bundle is None:
            raise InputError(
                f"The function of the run in {folder} could not be stored. "
                "Continue it by running its script again."
            )
        with open_stored(bundle, header.spec, header.source) as source:
            if retry_failed:
                store.reopen_failures()
            now = source.fingerprint() if bundle.manifest.kind == "file" else {}
            run = _continue(source, store, resume.stop_on_resume(store, stop), now)
            run.warn_of_changes((VALUE, INPUT))
            yield run


def _continue(source: Source, store: Store, stop: Termination, fingerprint: dict[str, str]) -> Run:
    assert store.folder
    header = store.header()
    header = replace(header, settings=replace(header.settings, stop=stop))
    if stop != store.header().settings.stop:
        resume.require_room(header, max(store.counters.issued, store.end_of_ids), store.folder)
    search = _search(source, header, store.checkpoint(), store.reused(header.spec))
    store.put("header", header)
    return Run(source, store, header, search, fingerprint)


def _search(
    source: Source, header: RunHeader, checkpoint: Checkpoint | None, reused: Population
) -> Search:
    inputs = SearchInputs.of(source.problem, header.settings, header.initial, reused)
    return open_search(inputs, checkpoint)
