"""Decides whether a command may continue the run that its folder already holds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from msgspec.structs import asdict, astuple, replace

from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings, Termination
from paretolab.run.configure import RunRequest
from paretolab.server.search.ask_tell import Asked
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources import fingerprint_format_1
from paretolab.sources.fingerprint import CODE, INPUT, VALUE
from paretolab.sources.reloading import repeatable_parts
from paretolab.sources.resolve import Source


def continues(store: Store, wanted: RunHeader, request: RunRequest, folder: Path) -> bool:
    """False if the folder may be started afresh, because nothing in it has succeeded."""
    refuse_optimizers(store)
    counters = store.counters
    if not store.held_a_run or 0 < counters.failures == counters.evaluations:
        return False
    stored, declared = store.header(), wanted.spec
    try:
        wanted = replace(wanted, settings=request.settings_beside(stored.settings))
        request.source.problem.follow_stored_spec(stored.spec)
        wanted = replace(wanted, spec=request.source.problem.spec)
        is_reuse_same = _are_same(store.reused(stored.spec), request.reused.designs(declared))
        _require_same_run(stored, wanted, request.source, folder, is_reuse_same)
    except InputError:
        if counters.evaluations:
            raise
        request.source.problem.spec = declared
        return False
    # Even with nothing stored yet: clients may be hours into the first evaluations.
    return True


def refuse_optimizers(store: Store) -> None:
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


def stop_on_resume(store: Store, given: Termination) -> Termination:
    stop = store.header().settings.stop
    rules = {name: value for name, value in asdict(given).items() if value is not None}
    if rules and store.counters.ending:
        stop = Termination(
            stop.evaluations, stop.generations
        )  # the rule that ended it must not again
    if given.evaluations is not None or given.generations is not None:
        stop = replace(stop, evaluations=None, generations=None)
    return replace(stop, **rules)


def changed_values(
    old: Mapping[str, str], new: Mapping[str, str], kinds: tuple[str, ...] = (VALUE,)
) -> list[str]:
    """Only those that both name: one that the function changes as it runs is dropped."""
    differing = (part for part in old.keys() & new.keys() if old[part] != new[part])
    return sorted(part for part in differing if part.startswith(kinds))


def _changed_code(stored: RunHeader, wanted: RunHeader, source: Source) -> list[str]:
    old, new = stored.fingerprint, wanted.fingerprint
    if stored.versions["paretolab"] == "1.0.0":
        # It had a digest of its own for a function, and found fewer of the modules.
        new = new | {
            fingerprint_format_1.KEY: fingerprint_format_1.fingerprint_of(source.problem.function)
        }
        is_extra = (CODE, fingerprint_format_1.KEY, ".py")
        new = {
            part: new[part] for part in new if part in old or (old and not part.endswith(is_extra))
        }
    parts = (part for part in old.keys() | new.keys() if not part.startswith((VALUE, INPUT)))
    return sorted(part for part in parts if old.get(part) != new.get(part))


def _are_same(one: Population, other: Population) -> bool:
    pairs = zip(astuple(one), astuple(other), strict=True)
    return not (one or other) or all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _require_same_run(
    stored: RunHeader, wanted: RunHeader, source: Source, folder: Path, is_reuse_same: bool
) -> None:
    remedy = (
        f"Continue it as it was with `paretolab resume {folder}`, or choose another --out. "
        f"If its evaluations still hold, add `--reuse {folder}` to have them for free."
    )
    changed = _changed_code(stored, wanted, source)
    values = changed_values(stored.fingerprint, wanted.fingerprint)
    if values and source.files and not changed:
        values = sorted(repeatable_parts(source.origin, wanted.fingerprint).intersection(values))
    changed += values
    if stored.spec.name != wanted.spec.name:
        raise InputError(
            f"{folder} holds a run of the problem {stored.spec.name}, not {wanted.spec.name}. "
            + remedy
        )
    if changed:
        raise InputError(
            f"The problem's code has changed since the run in {folder} began: "
            f"{', '.join(changed)}. {remedy}"
        )
    differences = _differences(stored.settings, wanted.settings)
    differences += _spec_differences(stored.spec, wanted.spec)
    if not np.array_equal(stored.initial, wanted.initial):
        differences.append("the initial designs")
    if not is_reuse_same:
        differences.append("the reused evaluations")
    if differences:
        raise InputError(f"The run in {folder} differs in {'; '.join(differences)}. {remedy}")


def _spec_differences(stored: Spec, wanted: Spec) -> list[str]:
    parts = ("variables", "objectives", "constraints", "outputs", "vectorized")
    return [f"the problem's {p}" for p in parts if getattr(stored, p) != getattr(wanted, p)]


def _differences(stored: Settings, wanted: Settings) -> list[str]:
    old, new = asdict(stored), asdict(wanted)
    if stored.algorithm == wanted.algorithm:
        old, new = old | stored.options, new | wanted.options
    return [
        f"{name} (there {old[name]}, here {new.get(name)})"
        for name in old
        if name not in ("stop", "options") and old[name] != new.get(name)
    ]


def require_room(header: RunHeader, issued: int, folder: Path) -> None:
    if (budget := header.settings.budget(len(header.initial))) and budget < issued:
        raise InputError(
            f"The run in {folder} is already at {issued:,} evaluations, more than the {budget:,} "
            "asked for. Give a larger budget to extend it, or choose another --out."
        )
