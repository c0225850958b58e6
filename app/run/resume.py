"""Decides whether a command may continue the run that its folder already holds."""

import uuid
from pathlib import Path

from msgspec.structs import asdict, replace

from paretolab.common.errors import InputError
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import SECONDS, Settings, Termination
from paretolab.request import RunRequest
from paretolab.run.deadline import time_for_deadline
from paretolab.run.differences import (
    differences_from,
    has_other_code,
    settings_differences,
    spec_differences,
)
from paretolab.server.search.ask_tell import Asked
from paretolab.server.storage.run_header import RunCode, RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import changes_since


def continues(store: Store, request: RunRequest, code: RunCode, folder: Path) -> bool:
    """False if the folder may be started afresh, because nothing in it has succeeded.

    Other settings or declarations are refused. Whether the code is the same is left to a recheck.
    """
    refuse_optimizers(store)
    counters = store.counters
    has_failures = counters.failures or (counters.ending and counters.unblamed)
    if not store.held_a_run or (has_failures and counters.failures == counters.evaluations):
        return False
    stored = store.header()
    declared = request.source.problem.spec
    try:
        _require_same_run(stored, request, folder, has_bred=_has_bred(store))
    except InputError:
        if counters.evaluations:
            raise
        request.source.problem.spec = declared
        return False
    # Even with nothing stored yet: clients may be hours into the first evaluations.
    changes = changes_since(stored.code.fingerprint, code.fingerprint)
    return bool(counters.evaluations) or not changes.are_seen


def _has_bred(store: Store) -> bool:
    """Whether the run may have results of designs that its algorithm has made."""
    header = store.header()
    reused = store.reused(header.spec)
    missing = header.settings.population - int((~reused.failed).sum())
    return store.end_of_ids > max(missing, len(header.data.given_designs))


def take_mended_algorithm(store: Store, wanted: Settings) -> None:
    """Give a run that `continues` the present code of its algorithm, if that has changed."""
    header = store.header()
    if has_other_code(header.settings, wanted):
        header = replace(header, settings=replace(header.settings, code=wanted.code))
        # A client would otherwise go on with the code that it has.
        store.put("header", header.with_code(served_as=uuid.uuid4().hex))


def refuse_optimizers(store: Store) -> None:
    """Refuse a folder that belongs to an `Optimizer`, since it has no function to run."""
    if store.get("asked", Asked):
        raise InputError(
            f"{store.folder} belongs to an Optimizer. Continue it with Optimizer(out=...), or "
            f"choose another --out and add `--reuse {store.folder}`."
        )


def continued_by_optimizer(store: Store, spec: Spec, given: Settings) -> RunHeader:
    """The stored header, with the new budget."""
    stored = store.header()
    folder = store.folder
    remedy = f"Choose another `out`, and tell it load({str(folder)!r}).to_pandas('all')."
    if not store.get("asked", Asked):
        raise InputError(f"{folder} holds a run that no Optimizer began. {remedy}")
    unset = ["options", "population", "subpopulations", "batch"]
    unset += ["surrogate", "opening"] if given.surrogate is None else []
    wanted = replace(given, **{name: getattr(stored.settings, name) for name in unset})
    differences = settings_differences(stored.settings, wanted)
    differences += spec_differences(stored.spec, spec)
    if stored.spec.units != spec.units:
        differences.append("the units")
    if differences:
        raise InputError(f"The run in {folder} differs in {'; '.join(differences)}. {remedy}")
    return replace(stored, settings=wanted)


def stop_on_resume(store: Store, given: Termination, retry_failed: bool) -> Termination:
    """The stopping rules with which a run goes on, given those on the command line."""
    stop = store.header().settings.stop
    rules = {name: value for name, value in asdict(given).items() if value is not None}
    if rules and store.counters.ending:
        # The rule that has ended it must not do so again.
        stop = Termination(stop.evaluations, stop.generations)
    if stop.until is not None and (store.counters.ending or stop.until < time_for_deadline(store)):
        if rules:
            stop = replace(stop, until=None)
        elif retry_failed:  # it gets the time for that, and no more
            stop = replace(stop, until=None, max_time=max(store.counters.elapsed, SECONDS[0]))
    if given.has_count:
        stop = replace(stop, evaluations=None, generations=None)
    return replace(stop, **rules)


def remedy_for(folder: Path) -> str:
    """What to do about a command that is not that of the run in its folder."""
    return (
        f"Continue it as it was with `paretolab resume {folder}`, or choose another --out and add "
        f"`--reuse {folder}` to build on it."
    )


def _require_same_run(stored: RunHeader, request: RunRequest, folder: Path, has_bred: bool) -> None:
    remedy = remedy_for(folder)
    if stored.spec.name != request.name:
        raise InputError(
            f"{folder} holds a run of the problem {stored.spec.name}, not {request.name}. {remedy}"
        )
    if differences := differences_from(stored, request, has_bred):
        raise InputError(f"The run in {folder} differs in {'; '.join(differences)}. {remedy}")


def require_room(header: RunHeader, issued: int, which: str, named_by: str) -> None:
    """Refuse a budget below the ids that the run has used."""
    if (budget := header.budget) and budget < issued:
        raise InputError(
            f"The run {which} is already at {issued:,} evaluations, more than the {budget:,} "
            f"asked for. Give a larger budget to extend it, or choose another {named_by}."
        )
