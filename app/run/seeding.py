"""Puts the reused evaluations into a new run's store."""

import contextlib

import numpy as np

from paretolab.common.errors import ParetolabError
from paretolab.common.pareto.dominance import front_of
from paretolab.common.record import Evaluations
from paretolab.formatting import listed
from paretolab.io.reuse import Earlier, Reused
from paretolab.server.search.base import Search
from paretolab.server.storage.header import RunHeader
from paretolab.server.storage.kept_files import KEPT, KeptFolder, kept_designs
from paretolab.server.storage.store import Store
from paretolab.sources.fingerprint import CODE


def seed(store: Store, search: Search, reused: Reused) -> None:
    """Record them with their units and their kept files, and save the search that has them."""
    if not (known := reused.evaluations):
        return
    store.add_reused(known)
    store.put("checkpoint", search.checkpoint())
    for source in reused.sources:
        declared = dict(search.spec.units)  # what comes in these is converted
        store.counters.units |= {n: unit for n, unit in source.units.items() if n not in declared}
    if search.spec.keep and store.folder:
        front = front_of(search.spec.population(known))
        _copy_kept_files(KeptFolder(store), known[np.isin(known.ids, front.ids)], reused.sources)


def _copy_kept_files(kept: KeptFolder, front: Evaluations, sources: list[Earlier]) -> None:
    """Copy them from the earlier runs. Any that cannot be copied are later named as missing."""
    for source in sources:
        if not source.folder:
            continue
        with contextlib.suppress(ParetolabError, OSError):
            with Store.for_reading(source.folder, quick=True) as earlier:
                designs = kept_designs(earlier)
            for id, provenance in zip(front.ids.tolist(), front.provenance, strict=True):
                earlier_id = provenance.earlier_id
                if provenance.earlier_run == source.name and earlier_id in designs:
                    kept.copy(id, designs[earlier_id], source.folder / KEPT / str(earlier_id))


def changes_since(reused: Reused, header: RunHeader) -> list[str]:
    """Warnings. The problem's own file is expected to differ: a bound or a limit has moved."""
    warnings, own = [], header.manifest.entry.rpartition("/")[2] if header.manifest else ""
    for source in reused.sources:
        if not source.header or not header.fingerprint:
            continue
        old, new = source.header.fingerprint, header.fingerprint
        changed = {part for part in old.keys() & new.keys() if old[part] != new[part]} - {own}
        changed -= {CODE} if source.header.versions != header.versions else set()
        if changed:
            warnings.append(
                f"Changed since the run in {source.name}: {listed(sorted(changed))}. If that "
                "changes the results, leave out --reuse."
            )
    return warnings
