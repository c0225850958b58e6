"""Decides whether a command may continue the run that its folder already holds."""

import time
from pathlib import Path

import numpy as np
from msgspec.structs import asdict, replace

from paretolab.common.algorithms.suggested import STUDY
from paretolab.common.errors import InputError
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol import codec
from paretolab.common.settings import SECONDS, Settings, Termination
from paretolab.request import RunRequest
from paretolab.reuse.reading import digest_of_results
from paretolab.server.search.ask_tell import Asked
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import changes_since


def continues(store: Store, wanted: RunHeader, request: RunRequest, folder: Path) -> bool:
    """False if the folder may be started afresh, because nothing in it has succeeded.

    Other settings or declarations are refused. Whether the code is the same is left to a recheck.
    """
    refuse_optimizers(store)
    counters = store.counters
    if not store.held_a_run or 0 < counters.failures == counters.evaluations:
        return False
    stored, declared = store.header(), wanted.spec
    try:
        wanted = beside(stored, wanted, request)
        if not stored.reused_digest:  # versions before 1.2 recorded all that was offered
            recorded = digest_of_results(stored.spec, store.reused(stored.spec))
            stored = replace(stored, reused_digest=recorded)
        _require_same_run(stored, wanted, folder)
    except InputError:
        if counters.evaluations:
            raise
        request.source.problem.spec = declared
        return False
    # Even with nothing stored yet: clients may be hours into the first evaluations.
    return bool(counters.evaluations) or changes_since(stored, wanted.fingerprint).is_identical


def beside(stored: RunHeader, wanted: RunHeader, request: RunRequest) -> RunHeader:
    """The wanted header, with the defaults and the readings that the stored run began with."""
    settings = request.settings_beside(stored.settings)
    request.source.problem.follow_stored_spec(stored.spec)
    return replace(wanted, settings=settings, spec=request.source.problem.spec)


def refuse_optimizers(store: Store) -> None:
    """Refuse a folder that belongs to an `Optimizer`, since it has no function to run."""
    if store.get("asked", Asked):
        raise InputError(
            f"{store.folder} belongs to an Optimizer. Continue it with Optimizer(out=...), or "
            f"choose another --out and add `--reuse {store.folder}`."
        )


def continued_by_optimizer(store: Store, spec: Spec, given: Settings) -> RunHeader:
    """The stored header, with the new budget."""
    stored, folder = store.header(), store.folder
    remedy = f"Choose another `out`, and tell it load({str(folder)!r}).to_pandas('all')."
    if not store.get("asked", Asked):
        raise InputError(f"{folder} holds a run that no Optimizer began. {remedy}")
    unset = ["options", "population", "subpopulations", "batch"]
    unset += ["surrogate"] if given.surrogate is None else []
    wanted = replace(given, **{name: getattr(stored.settings, name) for name in unset})
    differences = _differences(stored.settings, wanted) + _spec_differences(stored.spec, spec)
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
        stop = Termination(
            stop.evaluations, stop.generations
        )  # the rule that ended it must not again
    if stop.until is not None and (store.counters.ending or stop.until < time.time()):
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


def _require_same_run(stored: RunHeader, wanted: RunHeader, folder: Path) -> None:
    remedy = remedy_for(folder)
    if stored.spec.name != wanted.spec.name:
        raise InputError(
            f"{folder} holds a run of the problem {stored.spec.name}, not {wanted.spec.name}. "
            + remedy
        )
    if differences := differences_between(stored, wanted):
        raise InputError(f"The run in {folder} differs in {'; '.join(differences)}. {remedy}")


def differences_between(stored: RunHeader, wanted: RunHeader) -> list[str]:
    """In words, all that differs but the code, the stopping rules and the focus."""
    differences = _differences(stored.settings, wanted.settings)
    differences += _spec_differences(stored.spec, wanted.spec)
    if not np.array_equal(stored.initial, wanted.initial):
        differences.append("the designs" if stored.study else "the initial designs")
    elif codec.pack(stored.study) != codec.pack(wanted.study):
        differences.append("the kind of study")
    # Reused results that proved stale have joined the hints that were given.
    are_other_hints = not stored.reuse and codec.pack(stored.hints) != codec.pack(wanted.hints)
    if are_other_hints or bool(stored.hints_from) != bool(wanted.hints_from):
        differences.append("the hints")
    if stored.reused_digest != wanted.reused_digest:
        differences.append("the reused evaluations")
    return differences


def _spec_differences(stored: Spec, wanted: Spec) -> list[str]:
    parts: tuple[str, ...] = ("variables", "objectives", "constraints", "outputs", "vectorized")
    parts += ("arrays", "constants", "derived", "cases", "combine", "candidates")
    return [f"the problem's {p}" for p in parts if getattr(stored, p) != getattr(wanted, p)]


def _differences(stored: Settings, wanted: Settings) -> list[str]:
    old, new = asdict(stored), asdict(wanted)
    if (stored.algorithm == STUDY) != (wanted.algorithm == STUDY):
        return [f"being {'a study' if stored.algorithm == STUDY else 'a search'}"]
    if stored.algorithm == STUDY:  # these follow from its designs
        del old["population"], old["batch"]
    if stored.algorithm == wanted.algorithm:
        old, new = old | stored.options, new | wanted.options
    return [
        f"{name} (there {old[name]}, here {new.get(name)})"
        for name in old
        if name not in ("stop", "focus", "options") and old[name] != new.get(name)
    ]


def require_room(header: RunHeader, issued: int, which: str, named_by: str) -> None:
    """Refuse a budget below the ids that the run has used."""
    if (budget := header.budget) and budget < issued:
        raise InputError(
            f"The run {which} is already at {issued:,} evaluations, more than the {budget:,} "
            f"asked for. Give a larger budget to extend it, or choose another {named_by}."
        )
