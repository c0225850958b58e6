"""Puts the reused evaluations into a new run's store."""

import contextlib

from paretolab.common.errors import ParetolabError
from paretolab.common.pareto.dominance import front_of
from paretolab.formatting import listed
from paretolab.io.reuse import Reused
from paretolab.server.scheduling.evaluation_cache import remember
from paretolab.server.search.search import Search
from paretolab.server.storage.kept_files import KEPT, KeptFolder, kept_designs
from paretolab.server.storage.store import RunHeader, Store
from paretolab.sources.fingerprint import CODE


def seed(store: Store, search: Search, reused: Reused) -> None:
    if not len(known := reused.evaluations):
        return
    store.put_reused(known)
    store.put("checkpoint", search.checkpoint([]))
    remember(store, known)
    for source in reused.sources:
        declared = dict(search.spec.units)  # what comes in these is converted
        store.counters.units |= {n: unit for n, unit in source.units.items() if n not in declared}
    if search.spec.keep and store.folder:
        _copy_kept_files(KeptFolder(store), reused)


def _copy_kept_files(kept: KeptFolder, reused: Reused) -> None:
    """Any that cannot be copied are named as missing in the end."""
    front = front_of(reused.evaluations).ids.tolist()
    for source in reused.sources:
        if not source.folder:
            continue
        with contextlib.suppress(ParetolabError, OSError):
            with Store.for_reading(source.folder, quick=True) as earlier:
                designs = kept_designs(earlier)
            for id in front:
                origin, earlier_id = reused.origins[id]
                if origin is source and earlier_id in designs:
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
