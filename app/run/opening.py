"""Opens a run: a new one, or the one that a folder holds."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path
from platform import python_version

import numpy as np
from msgspec.structs import replace

from paretolab.common import VERSION
from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.settings import Termination
from paretolab.engines.repair_slot import repairing_apart
from paretolab.request import RunRequest
from paretolab.reuse import offers as reuse_offers
from paretolab.reuse.offers import Offer
from paretolab.reuse.pending_recheck import (
    OFFERS,
    PendingRecheck,
    PresentProblem,
    RecheckOfOwnResults,
    RecheckOfReusedResults,
)
from paretolab.run import resume
from paretolab.run.deadline import require_time_left
from paretolab.run.lifecycle import Run, search_for
from paretolab.run.steering import Steering, require_continuable, steered
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import changes_since, with_surroundings
from paretolab.sources.resolve import Source, open_stored


def versions() -> dict[str, str]:
    """The versions of what decides a run's result, to be stored with it."""
    return {"paretolab": VERSION, "python": python_version(), "numpy": np.__version__}


def header_for(request: RunRequest, is_kept: bool) -> RunHeader:
    """The header of a new run. One that `is_kept` in a folder stores its code, if it can."""
    source, spec, manifest = request.source, request.source.problem.spec, None
    if is_kept:
        with contextlib.suppress(InputError):  # what cannot be pickled can still run in process
            manifest = source.bundle.manifest
    return RunHeader(
        run=uuid.uuid4().hex,
        spec=spec,
        settings=request.settings,
        manifest=manifest,
        fingerprint=source.fingerprint(is_kept=is_kept),
        source=source.origin,
        initial=request.initial,
        versions=versions(),
        reuse=tuple(each.name for each in request.reused.sources),
        reused_digest=request.reused.digest(spec),
        changed_constants={name: str(value) for name, value in request.constants.items()},
        study=request.study,
        hints=request.hints.designs,
        hints_from=request.hints.sources,
    )


@contextlib.contextmanager
def open_run(request: RunRequest, out: Path | None) -> Iterator[Run]:
    """A new run, or the one in `out` if it is the same but for when it stops."""
    source, spec = request.source, request.source.problem.spec
    if out and out.resolve() in [e.folder.resolve() for e in request.reused.sources if e.folder]:
        raise InputError(f"--reuse and --out are both {out}. Choose a new folder for --out.")
    header = header_for(request, is_kept=out is not None)
    bundle = source.bundle if header.manifest else None
    offers = reuse_offers.offers_of(request)
    # Built first, so that wrong settings are refused before a folder is made.
    search = search_for(
        source, header, None, reuse_offers.designs_of(spec, offers), request.generator
    )
    if not (out and out.exists()):
        require_time_left(request.settings.stop)
    with Store.for_writing(out) if out else Store.scratch() as store:
        if out and resume.continues(store, header, request, out):
            present = replace(
                store.header(),
                spec=source.problem.spec,
                manifest=header.manifest,
                source=header.source,
                fingerprint=header.fingerprint,
            )
            problem = _present_problem(store, present, source, resume.remedy_for(out))
            steering = Steering(request.settings.focus)
            yield _continue(
                source, store, request.settings.stop, problem, steering, request.generator
            )
            return
        require_time_left(request.settings.stop)
        store.begin(header, bundle)
        doubt = None
        if any(offer.sample for offer in offers):
            store.put(OFFERS, offers)
            doubt = RecheckOfReusedResults(store, offers)
        elif offers:
            reuse_offers.record(store, spec, offers)
            store.put("checkpoint", search.checkpoint())
        store.commit()
        run = Run(source, store, header, search, header, doubt, generator=request.generator)
        run.warnings += request.warnings
        yield run


@contextlib.contextmanager
def reopen_run(
    folder: Path,
    stop: Termination,
    retry_failed: bool,
    is_new_here: bool = False,
    steering: Steering | None = None,
) -> Iterator[Run]:
    """The run in a folder, with its stored code and any new stopping rules.

    One that `is_new_here` was made on another machine, whose surroundings gave no results.
    """
    with Store.for_reading(folder, quick=True):
        pass  # refuses a folder without a run, before anything is created in it
    with Store.for_writing(folder) as store:
        resume.refuse_optimizers(store)
        header, bundle = store.header(), store.bundle()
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
        steering = steering or Steering()
        require_continuable(header, stop, steering)
        stop = resume.stop_on_resume(store, stop, retry_failed)
        with open_stored(bundle, header.spec, header.source) as source, repairing_apart(source):
            if retry_failed:
                store.reopen_failures()
            now = source.fingerprint()
            if bundle.manifest.kind == "pickle":
                now = with_surroundings(header.fingerprint, now)
            if is_new_here and not store.counters.evaluations:
                store.put("header", header := replace(header, fingerprint=now))
            remedy = (
                "The code is the stored one, so something that it reads has changed. Restore that, "
                f"or start a run with another --out and `--reuse {folder}`."
            )
            problem = _present_problem(store, replace(header, fingerprint=now), source, remedy)
            yield _continue(source, store, stop, problem, steering)


def code_of(folder: Path) -> tuple[RunHeader, Bundle]:
    """A run's header and its stored code, for evaluating other designs."""
    with Store.for_reading(folder, quick=True) as store:
        header, bundle = store.header(), store.bundle()
    if bundle is None:
        raise InputError(
            f"The function of the run in {folder} could not be stored. Call it yourself."
        )
    return header, bundle


def open_code_of(folder: Path) -> contextlib.AbstractContextManager[Source]:
    """The problem as a run has stored it."""
    header, bundle = code_of(folder)
    return open_stored(bundle, header.spec, header.source)


def _present_problem(
    store: Store, header: RunHeader, source: Source, remedy: str
) -> PresentProblem:
    stored = store.header()
    changes = changes_since(stored, header.fingerprint)
    if header.manifest != stored.manifest and not changes.is_identical:
        # A client that has the run loaded would otherwise go on with the code that it has.
        header = replace(header, served_as=uuid.uuid4().hex)
    return PresentProblem(header, source.bundle if header.manifest else None, changes, remedy)


def _continue(
    source: Source,
    store: Store,
    stop: Termination,
    present: PresentProblem,
    steering: Steering,
    generator: object = None,
) -> Run:
    assert store.folder
    header, counters = store.header(), store.counters
    header = replace(header, settings=replace(header.settings, stop=stop))
    header, warnings = steered(store, header, steering, source.problem)
    earlier, stop = store.header().settings.stop, header.settings.stop
    if stop.until != earlier.until:
        require_time_left(stop)
    if stop != earlier:
        resume.require_room(
            header, max(counters.issued, store.end_of_ids), f"in {store.folder}", "--out"
        )
    reused = store.reused(header.spec)
    doubt: PendingRecheck | None = None
    if offers := store.get(OFFERS, list[Offer]):
        doubt, reused = (
            RecheckOfReusedResults(store, offers),
            reuse_offers.designs_of(header.spec, offers),
        )
    elif counters.evaluations > counters.failures and not present.changes.is_identical:
        doubt = RecheckOfOwnResults(store, present)
    elif not present.changes.is_identical:  # and there is no whole design to check that with
        store.drop_unfinished_cases()
    search = search_for(source, header, store.checkpoint(), reused, generator)
    if header.settings.focus != store.header().settings.focus:
        search.evolution.follow_new_focus()
        store.put("checkpoint", search.checkpoint())
    # It may have ended a little early, since no further evaluation could have finished.
    if stop == earlier and counters.ending == StopReason.TIME and not search.redo:
        search.stopping.stop(StopReason.TIME)
    store.put("header", header)
    run = Run(source, store, header, search, present.header, doubt, generator=generator)
    run.warnings += warnings
    return run
