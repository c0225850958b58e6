"""Opens a run: a new one, or the one that a folder holds."""

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from platform import python_version

import numpy as np
from msgspec.structs import replace

from paretolab.common import VERSION
from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.errors import InputError
from paretolab.common.loading.own_algorithm import algorithm_of
from paretolab.common.settings import AlgorithmCode, Termination
from paretolab.engines.servers_slot import repairing_apart
from paretolab.request import OutsideAlgorithm, RunRequest
from paretolab.reuse.offers import Offer, offered_rows, offers_of, record_offers, with_arrays_in
from paretolab.reuse.pending_recheck import (
    OFFERS,
    PendingRecheck,
    PresentProblem,
    RecheckOfOwnResults,
    RecheckOfReusedResults,
    checkable_results,
)
from paretolab.run import resume
from paretolab.run.deadline import CLOCK_AHEAD, require_time_left, time_for_deadline
from paretolab.run.design_source import design_source_for
from paretolab.run.lifecycle import Run
from paretolab.run.steering import Steering, require_continuable, steered
from paretolab.server.search.search import Search
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.database import no_run
from paretolab.server.storage.run_header import RunCode, RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import changes_since
from paretolab.sources.resolve import Source, open_stored


def versions() -> dict[str, str]:
    """The versions of what decides a run's result, to be stored with it."""
    return {"paretolab": VERSION, "python": python_version(), "numpy": np.__version__}


def code_for(request: RunRequest, is_kept: bool) -> RunCode:
    """The code of a new run. One that `is_kept` in a folder stores it, if it can."""
    source = request.source
    manifest = None
    if is_kept:
        with contextlib.suppress(InputError):  # what cannot be pickled can still run in process
            manifest = source.bundle.manifest
    constants = {name: str(value) for name, value in request.constants.items()}
    return RunCode(source.origin, manifest, constants, source.fingerprint(is_kept=is_kept))


@contextlib.contextmanager
def open_run(request: RunRequest, out: Path | None, waits_for_pcs: bool = False) -> Iterator[Run]:
    """A new run, or the one in `out` if it is the same but for when it stops.

    A finished one is checked again, unless it shows no change and `waits_for_pcs` on a network.
    """
    source = request.source
    spec = source.problem.spec
    reused_folders = [each.folder.resolve() for each in request.reused.sources if each.folder]
    if out and out.resolve() in reused_folders:
        raise InputError(f"--reuse and --out are both {out}. Choose a new folder for --out.")
    code = code_for(request, is_kept=out is not None)
    header = RunHeader(
        run=uuid.uuid4().hex,
        spec=spec,
        settings=request.settings,
        given=request.given,
        versions=versions(),
        data=request.data,
        code=code,
        study=request.study,
    )
    offers = offers_of(request.reused, source, request.settings)
    # Built first, so that wrong settings are refused before a folder is made.
    designs = design_source_for(
        source.problem, header, spec.population(offered_rows(spec, offers)), request.generator
    )
    if not (out and out.exists()):
        require_time_left(request.settings.stop)
    with Store.for_writing(out) if out else Store.scratch() as store:
        if out and resume.continues(store, request, code, out):
            resume.take_mended_algorithm(store, request.settings)
            present = replace(store.header(), spec=source.problem.spec).with_code(
                origin=code.origin, manifest=code.manifest, fingerprint=code.fingerprint
            )
            problem = _present_problem(store, present, source, resume.remedy_for(out))
            steering = Steering(request.settings.focus, cross_check=request.settings.cross_check)
            stop = request.settings.stop
            _require_time_if_new(store, stop)
            algorithm = request.settings.code
            generator = request.generator
            yield _continue(store, stop, problem, steering, generator, not waits_for_pcs, algorithm)
            return
        require_time_left(request.settings.stop)
        store.begin(header, source.bundle if code.manifest else None)
        offers = [with_arrays_in(store, offer) for offer in offers]
        pending_recheck = None
        if any(offer.sample for offer in offers):
            store.put(OFFERS, offers)
            pending_recheck = RecheckOfReusedResults(store, spec, offers)
        elif offers:
            record_offers(store, spec, offers)
            store.put("checkpoint", designs.checkpoint())
        store.commit()
        run = Run(source, store, header, designs, code, pending_recheck, request.generator)
        run.warnings += request.warnings
        yield run


@dataclass(frozen=True)
class LoadedRun:
    """The run in a folder, whose stored problem is loaded."""

    store: Store
    problem: PresentProblem

    def continued(self, stop: Termination, steering: Steering) -> Run:
        """The run under these stopping rules, which are put into the store."""
        return _continue(self.store, stop, self.problem, steering)


@contextlib.contextmanager
def reopen_run(
    folder: Path, stop: Termination, retry_failed: bool, steering: Steering | None = None
) -> Iterator[Run]:
    """The run in a folder, with its stored code and any new stopping rules."""
    steering = steering or Steering()
    with Store.for_reading(folder, quick=True) as store:
        require_continuable(store.header(), stop, steering)
    remedy = f"Restore that, or start a run with another --out and `--reuse {folder}`."
    with load_run(folder, remedy) as loaded:
        stop = resume.stop_on_resume(loaded.store, stop, retry_failed)
        _require_time_if_new(loaded.store, stop)
        if retry_failed:
            loaded.store.reopen_failures()
        yield loaded.continued(stop, steering)


@contextlib.contextmanager
def load_run(folder: Path, remedy: str, is_new_here: bool = False) -> Iterator[LoadedRun]:
    """Lock the folder and load its code. `remedy` is for code that now gives other results.

    A run that `is_new_here` was made on another machine, whose surroundings gave no results.
    """
    if not (folder / "run.db").is_file():
        raise no_run(folder)  # before anything is created in it
    with Store.for_writing(folder) as store:
        resume.refuse_optimizers(store)
        header = store.header()
        bundle = store.bundle()
        if header.settings.algorithm == GENERATOR:
            raise InputError(
                f"A generator chose the designs of the run in {folder}, and is not stored. "
                "Continue the run by running its script again."
            )
        if bundle is None:
            raise InputError(
                f"The function of the run in {folder} could not be stored. "
                "Continue it by running its script again."
            )
        with (
            open_stored(bundle, header.spec, header.code.origin) as source,
            repairing_apart(source),
        ):
            now = header.code.fingerprint
            if bundle.manifest.kind != "pickle":
                now = source.fingerprint()
            present = header.with_code(fingerprint=now)
            if is_new_here and not store.counters.evaluations:
                store.put("header", present)
            cause = "The code is the stored one, so something that it reads has changed."
            yield LoadedRun(store, _present_problem(store, present, source, f"{cause} {remedy}"))


def _require_time_if_new(store: Store, stop: Termination) -> None:
    if stop.until != store.header().settings.stop.until:
        require_time_left(stop)
        store.drop(CLOCK_AHEAD)  # the new deadline is by this machine's clock


def _present_problem(
    store: Store, header: RunHeader, source: Source, remedy: str
) -> PresentProblem:
    stored = store.header().code
    changes = changes_since(stored.fingerprint, header.code.fingerprint)
    has_other_files = header.code.manifest != stored.manifest and changes.are_seen
    has_nothing_to_check = store.counters.evaluations == store.counters.failures
    if has_other_files or (changes.parts and has_nothing_to_check):
        # A client would otherwise go on with the code that it has, and deliver its results.
        header = header.with_code(served_as=uuid.uuid4().hex)
    return PresentProblem(header, source, changes, remedy)


def _continue(
    store: Store,
    stop: Termination,
    present: PresentProblem,
    steering: Steering,
    generator: OutsideAlgorithm | None = None,
    checks_if_finished: bool = False,
    algorithm: AlgorithmCode | None = None,
) -> Run:
    assert store.folder
    source = present.source
    stored = store.header()
    counters = store.counters
    header, warnings = steered(store, stored.with_stop(stop), steering, source.problem)
    if algorithm:  # it is the stored one, or has bred nothing yet, and is loaded already
        header = replace(header, settings=replace(header.settings, code=algorithm))
    algorithm_of(header.settings, source.home)
    stop = header.settings.stop
    if stop != stored.settings.stop:
        issued = max(counters.issued, store.end_of_ids)
        resume.require_room(header, issued, f"in {store.folder}", "--out")
    reused = store.reused(header.spec)
    pending_recheck: PendingRecheck | None = None
    if offers := store.get(OFFERS, list[Offer]):
        pending_recheck = RecheckOfReusedResults(store, header.spec, offers)
        reused = header.spec.population(pending_recheck.rows)
    elif candidates := checkable_results(store, present.header):
        pending_recheck = RecheckOfOwnResults(store, present, candidates)
    elif present.changes.are_seen:  # and there is no whole design to check that with
        store.drop_unfinished_cases()
        header = replace(header, code=present.header.code)
    designs = design_source_for(source.problem, header, reused, generator, continued=store)
    if isinstance(designs, Search) and header.settings.focus != stored.settings.focus:
        designs.evolution.follow_new_focus()
        store.put("checkpoint", designs.checkpoint())
    # It may have ended a little early, since no further evaluation could have finished.
    if stop == stored.settings.stop and counters.ending == StopReason.TIME and not designs.redo:
        designs.stopping.stop(StopReason.TIME)
    if pending_recheck and pending_recheck.guards_only_additions:
        is_past_deadline = stop.until is not None and stop.until <= time_for_deadline(store)
        if is_past_deadline or (designs.stop_reason and not checks_if_finished):
            pending_recheck = None
    store.put("header", header)
    run = Run(source, store, header, designs, present.header.code, pending_recheck, generator)
    run.warnings += warnings
    return run
